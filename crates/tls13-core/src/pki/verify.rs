//! The built-in checks of a peer's chain or pin.

use rustls_pki_types::CertificateDer;
use webpki::{
    EndEntityCert, ExpirationPolicy, KeyUsage, RevocationOptionsBuilder, UnknownStatusPolicy,
    VerifiedPath,
};

use super::crl::CrlCachingAlgorithm;
use super::error::printable_name;
use super::explain::{explain, unknown_critical_extension};
use super::fields::{DIGITAL_SIGNATURE, Fields, KEY_CERT_SIGN};
use super::name_check::{Trusted, check_name};
use super::path_limit::has_too_many_paths;
use super::pin::PinTarget;
use super::signature_cache::Algorithms;
use super::trust::{Trust, anchor_of};
use super::verifier::whole_seconds;
use super::{Certificate, CertificateError, PeerPin, VerifyRequest};
use crate::crypto::sha256;

impl Trust {
    pub(super) fn verify(
        &self,
        request: &VerifyRequest,
        algorithms: Algorithms<'_>,
    ) -> Result<(), CertificateError> {
        match &request.signatures {
            Some(cache) => cache.around(algorithms, |cached| self.check_peer(request, cached)),
            None => self.check_peer(request, algorithms),
        }
    }

    fn check_peer(
        &self,
        request: &VerifyRequest,
        algorithms: Algorithms<'_>,
    ) -> Result<(), CertificateError> {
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
            self.check_without_chain(&leaf, request)?;
            Trusted::ByPin
        } else if !self.has_roots() {
            return Err(not_pinned(leaf.der));
        } else if !leaf.allows(DIGITAL_SIGNATURE) {
            // Section 4.4.2.2. webpki does not look at a leaf's Key Usage.
            return Err(CertificateError::key_usage(leaf.subject));
        } else if leaf.is_self_issued() && self.is_root(&leaf) {
            self.check_without_chain(&leaf, request)?;
            let (needed, purpose) = request.purpose();
            if !leaf.serves(purpose) {
                let subject = printable_name(leaf.subject);
                return Err(CertificateError::WrongPurpose { subject, needed });
            }
            check_own_extensions(&leaf, request, algorithms)?;
            Trusted::AsRoot
        } else {
            self.check_chain(&leaf, others, request, algorithms)
                .map_err(|error| explain(error, self, request))?;
            Trusted::ByAuthority
        };
        check_name(&self.name_check, certificate, &leaf, trusted, request)
    }

    fn has_pin(&self, target: PinTarget, bytes: &[u8]) -> bool {
        let pin = || PeerPin { target, sha256: sha256([bytes]), issuer: None };
        !self.pins.is_empty() && self.pins.binary_search(&pin()).is_ok()
    }

    /// Checks the dates and the revocation of a leaf that the user trusted outright. webpki is
    /// never shown it, so it may have what webpki's parser refuses.
    fn check_without_chain(
        &self,
        leaf: &Fields<'_>,
        request: &VerifyRequest,
    ) -> Result<(), CertificateError> {
        let (subject, now) = (|| printable_name(leaf.subject), request.time());
        if request.unix_time() < whole_seconds(leaf.not_before) {
            let not_before = leaf.not_before.into();
            Err(CertificateError::NotYetValid { subject: subject(), not_before, now })
        } else if request.unix_time() > whole_seconds(leaf.not_after) {
            let not_after = leaf.not_after.into();
            Err(CertificateError::Expired { subject: subject(), not_after, now })
        } else if self.revokes(leaf) {
            Err(CertificateError::Revoked { subject: subject() })
        } else {
            Ok(())
        }
    }

    fn check_chain(
        &self,
        leaf: &Fields<'_>,
        others: &[Certificate],
        request: &VerifyRequest,
        algorithms: Algorithms<'_>,
    ) -> Result<(), webpki::Error> {
        let der = CertificateDer::from(leaf.der);
        let end_entity = EndEntityCert::try_from(&der)?;
        // webpki is given only what has been counted. It is given nothing that it cannot parse,
        // because it would report that in place of the true fault, even of a stray certificate.
        let (intermediates, counted): (Vec<_>, Vec<_>) = others
            .iter()
            .filter_map(|other| Some((CertificateDer::from(other.der()), other.fields()?)))
            .filter(|(der, _)| EndEntityCert::try_from(der).is_ok())
            .unzip();
        if has_too_many_paths(leaf, &counted) {
            return Err(webpki::Error::MaximumPathBuildCallsExceeded);
        }
        let purpose = match request.server_name {
            Some(_) => KeyUsage::server_auth(),
            None => KeyUsage::client_auth(),
        };
        let verify = |algorithms: Algorithms<'_>, revocation| {
            let check_path =
                |path: &VerifiedPath<'_>| self.check_path(leaf, &counted, path, request);
            let path = end_entity.verify_for_usage(
                algorithms,
                &self.anchors,
                &intermediates,
                request.unix_time(),
                purpose,
                revocation,
                Some(&check_path),
            );
            path.map(drop)
        };

        let crls: Vec<_> = self.crls.iter().map(|crl| &crl.list).collect();
        let Ok(options) = RevocationOptionsBuilder::new(&crls) else {
            return verify(algorithms, None);
        };
        let uncovered = if self.allow_missing_crls {
            UnknownStatusPolicy::Allow
        } else {
            UnknownStatusPolicy::Deny
        };
        let options =
            options.with_status_policy(uncovered).with_expiration_policy(ExpirationPolicy::Enforce);
        let caching: Vec<_> = algorithms
            .iter()
            .map(|&algorithm| CrlCachingAlgorithm { algorithm, crls: &self.crls })
            .collect();
        let algorithms: Vec<_> = caching.iter().map(|algorithm| algorithm as _).collect();
        verify(&algorithms, Some(options.build()))
    }

    /// Checks what webpki leaves out: keyCertSign (RFC 5280 section 6.1.4 (n)), and every CRL but
    /// the first that it takes to cover a certificate. A path that passes is the one that webpki
    /// accepts, so sessions are limited to its life.
    fn check_path(
        &self,
        leaf: &Fields<'_>,
        sent: &[Fields<'_>],
        path: &VerifiedPath<'_>,
        request: &VerifyRequest,
    ) -> Result<(), webpki::Error> {
        let is_on_path =
            |sent: &&Fields<'_>| path.intermediate_certificates().any(|c| *c.der() == *sent.der);
        let issuers = sent.iter().filter(is_on_path);
        if !issuers.clone().all(|issuer| issuer.allows(KEY_CERT_SIGN)) {
            return Err(webpki::Error::EndEntityUsedAsCa);
        }
        let below_root = issuers.chain([leaf]);
        if below_root.clone().any(|certificate| self.revokes(certificate)) {
            return Err(webpki::Error::CertRevoked);
        }
        for certificate in below_root {
            request.limit_sessions(certificate.not_after.into());
            // A CRL that has expired already cannot be one that webpki relied on.
            let current = self.crls.iter().filter(|crl| crl.next_update > request.now);
            for crl in current.filter(|crl| crl.is_from_issuer_of(certificate)) {
                request.limit_sessions(crl.next_update.into());
            }
        }
        Ok(())
    }
}

/// Holds a root that is its own leaf to its critical extensions and its name constraints.
fn check_own_extensions(
    root: &Fields<'_>,
    request: &VerifyRequest,
    algorithms: Algorithms<'_>,
) -> Result<(), CertificateError> {
    if let Some(error) = unknown_critical_extension(root) {
        return Err(error);
    }
    let anchor = anchor_of(root).ok_or_else(CertificateError::unparsable)?;
    if anchor.name_constraints.is_none() {
        return Ok(());
    }
    // webpki judges constraints only on a path, and no path of its starts at a CA.
    if root.is_marked_as_authority() {
        let detail = format!(
            "the leaf \"{}\" is a CA certificate with name constraints, which this verifier cannot \
             apply to it; reissue it with CA:FALSE, or pin it with `Roots::pinned`",
            printable_name(root.subject)
        );
        return Err(CertificateError::Unsupported { detail });
    }
    let itself = Trust { anchors: vec![anchor.to_owned()], ..Trust::default() };
    let outcome = itself.check_chain(root, &[], request, algorithms);
    outcome.map_err(|error| explain(error, &itself, request))
}
