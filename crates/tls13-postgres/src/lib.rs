#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! Start at [`PostgresConnector`]. Its options are on [`tokio_tls13::Builder`].
#![forbid(unsafe_code)]

mod connector;
mod stream;

pub use connector::{PostgresConnect, PostgresConnector, PostgresConnectorBuilder};
pub use stream::PostgresStream;
