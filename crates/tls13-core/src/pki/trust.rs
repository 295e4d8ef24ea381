//! The lists behind [`Roots`](super::Roots).

use std::collections::HashSet;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, TrustAnchor};

use super::crl::Crl;
use super::fields::Fields;
use super::{Certificate, PeerPin, digest_of};
use crate::crypto::der;

/// Each list is sorted and free of duplicates, so the order of loading changes nothing.
#[derive(Clone, Default)]
pub(super) struct Trust {
    pub(super) anchors: Vec<TrustAnchor<'static>>,
    /// Roots marked CA:FALSE, which webpki would let issue anything. Each is an anchor only when
    /// it is the peer's leaf.
    pub(super) leaves: Vec<(Certificate, TrustAnchor<'static>)>,
    pub(super) pins: Vec<PeerPin>,
    /// The newest of each scope, newest first: webpki consults the first that covers a certificate.
    pub(super) crls: Vec<Arc<Crl>>,
    pub(super) allow_missing_crls: bool,
    pub(super) authorities: Vec<Vec<u8>>,
    pub(super) digest: [u8; 32],
}

impl Trust {
    pub(super) fn add_root(
        &mut self,
        certificate: &CertificateDer<'_>,
    ) -> Result<(), webpki::Error> {
        let anchor = webpki::anchor_from_trusted_cert(certificate)?.to_owned();
        if Fields::parse(certificate).is_some_and(|fields| fields.is_marked_as_leaf()) {
            self.leaves.push((Certificate::new(certificate), anchor));
        } else {
            self.anchors.push(anchor);
        }
        Ok(())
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
        self.pins.sort();
        self.pins.dedup();
        self.crls.sort_by(|a, b| (&b.order, b.sha256).cmp(&(&a.order, a.sha256)));
        let mut scopes = HashSet::new();
        self.crls.retain(|crl| scopes.insert(crl.scope()));

        let all = self.anchors.iter().chain(self.leaves.iter().map(|(_, anchor)| anchor));
        let subjects = all.map(|anchor| anchor.subject.as_ref());
        self.authorities = subjects.map(|name| der::encode(der::SEQUENCE, &[name])).collect();
        self.authorities.sort();
        self.authorities.dedup();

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
        Arc::new(self)
    }
}

fn anchor_parts<'a>(anchor: &'a TrustAnchor<'static>) -> [&'a [u8]; 3] {
    let constraints = anchor.name_constraints.as_deref().unwrap_or_default();
    [&anchor.subject, &anchor.subject_public_key_info, constraints]
}
