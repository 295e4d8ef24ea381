//! A violation as the application sees it.

use std::fmt;

use super::Error;
use crate::alert::Alert;
use crate::violation::Violation;

/// The peer broke a rule of TLS 1.3, or exceeded a limit. The message says which.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProtocolError {
    violation: Violation,
    message: Option<&'static str>,
}

impl ProtocolError {
    pub(super) fn alert(&self) -> Alert {
        self.violation.describe().0
    }
}

impl Error {
    /// Notes which handshake message was being handled.
    pub(crate) fn in_message(mut self, name: &'static str) -> Self {
        if let Self::Protocol(error) = &mut self {
            error.message = Some(name);
        }
        self
    }
}

impl From<Violation> for Error {
    fn from(violation: Violation) -> Self {
        Self::Protocol(ProtocolError { violation, message: None })
    }
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (alert, sent) = self.violation.describe();
        write!(f, "the peer sent {sent}")?;
        if let Some(message) = self.message {
            write!(f, " ({message})")?;
        }
        write!(f, ", which we refused with {alert}")
    }
}

impl std::error::Error for ProtocolError {}
