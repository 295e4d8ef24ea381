//! A sans-IO TLS 1.3 protocol core.

#![forbid(unsafe_code)]

mod alert;
mod crypto;
mod hook;
mod pki;
mod time;

pub use alert::Alert;
pub use hook::BoxError;
