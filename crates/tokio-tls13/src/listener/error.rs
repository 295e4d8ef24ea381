//! The failures that a listener survives, and how it reports them.

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, io};

/// A failure that a [`TlsListener`](super::TlsListener) survived.
#[derive(Debug)]
#[non_exhaustive]
pub enum ListenerError {
    /// The system gave no connection, as when the process is out of descriptors.
    #[non_exhaustive]
    Accept {
        /// The system's error.
        error: io::Error,
    },
    /// A handshake failed.
    #[non_exhaustive]
    Handshake {
        /// The client.
        peer: SocketAddr,
        /// The cause, in which [`Error::find`](crate::Error::find) finds a TLS error.
        error: io::Error,
    },
    /// An unfinished handshake was dropped: to make room, or at the end of a shutdown.
    #[non_exhaustive]
    Evicted {
        /// The client.
        peer: SocketAddr,
    },
    /// A [route](super::ListenerBuilder::route) refused the client.
    #[non_exhaustive]
    Refused {
        /// The client.
        peer: SocketAddr,
    },
}

impl fmt::Display for ListenerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Accept { error } => write!(f, "cannot accept a connection: {error}"),
            Self::Handshake { peer, error } => {
                write!(f, "the TLS handshake with {peer} failed: {error}")
            }
            Self::Evicted { peer } => write!(
                f,
                "dropped the unfinished TLS handshake with {peer}, to make room or to shut down"
            ),
            Self::Refused { peer } => write!(f, "the listener's route refused {peer}"),
        }
    }
}

impl std::error::Error for ListenerError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Accept { error } | Self::Handshake { error, .. } => Some(error),
            Self::Evicted { .. } | Self::Refused { .. } => None,
        }
    }
}

pub(super) type OnError = Box<dyn FnMut(ListenerError) + Send>;

pub(super) fn report(on_error: &mut OnError, error: ListenerError) {
    if let ListenerError::Evicted { .. } = error {
        crate::telemetry::count_eviction();
    }
    match error {
        ListenerError::Accept { .. } => tracing::warn!("{error}"),
        // Any stranger can cause a client's failure at will, so none is a warning.
        _ => tracing::debug!("{error}"),
    }
    // Even `eprintln!` can panic, and a client must not be able to stop the server that way.
    if catch_unwind(AssertUnwindSafe(|| on_error(error))).is_err() {
        tracing::error!("the listener's `on_error` callback panicked");
    }
}
