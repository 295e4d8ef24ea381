#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! Start at [`RedisStore`]. Its options are on [`RedisStoreBuilder`].
#![forbid(unsafe_code)]

mod builder;
mod connection;
mod keys;
mod monitor;
mod replay;
mod sessions;
mod settings;
mod store;

pub use builder::RedisStoreBuilder;
pub use store::RedisStore;
