//! One set of roots and pins, with the rules that go with it.

use std::collections::HashSet;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, TrustAnchor};

use super::certificate::no_certificate;
use super::crl::Crl;
use super::fields::{Fields, root_may_issue};
use super::signed::check_issuer_key;
use super::{
    Certificate, CertificateError, LoadError, LoadErrorKind, PathValidator, PeerPin, digest_of,
};
use crate::crypto::der::{self, Der};
use crate::crypto::sha256;

/// Each list is sorted and free of duplicates, so the order of loading changes nothing.
#[derive(Clone, Default)]
pub(super) struct Store {
    pub(super) roots: Vec<Root>,
    /// The roots that may issue, as webpki takes them. webpki would let any root issue.
    pub(super) anchors: Vec<TrustAnchor<'static>>,
    pub(super) validator: Option<Arc<dyn PathValidator>>,
    pub(super) name_check: NameCheck,
    pub(super) pins: Vec<PeerPin>,
    /// The newest CRL of each scope, newest first.
    pub(super) crls: Vec<Arc<Crl>>,
    /// Whether CRLs were given as such, and not merely found in the file of roots.
    pub(super) expects_crls: bool,
    pub(super) allow_missing_crls: bool,
    pub(super) digest: [u8; 32],
}

#[derive(Clone)]
pub(super) struct Root {
    pub(super) certificate: Certificate,
    /// The name and the key keep their SEQUENCE headers, as in [`Fields`].
    pub(super) subject: Vec<u8>,
    pub(super) spki: Vec<u8>,
    /// A root that is marked CA:FALSE has no anchor.
    pub(super) anchor: Option<TrustAnchor<'static>>,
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

impl Root {
    pub(super) fn parse(certificate: &CertificateDer<'_>) -> Result<Self, webpki::Error> {
        let anchor = webpki::anchor_from_trusted_cert(certificate).or_else(|error| {
            Fields::parse(certificate).as_ref().and_then(anchor_of).ok_or(error)
        })?;
        Ok(Self {
            certificate: Certificate::new(certificate),
            subject: der::encode(der::SEQUENCE, &[&anchor.subject]),
            spki: der::encode(der::SEQUENCE, &[&anchor.subject_public_key_info]),
            anchor: root_may_issue(certificate).then(|| anchor.to_owned()),
        })
    }
}

/// Logs and skips the roots that failed. Losing a root only narrows trust, unless none is left.
pub(super) fn usable_roots(
    roots: impl Iterator<Item = Result<Root, impl std::fmt::Display>>,
) -> Result<Vec<Root>, LoadError> {
    let (mut usable, mut first_problem) = (Vec::new(), None);
    for (root, number) in roots.zip(1usize..) {
        match root {
            Ok(root) => usable.push(root),
            Err(error) => {
                let detail = format!("certificate {number} cannot be used as a root ({error})");
                tracing::warn!("{detail}, so it is skipped");
                first_problem.get_or_insert(LoadError::new(LoadErrorKind::Malformed, detail));
            }
        }
    }
    if usable.is_empty() { Err(first_problem.unwrap_or_else(no_certificate)) } else { Ok(usable) }
}

impl Store {
    pub(super) fn is_root(&self, certificate: &Fields<'_>) -> bool {
        self.roots.binary_search_by_key(&certificate.der, |root| root.certificate.der()).is_ok()
    }

    pub(super) fn with_validator(
        &self,
        mut validator: impl PathValidator,
    ) -> Result<Arc<Self>, LoadError> {
        if self.validator.is_some() {
            let detail = "these roots have a validator already, whose rules a second would drop";
            return Err(LoadError::new(LoadErrorKind::Unsupported, detail));
        }
        let mut store = self.clone();
        if !store.roots.is_empty() {
            store.roots = usable_roots(store.roots.into_iter().map(|root| {
                check_issuer_key(&root.subject, &root.spki)?;
                validator.add_root(&root.certificate)?;
                Ok::<_, CertificateError>(root)
            }))?;
        }
        store.validator = Some(Arc::new(validator));
        Ok(store.finish())
    }

    /// Sorts the lists, and works out what follows from them.
    pub(super) fn finish(mut self) -> Arc<Self> {
        self.roots.sort_by(|a, b| a.certificate.der().cmp(b.certificate.der()));
        self.roots.dedup_by(|a, b| a.certificate == b.certificate);
        self.anchors = self.roots.iter().filter_map(|root| root.anchor.clone()).collect();
        self.anchors.sort_by(|a, b| anchor_parts(a).cmp(&anchor_parts(b)));
        self.anchors.dedup();
        // Of two equal pins, the one that knows its issuer is kept.
        self.pins.sort_by(|a, b| (a, &b.issuer).cmp(&(b, &a.issuer)));
        self.pins.dedup();
        self.crls.sort_by(|a, b| (&b.edition, b.sha256).cmp(&(&a.edition, a.sha256)));
        let mut scopes = HashSet::new();
        self.crls.retain(|crl| scopes.insert(crl.scope()));
        self.digest = match &self.validator {
            Some(validator) => self.digest_with(&**validator),
            None => self.digest_with_webpki(),
        };
        Arc::new(self)
    }

    fn tolerates_missing_crls(&self) -> bool {
        self.allow_missing_crls || !(self.expects_crls || self.crls.is_empty())
    }

    /// Stored sessions depend on this value.
    fn digest_with_webpki(&self) -> [u8; 32] {
        let targets: Vec<_> = self.pins.iter().map(|pin| pin.target as u8).collect();
        // An anchor's subject is never a whole certificate, so the two lists cannot be confused.
        let leaves = self.roots.iter().filter(|root| root.anchor.is_none());
        let leaves = leaves.map(|leaf| leaf.certificate.der());
        let digest = digest_of([
            &digest_of(self.anchors.iter().flat_map(anchor_parts).chain(leaves))[..],
            &targets,
            &digest_of(self.pins.iter().map(|pin| &pin.sha256[..])),
            &digest_of(self.crls.iter().map(|crl| &crl.sha256[..])),
            &[u8::from(self.tolerates_missing_crls())],
        ]);
        match &self.name_check {
            NameCheck::Host => digest,
            NameCheck::Uri(uri) => digest_of([&digest, &b"uri"[..], uri.as_bytes()]),
            NameCheck::Skip => digest_of([&digest, &b"any name"[..]]),
        }
    }

    /// Stored sessions depend on this value, which docs/reference/formats.md describes.
    fn digest_with(&self, validator: &dyn PathValidator) -> [u8; 32] {
        let (name, options) = validator.session_scope();
        let mut items = vec![(0, name.as_bytes())];
        items.extend(self.roots.iter().map(|root| (1, root.certificate.der())));
        items.extend(self.crls.iter().map(|crl| (2, &crl.sha256[..])));
        items.extend(options.into_iter().map(|option| (3, option)));
        items.extend(self.tolerates_missing_crls().then_some((4, &[][..])));
        match &self.name_check {
            NameCheck::Host => {}
            NameCheck::Uri(uri) => items.push((5, uri.as_bytes())),
            NameCheck::Skip => items.push((6, &[])),
        }
        items.extend(self.pins.iter().map(|pin| (7 + pin.target as u8, &pin.sha256[..])));
        let encode = |(tag, value): (u8, &[u8])| {
            [&[tag], &(value.len() as u64).to_be_bytes()[..], value].concat()
        };
        sha256([&items.into_iter().flat_map(encode).collect::<Vec<_>>()[..]])
    }
}

/// Reads even a root that webpki's parser refuses, such as one with a unique ID.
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
