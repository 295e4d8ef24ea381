#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! Start at [`RedisStore`]. Its options are on [`RedisStoreBuilder`].
#![forbid(unsafe_code)]

mod builder;
mod connection;
mod keys;
mod replay;
mod sessions;

use std::fmt;
use std::sync::Arc;

pub use builder::RedisStoreBuilder;
use tokio::sync::watch;

use self::builder::Settings;
use self::connection::Connection;

/// A [`ReplayStore`](tls13_core::ReplayStore) and a [`SessionStore`](tls13_core::SessionStore).
///
/// Clones share one connection, which a task keeps up until the last of them is dropped.
#[derive(Clone)]
pub struct RedisStore {
    settings: Arc<Settings>,
    connection: watch::Receiver<Option<Connection>>,
}

impl RedisStore {
    /// `url` is like `redis://[[user]:password@]host[:port][/db]`, or `redis+unix:///path`.
    pub fn builder(url: impl Into<String>) -> RedisStoreBuilder {
        RedisStoreBuilder::new(url.into())
    }

    /// Whether Redis was answering when it was last checked, which is twice a second.
    pub fn is_connected(&self) -> bool {
        self.connection.borrow().is_some()
    }

    fn connection(&self) -> Option<Connection> {
        self.connection.borrow().clone()
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore")
            .field("is_connected", &self.is_connected())
            .finish_non_exhaustive()
    }
}
