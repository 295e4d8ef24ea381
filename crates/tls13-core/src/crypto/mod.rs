//! Suites, groups and signature schemes: the only module that calls aws-lc-rs.

mod aead;
mod group;
mod hash;
pub(crate) mod hpke;
mod provider;
mod secret;
mod signature;
mod suite;
#[cfg(test)]
mod test_hex;

pub(crate) use aead::{AeadKey, NONCE_LEN};
pub use group::Group;
pub(crate) use group::{KeyShare, respond_to_share};
pub use hash::HashAlgorithm;
pub(crate) use hash::{Digest, Hasher, MacKey, sha256};
pub(crate) use provider::{AwsLc, Provider, random};
pub(crate) use secret::{MAX_HASH_LEN, Secret, SecretVec, SharedSecret, constant_time_eq};
pub use signature::SignatureScheme;
pub(crate) use signature::{
    CHAIN_ALGORITHMS, KeyError, KeyKind, PublicKey, SchemeSet, SignatureError, SigningKey,
    broken_hash, der, schemes_of_algorithm, server_end_point,
};
pub use suite::CipherSuite;

/// A primitive refused its input or failed. The error has no detail, so that a peer learns none.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct CryptoError;

impl From<aws_lc_rs::error::Unspecified> for CryptoError {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self
    }
}
