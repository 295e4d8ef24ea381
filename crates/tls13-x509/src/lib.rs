#![doc = include_str!("../README.md")]
#![deny(unsafe_code, clippy::undocumented_unsafe_blocks)]

mod certificate;
mod crl;
mod explain;
#[allow(unsafe_code)]
mod ffi;
mod paths;
mod text;
mod validator;

pub use validator::X509Validator;
