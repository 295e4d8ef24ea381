#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! [`PostgresConnector::configure`] describes each setting.
#![forbid(unsafe_code)]

mod configure;
mod connector;
mod settings;
mod stream;

pub use connector::{PostgresConnect, PostgresConnector};
pub use settings::Settings;
pub use stream::PostgresStream;
