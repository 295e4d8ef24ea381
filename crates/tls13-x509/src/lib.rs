#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! Start at [`X509Verifier`]. It refuses a peer with an [`X509Error`].
#![deny(unsafe_code, clippy::undocumented_unsafe_blocks)]

mod algorithms;
mod certificate;
mod crl;
mod error;
mod explain;
#[allow(unsafe_code)]
mod ffi;
mod paths;
mod text;
mod trust;
mod verifier;

pub use error::{X509Error, X509ErrorKind};
pub use verifier::X509Verifier;
