//! An I/O error that every later call must report too.

use std::io;

use tls13_core::Error;

#[derive(Debug)]
pub(crate) struct StickyError(Box<io::Error>);

impl StickyError {
    pub(crate) fn new(error: io::Error) -> Self {
        Self(Box::new(error))
    }

    /// The original the first time, and then the closest copy that `io::Error` allows.
    pub(crate) fn report(&mut self) -> io::Error {
        let ours = self.0.get_ref().and_then(|inner| inner.downcast_ref::<Error>());
        let copy = match (ours, self.0.raw_os_error()) {
            (Some(error), _) => error.clone().into(),
            (None, Some(code)) => io::Error::from_raw_os_error(code),
            (None, None) => io::Error::new(self.0.kind(), self.0.to_string()),
        };
        std::mem::replace(&mut self.0, copy)
    }
}
