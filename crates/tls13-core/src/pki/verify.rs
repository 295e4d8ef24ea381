//! The built-in checks of a peer's chain or pin.

use rustls_pki_types::CertificateDer;
use webpki::{
    EndEntityCert, ExpirationPolicy, KeyUsage, RevocationOptionsBuilder, UnknownStatusPolicy,
    VerifiedPath,
};

use super::explain::explain;
use super::fields::{Fields, KEY_CERT_SIGN};
use super::path_limit::has_too_many_paths;
use super::pin::PinTarget;
use super::trust::Trust;
use super::verifier::whole_seconds;
use super::{Certificate, CertificateError, PeerPin, ServerName, VerifyRequest};
use crate::crypto::{CHAIN_ALGORITHMS, sha256};

impl Trust {
    pub(super) fn verify(&self, request: &VerifyRequest) -> Result<(), CertificateError> {
        let not_pinned = |bytes| CertificateError::NotPinned { fingerprint: sha256([bytes]) };
        if let Some(key) = request.peer.raw_public_key() {
            let pinned = self.has_pin(PinTarget::PublicKey, key);
            return if pinned { Ok(()) } else { Err(not_pinned(key)) };
        }
        let Some((leaf, intermediates)) = request.peer.chain().split_first() else {
            return Err(CertificateError::unparsable());
        };
        let outcome = match self.pinned_fields(leaf) {
            Some(fields) => self.check_pinned(leaf, &fields, request),
            None if !self.has_roots() => return Err(not_pinned(leaf.der())),
            None => self.check_chain(leaf, intermediates, request),
        };
        outcome.map_err(|error| explain(error, self, request))
    }

    fn has_pin(&self, target: PinTarget, bytes: &[u8]) -> bool {
        self.pins.binary_search(&PeerPin { target, sha256: sha256([bytes]) }).is_ok()
    }

    fn pinned_fields<'a>(&self, leaf: &'a Certificate) -> Option<Fields<'a>> {
        if self.pins.is_empty() {
            return None;
        }
        leaf.fields().filter(|fields| {
            self.has_pin(PinTarget::Certificate, leaf.der())
                || self.has_pin(PinTarget::PublicKey, fields.spki)
        })
    }

    fn check_pinned(
        &self,
        leaf: &Certificate,
        fields: &Fields<'_>,
        request: &VerifyRequest,
    ) -> Result<(), webpki::Error> {
        let (not_before, not_after) =
            (whole_seconds(fields.not_before), whole_seconds(fields.not_after));
        let time = request.unix_time();
        if time < not_before {
            return Err(webpki::Error::CertNotValidYet { time, not_before });
        }
        if time > not_after {
            return Err(webpki::Error::CertExpired { time, not_after });
        }
        if self.revokes(fields) {
            return Err(webpki::Error::CertRevoked);
        }
        match &request.server_name {
            Some(name) if fields.alt_names.is_some() => {
                check_name(&EndEntityCert::try_from(&CertificateDer::from(leaf.der()))?, name)
            }
            _ => Ok(()),
        }
    }

    fn check_chain(
        &self,
        leaf: &Certificate,
        intermediates: &[Certificate],
        request: &VerifyRequest,
    ) -> Result<(), webpki::Error> {
        let der = CertificateDer::from(leaf.der());
        let end_entity = EndEntityCert::try_from(&der)?;
        let leaf = leaf.fields().ok_or(webpki::Error::BadDer)?;
        let anchors = match self.leaves.iter().find(|(trusted, _)| trusted.der() == &*der) {
            Some((_, itself)) if leaf.is_self_issued() => std::slice::from_ref(itself),
            _ => &self.anchors,
        };
        // webpki is given only what has been counted.
        let (intermediates, counted): (Vec<_>, Vec<_>) = intermediates
            .iter()
            .filter_map(|c| Some((CertificateDer::from(c.der()), c.fields()?)))
            .unzip();
        if has_too_many_paths(&leaf, &counted) {
            return Err(webpki::Error::MaximumPathBuildCallsExceeded);
        }
        let purpose = match request.server_name {
            Some(_) => KeyUsage::server_auth(),
            None => KeyUsage::client_auth(),
        };
        let crls: Vec<_> = self.crls.iter().map(|crl| &crl.list).collect();
        let revocation = RevocationOptionsBuilder::new(&crls).ok().map(|options| {
            let uncovered = if self.allow_missing_crls {
                UnknownStatusPolicy::Allow
            } else {
                UnknownStatusPolicy::Deny
            };
            let options = options.with_status_policy(uncovered);
            options.with_expiration_policy(ExpirationPolicy::Enforce).build()
        });
        end_entity.verify_for_usage(
            &CHAIN_ALGORITHMS,
            anchors,
            &intermediates,
            request.unix_time(),
            purpose,
            revocation,
            Some(&|path| self.check_path(&leaf, &counted, path)),
        )?;
        request.server_name.as_ref().map_or(Ok(()), |name| check_name(&end_entity, name))
    }

    /// Checks what webpki leaves out: keyCertSign (RFC 5280 section 6.1.4 (n)), and every CRL but the
    /// first that it takes to cover a certificate.
    fn check_path(
        &self,
        leaf: &Fields<'_>,
        sent: &[Fields<'_>],
        path: &VerifiedPath<'_>,
    ) -> Result<(), webpki::Error> {
        for issuer in path.intermediate_certificates() {
            let issuer = sent.iter().find(|sent| *sent.der == *issuer.der());
            let issuer = issuer.ok_or(webpki::Error::BadDer)?;
            if !issuer.allows(KEY_CERT_SIGN) {
                return Err(webpki::Error::EndEntityUsedAsCa);
            }
            if self.revokes(issuer) {
                return Err(webpki::Error::CertRevoked);
            }
        }
        if self.revokes(leaf) { Err(webpki::Error::CertRevoked) } else { Ok(()) }
    }
}

fn check_name(leaf: &EndEntityCert<'_>, name: &ServerName) -> Result<(), webpki::Error> {
    let name = name.as_str().try_into().or(Err(webpki::Error::MalformedDnsIdentifier))?;
    leaf.verify_is_valid_for_subject_name(&name)
}
