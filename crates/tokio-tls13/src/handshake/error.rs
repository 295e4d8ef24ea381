//! A failure that hands the transport back.

use std::{fmt, io};

/// A failed handshake, with its transport. `?` turns it into its [`io::Error`].
pub struct HandshakeError<IO> {
    pub(crate) error: io::Error,
    pub(crate) io: IO,
}

impl<IO> HandshakeError<IO> {
    /// Why it failed.
    pub fn error(&self) -> &io::Error {
        &self.error
    }

    /// The error and the transport.
    pub fn into_parts(self) -> (io::Error, IO) {
        (self.error, self.io)
    }
}

impl<IO> From<HandshakeError<IO>> for io::Error {
    fn from(failure: HandshakeError<IO>) -> Self {
        failure.error
    }
}

debug_fields!(HandshakeError<IO>, |it| error: it.error);

impl<IO> fmt::Display for HandshakeError<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the TLS handshake failed")
    }
}

impl<IO> std::error::Error for HandshakeError<IO> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.error)
    }
}
