//! The built-in checks of a peer's chain or pin.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};

use rustls_pki_types::CertificateDer;
use webpki::{
    EndEntityCert, ExpirationPolicy, KeyUsage, RevocationOptionsBuilder, UnknownStatusPolicy,
    VerifiedPath,
};

use super::crl::Crl;
use super::error::printable_name;
use super::explain::{explain, unknown_critical_extension};
use super::fields::{CRL_SIGN, Fields, KEY_CERT_SIGN};
use super::name_check::{Trusted, check_name};
use super::path_limit::has_too_many_paths;
use super::pin::PinTarget;
use super::signature_cache::Signatures;
use super::signed::{check_algorithm, check_issuer_key};
use super::store::{Store, anchor_of};
use super::verifier::whole_seconds;
use super::{Certificate, CertificateError, PathValidator, PeerPin, Roots, VerifyRequest};
use crate::crypto::sha256;

impl Roots {
    /// Makes the built-in checks of chain or pin, dates, purpose, revocation and name. A
    /// [`Verifier`](super::Verifier) that stands alone can call this, on roots of its own choice.
    pub fn verify(&self, request: &VerifyRequest) -> Result<(), CertificateError> {
        let signatures =
            Signatures::new(request.signatures.as_deref(), &request.peer, request.server_name());
        let mut refusals = Vec::new();
        let is_trusted = self.stores.iter().any(|store| {
            let verification = Verification { all: self, store, request, signatures: &signatures };
            verification.check_peer().map_err(|refusal| refusals.push(refusal)).is_ok()
        });
        signatures.finish(is_trusted);
        // The roots that know the peer's issuer have the most to say.
        let refusal = refusals.into_iter().min_by_key(|refusal| match refusal {
            CertificateError::NotPinned { .. } => 2,
            CertificateError::UnknownIssuer { .. } => 1,
            _ => 0,
        });
        refusal.filter(|_| !is_trusted).map_or(Ok(()), Err)
    }
}

/// One peer, judged by one of the stores in `all`.
pub(super) struct Verification<'a> {
    pub(super) all: &'a Roots,
    pub(super) store: &'a Store,
    pub(super) request: &'a VerifyRequest,
    pub(super) signatures: &'a Signatures<'a>,
}

