//! The handle that both stores are implemented on.

use std::fmt;
use std::sync::Arc;

use tokio::sync::watch;

use crate::connection::Connection;
use crate::settings::Settings;

/// A [`ReplayStore`](tls13_core::ReplayStore) and a [`SessionStore`](tls13_core::SessionStore).
///
/// Clones share one connection, which a task keeps up until the last of them is dropped.
#[derive(Clone)]
pub struct RedisStore {
    pub(crate) settings: Arc<Settings>,
    pub(crate) connection: watch::Receiver<Option<Connection>>,
}

impl RedisStore {
    /// Tells whether Redis was answering when it was last checked, which is twice a second.
    pub fn is_connected(&self) -> bool {
        self.connection.borrow().is_some()
    }

    pub(crate) fn connection(&self) -> Option<Connection> {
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
