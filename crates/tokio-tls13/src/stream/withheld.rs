//! Telling a client that the server's alert answers a certificate that was not sent.

use std::{fmt, io};

use tls13_core::{Control, Error};

/// The server's alert, with the client's own part in it. [`Error::find`] still finds the alert.
struct Withheld {
    alert: Error,
    reason: String,
}

/// Adds to a received alert why this client withheld its certificate, if it did.
pub(super) fn explain(error: io::Error, connection: &Control) -> io::Error {
    let ours = error.get_ref().and_then(|inner| inner.downcast_ref());
    if let Some(alert @ Error::AlertReceived(_)) = ours
        && let Some(reason) = connection.withheld_certificate()
    {
        return io::Error::new(error.kind(), Withheld { alert: alert.clone(), reason });
    }
    error
}

impl fmt::Display for Withheld {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.alert, self.reason)
    }
}

/// Reads as a sentence, because this is what a `main` that returns the error prints.
impl fmt::Debug for Withheld {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Withheld {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.alert)
    }
}
