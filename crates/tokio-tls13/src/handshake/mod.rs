//! Handshakes as futures.

mod driver;
mod early_connect;
mod error;
mod futures;

pub(crate) use driver::Driver;
pub use early_connect::EarlyConnect;
pub use error::HandshakeError;
pub use futures::{Accept, Connect, Fallible};

/// What a future does when it is polled again after it has finished.
pub(crate) fn polled_after_completion() -> ! {
    panic!("a TLS handshake future was polled after it had finished")
}
