//! Finds, in what the user gave, the private key and the certificate that belong together.

use std::cmp::Reverse;
use std::path::Path;

use rustls_pki_types::PrivateKeyDer;
use zeroize::Zeroizing;

use super::Certificate;
use super::error::printable_name;
use super::fields::Fields;
use super::files::{self, Keys, LoadError, LoadErrorKind};
use super::order::Pool;
use crate::crypto::{KeyError, PublicKey, SigningKey};

/// Checking an RSA key takes milliseconds, and an identity needs one key.
const MAX_KEYS: usize = 16;

/// One of the two inputs of an identity.
#[derive(Default)]
pub(super) struct Input<'a> {
    pub(super) certificates: Vec<Certificate>,
    pub(super) keys: Vec<Zeroizing<PrivateKeyDer<'static>>>,
    pub(super) path: Option<&'a Path>,
}

impl<'a> Input<'a> {
    pub(super) fn parse(
        bytes: &[u8],
        path: Option<&'a Path>,
        keys: Keys<'_>,
    ) -> Result<Self, LoadError> {
        let empty = Self { path, ..Self::default() };
        let found = files::parse(bytes, keys).map_err(|error| empty.with_path(error))?;
        let certificates = found.certificates.into_iter().map(Certificate::from).collect();
        Ok(Self { certificates, keys: found.keys, path })
    }

    /// Names this input's file, if it has one, in `error`.
    pub(super) fn with_path(&self, error: LoadError) -> LoadError {
        match self.path {
            Some(path) => error.in_file(path),
            None => error,
        }
    }

    /// The keys that can sign; at least one.
    pub(super) fn signing_keys(&self) -> Result<Vec<SigningKey>, LoadError> {
        if self.keys.len() > MAX_KEYS {
            let detail = format!("expected one private key, but found {}", self.keys.len());
            return Err(self.with_path(LoadError::new(LoadErrorKind::TooLarge, detail)));
        }
        let mut usable = Vec::new();
        let mut problem =
            LoadError::new(LoadErrorKind::NoKey, "expected a private key, but found none");
        for key in &self.keys {
            match SigningKey::parse(key) {
                Ok(key) => usable.push(key),
                Err(error) => problem = unusable_key("the private key", error),
            }
        }
        if usable.is_empty() { Err(self.with_path(problem)) } else { Ok(usable) }
    }
}

pub(super) fn unusable_key(which: &str, error: KeyError) -> LoadError {
    let kind = match error {
        KeyError::Malformed => LoadErrorKind::Malformed,
        _ => LoadErrorKind::Unsupported,
    };
    LoadError::new(kind, format!("{which} {error}"))
}

/// The ordered chain and its leaf's key.
pub(super) fn pair(
    cert: &Input<'_>,
    key: &Input<'_>,
) -> Result<(Vec<Certificate>, SigningKey), LoadError> {
    let pool = Pool::new(cert.certificates.iter().chain(&key.certificates))
        .map_err(|error| cert.with_path(error))?;
    // A key in the certificate's file must not hide that the wrong key file was named.
    let key_source = if key.keys.is_empty() && !cert.keys.is_empty() { cert } else { key };
    let mut keys = key_source.signing_keys()?;

    // Nor may a leaf in the key's file hide that the wrong certificate file was named.
    let mut leaves: Vec<_> = (0..pool.0.len()).filter(|&i| !pool.is_issuer(&pool.0[i].1)).collect();
    let is_named = |index: &usize| cert.certificates.contains(pool.0[*index].0);
    if leaves.iter().any(is_named) {
        leaves.retain(is_named);
    }

    // Of an old and a renewed certificate for one key, the one that lasts longer is meant.
    let found = leaves
        .iter()
        .filter_map(|&leaf| Some((leaf, keys.iter().position(|key| fits(key, &pool.0[leaf].1))?)))
        .min_by_key(|&(leaf, _)| Reverse(pool.0[leaf].1.not_after));
    if let Some((leaf, key)) = found {
        return Ok((pool.into_chain(leaf), keys.swap_remove(key)));
    }

    let leaf = &pool.0[leaves.first().copied().unwrap_or(0)].1;
    if let Err(error) = PublicKey::parse(leaf.spki) {
        return Err(cert.with_path(unusable_key("the certificate's key", error)));
    }
    let subject = printable_name(leaf.subject);
    let place = match cert.path {
        Some(path) if cert.path != key_source.path => format!(" in {}", path.display()),
        _ => String::new(),
    };
    let advice = match pool.0.iter().find(|(_, other)| keys.iter().any(|key| fits(key, other))) {
        Some((_, owner)) => format!("it belongs to \"{}\"", printable_name(owner.subject)),
        None => "give the key for which that certificate was issued".into(),
    };
    let detail =
        format!("the private key does not match the certificate \"{subject}\"{place}; {advice}");
    Err(key_source.with_path(LoadError::new(LoadErrorKind::KeyMismatch, detail)))
}

fn fits(key: &SigningKey, certificate: &Fields<'_>) -> bool {
    match (PublicKey::parse(key.spki()), PublicKey::parse(certificate.spki)) {
        (Ok(ours), Ok(certified)) => ours.is_same_as(certified),
        _ => false,
    }
}
