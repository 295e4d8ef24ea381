//! What `handshake_timeout` means after the handshake, under a name for each use.

use std::time::Duration;

use tls13_core::Control;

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
