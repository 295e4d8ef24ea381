//! What `handshake_timeout` means after the handshake, under a name for each use.

use std::time::Duration;

use tls13_core::Control;
use tokio::task::coop::unconstrained;
use tokio::time::sleep;

/// Whether the runtime has a timer. Tokio cannot be asked, and panics if it has none.
#[derive(Clone, Copy)]
pub(crate) enum Timer {
    Present,
    Unknown,
}

impl Timer {
    /// A handshake with a deadline has needed a timer already.
    pub(crate) fn of(connection: &Control) -> Self {
        if connection.handshake_timeout().is_some() { Self::Present } else { Self::Unknown }
    }
}

/// A hook has as long after the handshake as it would have had within it.
pub(crate) fn hook_timeout(connection: &Control) -> Option<Duration> {
    connection.handshake_timeout()
}

/// Sets that deadline on the hooks of post-handshake authentication.
pub(crate) fn bound_hooks(connection: &Control) {
    if let Some(limit) = hook_timeout(connection) {
        // A peer that uses up the task's budget must not hold the deadline off.
        connection.set_hook_timeout(limit, |limit| Box::pin(unconstrained(sleep(limit))));
    }
}
