//! A replay store and a session store on Redis, for a fleet of `tokio-tls13` servers.
//!
//! With shared ticket keys, any server resumes any ticket. With this replay store too, one
//! ClientHello's early data is accepted at most once in the whole fleet.
//!
//! ```no_run
//! use tls13_redis::RedisStore;
//! use tokio_tls13::{Identity, TicketKeys, TlsAcceptor};
//!
//! # async fn start() -> std::io::Result<()> {
//! let redis = RedisStore::builder("redis://127.0.0.1").connect().await?;
//! let acceptor = TlsAcceptor::builder()
//!     .identity(Identity::from_files("cert.pem", "key.pem")?)
//!     .ticket_keys(TicketKeys::from_file("ticket-keys.txt")?)
//!     .early_data(16 * 1024)
//!     .replay_store(redis)
//!     .build()?;
//! # Ok(()) }
//! ```
//!
//! While Redis is slow, down or newly emptied, early data is refused and handshakes go on. It needs
//! one Redis 6.2 or later, not a cluster, that never evicts keys.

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
