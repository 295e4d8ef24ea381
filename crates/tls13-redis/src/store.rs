//! The handle on which the replay, session and ACME stores are implemented.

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
    /// Tells why Redis is unfit for early data, as the log does: it may be down, full or set up
    /// wrongly. The store checks twice a second. Use this for a health check, or after `connect` to
    /// stop a server from starting.
    pub fn problem(&self) -> Option<String> {
        self.routes().problem.clone()
    }

    pub(crate) fn routes(&self) -> Arc<Routes> {
        Arc::clone(&self.routes.borrow())
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore").field("problem", &self.problem()).finish_non_exhaustive()
    }
}
