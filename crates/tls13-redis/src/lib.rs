#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! Start at [`RedisStore`]. Its options are on [`RedisStoreBuilder`].
#![forbid(unsafe_code)]

#[cfg(feature = "acme")]
mod acme;
mod address;
mod builder;
mod connection;
mod keys;
mod monitor;
mod replay;
mod routes;
mod sessions;
mod settings;
mod store;
mod topology;

pub use builder::RedisStoreBuilder;
pub use store::RedisStore;
