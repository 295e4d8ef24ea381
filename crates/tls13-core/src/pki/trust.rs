//! The lists behind [`Roots`](super::Roots).

use std::collections::HashSet;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, TrustAnchor};

use super::crl::Crl;
use super::fields::{Fields, root_may_issue};
use super::{Certificate, PeerPin, digest_of};
use crate::crypto::der::{self, Der};
use crate::crypto::sha256;

/// Each list is sorted and free of duplicates, so the order of loading changes nothing.
#[derive(Clone, Default)]
pub(super) struct Trust {
    pub(super) anchors: Vec<TrustAnchor<'static>>,
    /// Roots marked CA:FALSE, which webpki would let issue anything. They are not anchors.
    pub(super) leaves: Vec<(Certificate, TrustAnchor<'static>)>,
    /// The fingerprint of every root. It stays out of the digest: whoever holds a root's key can
    /// issue any leaf, so trusting the root as a leaf adds nothing.
    pub(super) fingerprints: Vec<[u8; 32]>,
    pub(super) name_check: NameCheck,
    pub(super) pins: Vec<PeerPin>,
    /// The newest of each scope, newest first: webpki consults the first that covers a certificate.
    pub(super) crls: Vec<Arc<Crl>>,
    pub(super) allow_missing_crls: bool,
    pub(super) authorities: Vec<Vec<u8>>,
    pub(super) digest: [u8; 32],
}

/// What a peer's certificate must name.
#[derive(Clone, Default)]
pub(super) enum NameCheck {
    /// A server's must name the host that was dialled. A client's need name nothing.
    #[default]
    Host,
    Uri(String),
    Skip,
}

impl Trust {
    pub(super) fn add_root(
        &mut self,
        certificate: &CertificateDer<'_>,
    ) -> Result<(), webpki::Error> {
        let fields = Fields::parse(certificate);
        let anchor = webpki::anchor_from_trusted_cert(certificate)
            .or_else(|error| fields.as_ref().and_then(anchor_of).ok_or(error))?
            .to_owned();
        self.fingerprints.push(sha256([&certificate[..]]));
        if root_may_issue(certificate) {
            self.anchors.push(anchor);
        } else {
            self.leaves.push((Certificate::new(certificate), anchor));
        }
        Ok(())
    }

    pub(super) fn is_root(&self, certificate: &Fields<'_>) -> bool {
        self.fingerprints.binary_search(&sha256([certificate.der])).is_ok()
    }

    pub(super) fn has_roots(&self) -> bool {
        !self.anchors.is_empty() || !self.leaves.is_empty()
    }

    pub(super) fn revokes(&self, certificate: &Fields<'_>) -> bool {
        self.crls.iter().any(|crl| crl.lists(certificate))
    }

    /// Sorts the lists, and works out what follows from them.
    pub(super) fn finish(mut self) -> Arc<Self> {
        self.anchors.sort_by(|a, b| anchor_parts(a).cmp(&anchor_parts(b)));
        self.anchors.dedup();
        self.leaves.sort_by(|(a, _), (b, _)| a.der().cmp(b.der()));
        self.leaves.dedup();
        self.fingerprints.sort();
        self.fingerprints.dedup();
        // Of two equal pins, the one that knows its issuer is kept.
        self.pins.sort_by(|a, b| (a, &b.issuer).cmp(&(b, &a.issuer)));
        self.pins.dedup();
        self.crls.sort_by(|a, b| (&b.order, b.sha256).cmp(&(&a.order, a.sha256)));
        let mut scopes = HashSet::new();
        self.crls.retain(|crl| scopes.insert(crl.scope()));

        self.authorities = self.list_authorities();

        let targets: Vec<_> = self.pins.iter().map(|pin| pin.target as u8).collect();
        // An anchor's subject is never a whole certificate, so the two lists cannot be confused.
        let leaves = self.leaves.iter().map(|(leaf, _)| leaf.der());
        self.digest = digest_of([
            &digest_of(self.anchors.iter().flat_map(anchor_parts).chain(leaves))[..],
            &targets,
            &digest_of(self.pins.iter().map(|pin| &pin.sha256[..])),
            &digest_of(self.crls.iter().map(|crl| &crl.sha256[..])),
            &[u8::from(self.allow_missing_crls)],
        ]);
        // The default adds nothing, so that sessions from before there was a choice still resume.
        self.digest = match &self.name_check {
            NameCheck::Host => self.digest,
            NameCheck::Uri(uri) => digest_of([&self.digest, &b"uri"[..], uri.as_bytes()]),
            NameCheck::Skip => digest_of([&self.digest, &b"any name"[..]]),
        };
        Arc::new(self)
    }

    /// A peer withholds a certificate whose issuer is missing from the list. So the list is empty,
    /// which allows any, unless it can name the issuer of each pin too. Pins alone need no list.
    fn list_authorities(&self) -> Vec<Vec<u8>> {
        if !self.has_roots() || self.pins.iter().any(|pin| pin.issuer.is_none()) {
            return Vec::new();
        }
        let roots = self.anchors.iter().chain(self.leaves.iter().map(|(_, anchor)| anchor));
        let subjects = roots.map(|root| der::encode(der::SEQUENCE, &[root.subject.as_ref()]));
        let issuers = self.pins.iter().filter_map(|pin| pin.issuer.as_deref().map(Vec::from));
        let mut names: Vec<_> = subjects.chain(issuers).collect();
        names.sort();
        names.dedup();
        names
    }
}

/// This also reads a root that webpki's parser refuses, such as one with a unique ID.
pub(super) fn anchor_of<'a>(root: &Fields<'a>) -> Option<TrustAnchor<'a>> {
    Some(TrustAnchor {
        subject: Der::only(der::SEQUENCE, root.subject)?.into(),
        subject_public_key_info: Der::only(der::SEQUENCE, root.spki)?.into(),
        name_constraints: root.name_constraints()?.map(Into::into),
    })
}

fn anchor_parts<'a>(anchor: &'a TrustAnchor<'static>) -> [&'a [u8]; 3] {
    let constraints = anchor.name_constraints.as_deref().unwrap_or_default();
    [&anchor.subject, &anchor.subject_public_key_info, constraints]
}
