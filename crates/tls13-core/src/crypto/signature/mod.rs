//! Signature schemes, the keys that use them, and the algorithms that certificates may use.

mod chain;
pub(crate) mod der;
#[cfg(feature = "curve448")]
mod ed448;
mod end_point;
mod pss;
mod public_key;
mod scheme;
mod signing_key;

pub(crate) use chain::{CHAIN_ALGORITHMS, broken_hash, schemes_of_algorithm};
pub(crate) use end_point::server_end_point;
pub(crate) use public_key::{KeyError, KeyKind, PublicKey, SignatureError};
pub(crate) use scheme::SchemeSet;
pub use scheme::SignatureScheme;
pub(crate) use signing_key::SigningKey;
