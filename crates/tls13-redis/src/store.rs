//! The handle that both stores are implemented on.

use std::fmt;
use std::sync::Arc;

use tokio::sync::watch;

use crate::routes::Routes;
use crate::settings::Settings;

/// A [`ReplayStore`](tls13_core::ReplayStore) and a [`SessionStore`](tls13_core::SessionStore).
///
/// Clones share their connections, which a task keeps up until the last of them is dropped.
#[derive(Clone)]
pub struct RedisStore {
    pub(crate) settings: Arc<Settings>,
    pub(crate) routes: watch::Receiver<Arc<Routes>>,
}

impl RedisStore {
    /// Tells whether every primary was answering at the last check. There are two checks a second.
    pub fn is_connected(&self) -> bool {
        let routes = self.routes();
        !routes.primaries.is_empty() && routes.primaries.iter().all(Option::is_some)
    }

    /// Tells why the last check found Redis unfit for early data, as the log does: it may be down,
    /// full or set up wrongly. Call this after `connect` to make that stop a server from starting.
    pub fn problem(&self) -> Option<String> {
        self.routes().problem.clone()
    }

    pub(crate) fn routes(&self) -> Arc<Routes> {
        Arc::clone(&self.routes.borrow())
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore")
            .field("is_connected", &self.is_connected())
            .finish_non_exhaustive()
    }
}