impl Verification<'_> {
    fn check_peer(&self) -> Result<(), CertificateError> {
        let Self { store, request, .. } = *self;
        let not_pinned = |bytes| CertificateError::NotPinned { fingerprint: sha256([bytes]) };
        if let Some(key) = request.peer.raw_public_key() {
            let pinned = self.has_pin(PinTarget::PublicKey, key);
            return if pinned { Ok(()) } else { Err(not_pinned(key)) };
        }
        let (certificate, others) =
            request.peer.chain().split_first().ok_or_else(CertificateError::unparsable)?;
        let leaf = certificate.fields().ok_or_else(CertificateError::unparsable)?;

        let trusted = if self.has_pin(PinTarget::Certificate, leaf.der)
            || self.has_pin(PinTarget::PublicKey, leaf.spki)
        {
            self.check_without_chain(&leaf)?;
            Trusted::ByPin
        } else if store.roots.is_empty() {
            return Err(not_pinned(leaf.der));
        } else {
            leaf.check_may_sign()?;
            let is_root = leaf.is_self_issued() && store.is_root(&leaf);
            if is_root {
                self.check_without_chain(&leaf)?;
            }
            match &store.validator {
                Some(validator) => self.check_chain_with(&**validator)?,
                None if is_root => self.check_own_extensions(&leaf)?,
                None => self.check_chain(&leaf, others)?,
            }
            if is_root { Trusted::AsRoot } else { Trusted::ByAuthority }
        };
        check_name(&store.name_check, certificate, &leaf, trusted, request)
    }

    fn has_pin(&self, target: PinTarget, bytes: &[u8]) -> bool {
        let pin = || PeerPin { target, sha256: sha256([bytes]), issuer: None };
        !self.store.pins.is_empty() && self.store.pins.binary_search(&pin()).is_ok()
    }

    /// Checks the dates and the revocation of a leaf that the user trusted outright. webpki is
    /// never shown such a leaf, so it may have what webpki's parser refuses.
    fn check_without_chain(&self, leaf: &Fields<'_>) -> Result<(), CertificateError> {
        let (subject, now) = (|| printable_name(leaf.subject), self.request.time());
        if self.request.unix_time() < whole_seconds(leaf.not_before) {
            let not_before = leaf.not_before.into();
            Err(CertificateError::NotYetValid { subject: subject(), not_before, now })
        } else if self.request.unix_time() > whole_seconds(leaf.not_after) {
            let not_after = leaf.not_after.into();
            Err(CertificateError::Expired { subject: subject(), not_after, now })
        } else {
            self.check_not_listed(leaf)
        }
    }

    /// Has webpki find a path to one of the store's anchors.
    fn check_chain(
        &self,
        leaf: &Fields<'_>,
        others: &[Certificate],
    ) -> Result<(), CertificateError> {
        let explain = |error| explain(error, self.store, self.request);
        let der = CertificateDer::from(leaf.der);
        let end_entity = EndEntityCert::try_from(&der).map_err(explain)?;
        // webpki is given only what has been counted. It is given nothing that it cannot parse,
        // because it would report that in place of the true fault, even of a stray certificate.
        let (intermediates, sent): (Vec<_>, Vec<_>) = others
            .iter()
            .filter_map(|other| Some((CertificateDer::from(other.der()), other.fields()?)))
            .filter(|(der, _)| EndEntityCert::try_from(der).is_ok())
            .unzip();
        if has_too_many_paths(leaf, &sent) {
            return Err(explain(webpki::Error::MaximumPathBuildCallsExceeded));
        }
        let refusal = Cell::new(None);
        let check_path = |path: &VerifiedPath<'_>| {
            let issuers = path.intermediate_certificates();
            let issuers = issuers.filter_map(|c| sent.iter().find(|sent| *sent.der == *c.der()));
            let below_root: Vec<_> = [leaf].into_iter().chain(issuers).collect();
            // webpki leaves out keyCertSign (RFC 5280 section 6.1.4 (n)).
            if !below_root[1..].iter().all(|issuer| issuer.allows(KEY_CERT_SIGN)) {
                return Err(webpki::Error::EndEntityUsedAsCa);
            }
            // Only a leaf that is checked against itself has an anchor that is not among the roots.
            let root = self.store.roots.iter().find(|r| r.anchor.as_ref() == Some(path.anchor()));
            let root_key = root.map_or(leaf.spki, |root| &root.spki);
            let apply =
                |position, crl: &Crl| self.apply_crl(path, &below_root, root_key, position, crl);
            // The callback has no room for our error. Any error makes webpki try the next path.
            self.check_revocation(&below_root, root_key, apply).map_err(|error| {
                refusal.set(refusal.take().or(Some(error)));
                webpki::Error::CertRevoked
            })
        };
        let now = self.request.unix_time();
        let outcome = self.signatures.lend(&|_, _| false, |algorithms| {
            end_entity
                .verify_for_usage(
                    algorithms,
                    &self.store.anchors,
                    &intermediates,
                    now,
                    self.usage(),
                    None,
                    Some(&check_path),
                )
                .map(drop)
        });
        outcome.map_err(|error| refusal.take().unwrap_or_else(|| explain(error)))
    }

    /// Has webpki go over a valid path again with one CRL, whose signature has been checked. Tells
    /// whether webpki took that CRL to cover the certificate at `position`.
    fn apply_crl(
        &self,
        path: &VerifiedPath<'_>,
        below_root: &[&Fields<'_>],
        root_key: &[u8],
        position: usize,
        crl: &Crl,
    ) -> Result<bool, String> {
        const NO_CRL_SIGN: &str = "its issuer's Key Usage lacks cRLSign";
        let issuer = below_root.get(position + 1);
        // webpki matches names byte for byte. It has looked for the serial number already, and a
        // list without a distribution point has no scope to judge.
        if crl.issuer != below_root[position].issuer {
            return match crl.part {
                _ if crl.next_update <= self.request.now => Err("it has expired".into()),
                _ if issuer.is_some_and(|it| !it.allows(CRL_SIGN)) => Err(NO_CRL_SIGN.into()),
                None => Ok(true),
                Some(_) => Err("it is for a distribution point, and writes its issuer's name in \
                    another string type, letter case or spacing; have it reissued, or verify with \
                    the crate tls13-x509"
                    .into()),
            };
        }
        let crls = [crl.read_by_webpki()?];
        let options = RevocationOptionsBuilder::new(&crls).map_err(|error| format!("{error:?}"))?;
        let options = options.with_status_policy(UnknownStatusPolicy::Allow);
        let options = options.with_expiration_policy(ExpirationPolicy::Enforce).build();

        // webpki asks for a CRL's signature under the issuer of each certificate that it covers.
        let (issuer_key, covers) = (issuer.map_or(root_key, |it| it.spki), AtomicBool::new(false));
        let is_the_crls = |key: &[u8], signature: &[u8]| {
            let is_the_crls = signature == crl.signature;
            covers.fetch_or(is_the_crls && issuer_key.ends_with(key), Ordering::Relaxed);
            is_the_crls
        };
        let issuers: Vec<_> = below_root[1..].iter().map(|it| it.der.into()).collect();
        let (anchor, now) = (std::slice::from_ref(path.anchor()), self.request.unix_time());
        let outcome = self.signatures.lend(&is_the_crls, |algorithms| {
            let (leaf, usage) = (path.end_entity(), self.usage());
            leaf.verify_for_usage(algorithms, anchor, &issuers, now, usage, Some(options), None)
                .map(drop)
        });
        match outcome {
            Ok(()) => Ok(covers.into_inner()),
            Err(webpki::Error::IssuerNotCrlSigner) => Err(NO_CRL_SIGN.into()),
            Err(error) => Err(format!("it fails with {error}")),
        }
    }

    fn usage(&self) -> KeyUsage {
        match self.request.server_name {
            Some(_) => KeyUsage::server_auth(),
            None => KeyUsage::client_auth(),
        }
    }

    /// Holds a root that is its own leaf to its purposes, critical extensions and name constraints.
    fn check_own_extensions(&self, root: &Fields<'_>) -> Result<(), CertificateError> {
        let subject = || printable_name(root.subject);
        let (needed, purpose) = self.request.purpose();
        if !root.serves(purpose) {
            return Err(CertificateError::WrongPurpose { subject: subject(), needed });
        }
        if let Some(error) = unknown_critical_extension(root) {
            return Err(error);
        }
        let anchor = anchor_of(root).ok_or_else(CertificateError::unparsable)?;
        if anchor.name_constraints.is_none() {
            return Ok(());
        }
        // webpki judges constraints only on a path, and none of its paths starts at a CA.
        if root.is_marked_as_authority() {
            let detail = format!(
                "the leaf \"{}\" is a CA certificate with name constraints, which this verifier \
                 cannot apply to it; reissue it with CA:FALSE, or pin it with `Roots::pinned`",
                subject()
            );
            return Err(CertificateError::Unsupported { detail });
        }
        let itself = Store { anchors: vec![anchor.to_owned()], ..Store::default() };
        let all = &Roots::pinned([]);
        Verification { all, store: &itself, ..*self }.check_chain(root, &[])
    }

    /// Has `validator` find a path, in place of webpki.
    fn check_chain_with(&self, validator: &dyn PathValidator) -> Result<(), CertificateError> {
        let mut is_accepted = false;
        let mut accept =
            |path: &[&Certificate]| self.check_path(validator, path).map(|()| is_accepted = true);
        match validator.validate(self.request, &mut accept) {
            Ok(()) if is_accepted => Ok(()),
            Ok(()) => Err(CertificateError::InvalidChain { detail: "it has no valid path".into() }),
            // A validator may report an algorithm that it lacks as a wrong signature.
            Err(error @ CertificateError::BadSignature { .. }) => {
                let sent = self.request.peer.chain().iter().filter_map(Certificate::fields);
                sent.filter(|c| !c.is_self_issued()).try_for_each(|c| check_strength(&c))?;
                Err(error)
            }
            Err(error) => Err(error),
        }
    }

    fn check_path(
        &self,
        validator: &dyn PathValidator,
        path: &[&Certificate],
    ) -> Result<(), CertificateError> {
        let fields: Option<Vec<_>> = path.iter().map(|certificate| certificate.fields()).collect();
        let Some([below_root @ .., root]) = fields.as_deref() else {
            return Err(CertificateError::unparsable());
        };
        below_root.iter().try_for_each(check_strength)?;
        let apply = |position, crl: &Crl| {
            crl.read_by(validator)?.check(&path[position..], self.request.time())
        };
        self.check_revocation(&below_root.iter().collect::<Vec<_>>(), root.spki, apply)?;
        self.request.limit_sessions(root.not_after.into());
        Ok(())
    }
}

/// Holds a certificate's key and signature to the floors that webpki has and other validators lack.
fn check_strength(certificate: &Fields<'_>) -> Result<(), CertificateError> {
    check_algorithm(&certificate.tbs.signature, certificate.subject)?;
    check_issuer_key(certificate.subject, certificate.spki)
}
