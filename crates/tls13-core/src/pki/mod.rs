//! Identities, roots, verification and key files.

mod certificate;
mod crl;
mod distinguished_name;
mod error;
mod explain;
mod fields;
mod files;
mod identity;
mod name;
mod name_check;
mod order;
mod pairing;
mod path_limit;
mod peer;
mod pin;
mod profile;
mod revocation;
mod roots;
mod select;
mod signature_cache;
mod signed;
mod store;
mod system;
#[cfg(test)]
mod tests;
mod validator;
mod validity;
mod verifier;
mod verify;

pub use certificate::Certificate;
pub use error::CertificateError;
pub(crate) use error::printable_name;
pub use files::{LoadError, LoadErrorKind};
pub(crate) use files::{decode_text, pem_block, read as read_file};
pub use identity::{Identity, Signer};
pub(crate) use name::ServerName;
pub use peer::PeerCertificates;
pub(crate) use peer::{CredentialKind, PeerKey, SharedChains};
pub use pin::PeerPin;
pub use roots::Roots;
pub(crate) use select::{Wanted, select_identity};
pub(crate) use signature_cache::SignatureCache;
pub use validator::{PathValidator, RevocationList};
pub use verifier::{Verifier, VerifyRequest};

/// A hash of a list in which the boundaries between items count.
fn digest_of<'a>(items: impl IntoIterator<Item = &'a [u8]>) -> [u8; 32] {
    let hashes: Vec<_> = items.into_iter().map(|item| crate::crypto::sha256([item])).collect();
    crate::crypto::sha256([hashes.as_flattened()])
}
