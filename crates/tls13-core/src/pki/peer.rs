//! What a peer presented, and the key in it.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};

use super::error::printable;
use super::{Certificate, CertificateError};
use crate::crypto::{KeyError, KeyKind, Provider, PublicKey};
use crate::lock::lock;
use crate::time::Timestamp;

/// What the entries of a Certificate message hold (section 4.4.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CredentialKind {
    X509,
    RawPublicKey,
}

/// The certificate chain or raw public key that a peer presented. It is cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct PeerCertificates(Arc<Presented>);

#[derive(PartialEq, Eq)]
struct Presented {
    kind: CredentialKind,
    /// A raw public key is stored as the one entry, and never shown as a certificate.
    entries: Box<[Certificate]>,
    /// Staples are boxed because they are rare, and this struct stays with each idle stream.
    staples: Option<Box<Staples>>,
}

#[derive(PartialEq, Eq)]
struct Staples {
    ocsp: Option<Box<[u8]>>,
    scts: Option<Box<[u8]>>,
}

impl PeerCertificates {
    pub(crate) fn new(
        kind: CredentialKind,
        entries: &[&[u8]],
        ocsp: Option<&[u8]>,
        scts: Option<&[u8]>,
    ) -> Self {
        let entries = entries.iter().map(|entry| Certificate::new(entry)).collect();
        let staples = (ocsp.is_some() || scts.is_some())
            .then(|| Box::new(Staples { ocsp: ocsp.map(Box::from), scts: scts.map(Box::from) }));
        Self(Arc::new(Presented { kind, entries, staples }))
    }

    /// The certificates as they were sent, leaf first; empty for a raw public key.
    ///
    /// Only the leaf is the peer's own. The peer may add any certificates it likes after it, and
    /// they need not be the ones through which the leaf was verified.
    pub fn chain(&self) -> &[Certificate] {
        match self.0.kind {
            CredentialKind::X509 => &self.0.entries,
            CredentialKind::RawPublicKey => &[],
        }
    }

    /// The peer's own certificate; `None` for a raw public key.
    pub fn leaf(&self) -> Option<&Certificate> {
        self.chain().first()
    }

    /// The DER SubjectPublicKeyInfo, if the peer sent one in place of a chain (RFC 7250).
    pub fn raw_public_key(&self) -> Option<&[u8]> {
        match self.0.kind {
            CredentialKind::X509 => None,
            CredentialKind::RawPublicKey => self.entries().next(),
        }
    }

    /// The OCSP response stapled to the leaf. The built-in verifier does not check it.
    pub fn ocsp_response(&self) -> Option<&[u8]> {
        self.0.staples.as_ref()?.ocsp.as_deref()
    }

    /// The leaf's SignedCertificateTimestampList (RFC 6962 section 3.3), with its two-byte length.
    /// The built-in verifier does not check it.
    pub fn signed_certificate_timestamps(&self) -> Option<&[u8]> {
        self.0.staples.as_ref()?.scts.as_deref()
    }

    pub(crate) fn kind(&self) -> CredentialKind {
        self.0.kind
    }

    pub(crate) fn entries(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.0.entries.iter().map(Certificate::der)
    }
}

debug_fields!(PeerCertificates, |it| kind: it.0.kind, chain: it.chain());

/// The chains that one configuration's peers presented lately, so that many connections to one
/// server hold its chain once. A chain is often more than the rest of an idle connection.
///
/// Only memory is shared, never a verdict, and a chain is freed with its last connection.
#[derive(Default)]
pub(crate) struct SharedChains(Mutex<VecDeque<Weak<Presented>>>);

impl SharedChains {
    /// Each full handshake compares its chain with at most this many others.
    const CAPACITY: usize = 32;

    /// Gives an equal value that is in use already, or else remembers `peer` and gives it back.
    pub(crate) fn share(&self, peer: PeerCertificates) -> PeerCertificates {
        let mut recent = lock(&self.0);
        if let Some(equal) = recent.iter().filter_map(Weak::upgrade).find(|seen| *seen == peer.0) {
            return PeerCertificates(equal);
        }
        recent.retain(|seen| seen.strong_count() > 0);
        recent.truncate(Self::CAPACITY - 1);
        recent.push_front(Arc::downgrade(&peer.0));
        peer
    }
}

/// The key that must have signed the peer's CertificateVerify.
#[derive(Debug)]
pub(crate) struct PeerKey {
    kind: KeyKind,
    bytes: Box<[u8]>,
    expires: Timestamp,
}

impl PeerKey {
    /// Makes the checks that hold under any verifier.
    pub(crate) fn of(
        peer: &PeerCertificates,
        provider: &dyn Provider,
    ) -> Result<Self, CertificateError> {
        let (spki, expires) = match peer.raw_public_key() {
            Some(spki) => (spki, Timestamp::NEVER),
            None => {
                let leaf = peer.leaf().and_then(Certificate::fields);
                let leaf = leaf.ok_or_else(CertificateError::unparsable)?;
                (leaf.spki, leaf.not_after)
            }
        };
        let key = PublicKey::parse(spki).and_then(|key| provider.check_key_size(key).map(|()| key));
        let key = key.map_err(|error| {
            let detail = match peer.leaf().and_then(Certificate::subject) {
                Some(subject) => format!("the key of \"{}\" {error}", printable(&subject)),
                None => format!("its key {error}"),
            };
            match error {
                KeyError::Malformed => CertificateError::Malformed { detail },
                _ => CertificateError::Unsupported { detail },
            }
        })?;
        Ok(Self { kind: key.kind, bytes: key.bytes.into(), expires })
    }

    pub(crate) fn expires(&self) -> Timestamp {
        self.expires
    }

    pub(crate) fn public(&self) -> PublicKey<'_> {
        PublicKey { kind: self.kind, bytes: &self.bytes }
    }
}
