//! What a connection was waiting for when its deadline passed.

use std::fmt;

/// What was awaited when [`Error::TimedOut`](super::Error::TimedOut) came.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// The peer's ClientHello or ServerHello, or a PROXY header ahead of it.
    Hello,
    /// The client's turn to be answered by an overloaded listener.
    Queued,
    /// The rest of the peer's handshake, through its Finished.
    Finished,
    /// Room in the transport for our own handshake messages.
    Sending,
    /// One of the application's hooks.
    Hook,
    /// The client's answer to a request for its certificate, after the handshake.
    ClientCertificate,
    /// The peer's `close_notify`.
    Close,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Hello => "the peer's hello",
            Self::Queued => "its turn at an overloaded listener",
            Self::Finished => "the peer to finish its handshake",
            Self::Sending => "the peer to read our handshake",
            Self::Hook => "one of our hooks",
            Self::ClientCertificate => "the client's certificate",
            Self::Close => "the peer to close",
        })
    }
}
