//! Trust in one exact certificate or key.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::files::{self, Keys, LoadError, LoadErrorKind};
use super::{Certificate, order};
use crate::crypto::sha256;

/// One certificate or public key that is trusted without a chain.
///
/// [`Roots::pinned`](super::Roots::pinned) says what is still checked.
#[derive(Debug, Clone)]
pub struct PeerPin {
    pub(super) target: PinTarget,
    pub(super) sha256: [u8; 32],
    /// The name for `certificate_authorities`. The issuer changes nothing about what is trusted, so
    /// it stays out of comparisons and of the digest.
    pub(super) issuer: Option<Box<[u8]>>,
}

/// The numbers go into the digest that stored sessions carry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum PinTarget {
    Certificate = 0,
    PublicKey = 1,
}

impl PeerPin {
    /// Pins the certificate in `bytes`, PEM or DER. Of a chain, it pins the leaf.
    pub fn certificate(bytes: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let chain = order::leaf_first(Certificate::all_from_bytes(bytes)?)?;
        let issuer = chain[0].fields().map(|leaf| leaf.issuer.into());
        Ok(Self { issuer, ..Self::certificate_sha256(chain[0].fingerprint()) })
    }

    /// Pins a public key, whether it comes raw or in any certificate, so the pin outlives a
    /// renewal that keeps the key.
    ///
    /// `bytes`, PEM or DER, holds one SubjectPublicKeyInfo, or a certificate or chain whose leaf
    /// has the key.
    pub fn public_key(bytes: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let found = files::parse(bytes.as_ref(), Keys::Skip)?;
        let hash = match found.public_keys.as_slice() {
            [key] => sha256([key.as_ref()]),
            [] if found.certificates.is_empty() => {
                let detail = "expected a public key or a certificate to pin, but found neither";
                return Err(LoadError::new(LoadErrorKind::NoKey, detail));
            }
            [] => {
                let chain = found.certificates.into_iter().map(Certificate::from).collect();
                sha256([order::fields_of(&order::leaf_first(chain)?[0])?.spki])
            }
            keys => {
                let detail = format!("found {} public keys; make a pin of each", keys.len());
                return Err(LoadError::new(LoadErrorKind::Unsupported, detail));
            }
        };
        Ok(Self::public_key_sha256(hash))
    }

    /// Pins the certificate with this [`fingerprint`](Certificate::fingerprint).
    pub fn certificate_sha256(sha256: [u8; 32]) -> Self {
        Self { target: PinTarget::Certificate, sha256, issuer: None }
    }

    /// Pins the key whose DER SubjectPublicKeyInfo has this SHA-256 hash.
    pub fn public_key_sha256(sha256: [u8; 32]) -> Self {
        Self { target: PinTarget::PublicKey, sha256, issuer: None }
    }
}

impl PartialEq for PeerPin {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for PeerPin {}

impl PartialOrd for PeerPin {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for PeerPin {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.target, self.sha256).cmp(&(other.target, other.sha256))
    }
}

impl Hash for PeerPin {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.target, self.sha256).hash(state);
    }
}
