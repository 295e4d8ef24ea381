//! Deciding whether to trust a peer.

use std::future::Future;
use std::time::{Duration, SystemTime};

use rustls_pki_types::{CertificateDer, UnixTime};
use webpki::{
    EndEntityCert, ExpirationPolicy, KeyUsage, RevocationOptionsBuilder, UnknownStatusPolicy,
    VerifiedPath,
};

use super::explain::explain;
use super::fields::{Fields, KEY_CERT_SIGN};
use super::pin::PinTarget;
use super::roots::Trust;
use super::tangle::is_tangled;
use super::{Certificate, CertificateError, PeerCertificates, PeerPin, ServerName};
use crate::crypto::{CHAIN_ALGORITHMS, sha256};
use crate::hook::BoxError;
use crate::time::Timestamp;

/// Decides whether to trust a peer, after the built-in checks or in place of them.
///
/// Under any verifier, the peer must prove that it holds the leaf's key, and that key must be of a
/// supported type and size and be allowed to sign.
pub trait Verifier: Send + Sync + 'static {
    /// Accepts or refuses the peer. An error fails the handshake and reaches its caller.
    ///
    /// Return an [`Alert`](crate::Alert) as the error to choose what the peer is sent.
    fn verify(&self, request: &VerifyRequest) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// Names this verifier's policy.
    ///
    /// A resumed session is not verified again, so it resumes only under the scope in which it was
    /// made. With `None`, the default, it resumes only within the one configuration.
    fn session_scope(&self) -> Option<Vec<u8>> {
        None
    }
}

/// A peer that awaits a verdict.
#[derive(Debug, Clone)]
pub struct VerifyRequest {
    peer: PeerCertificates,
    server_name: Option<ServerName>,
    now: Timestamp,
}

impl VerifyRequest {
    /// `server_name` is `None` when the peer is a client.
    pub(crate) fn new(
        peer: PeerCertificates,
        server_name: Option<ServerName>,
        now: Timestamp,
    ) -> Self {
        Self { peer, server_name, now }
    }

    /// What the peer presented.
    pub fn certificates(&self) -> &PeerCertificates {
        &self.peer
    }

    /// The DNS name, in lower case, or the IP address for which the server must be valid. It is
    /// `None` when the peer is a client.
    pub fn server_name(&self) -> Option<&str> {
        self.server_name.as_ref().map(ServerName::as_str)
    }

    /// The time at which the certificates must be valid.
    pub fn time(&self) -> SystemTime {
        self.now.into()
    }

    fn unix_time(&self) -> UnixTime {
        whole_seconds(self.now)
    }
}

pub(super) fn whole_seconds(time: Timestamp) -> UnixTime {
    UnixTime::since_unix_epoch(Duration::from_millis(time.0))
}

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
        let (start, end) = fields.validity().ok_or(webpki::Error::BadDerTime)?;
        let (not_before, not_after) = (whole_seconds(start), whole_seconds(end));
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
        if is_tangled(&leaf, &counted) {
            return Err(webpki::Error::MaximumPathBuildCallsExceeded);
        }
        let purpose = match request.server_name {
            Some(_) => KeyUsage::server_auth(),
            None => KeyUsage::client_auth(),
        };
        let crls: Vec<_> = self.crls.iter().map(|crl| &crl.list).collect();
        let revocation = RevocationOptionsBuilder::new(&crls).ok().map(|options| {
            let uncovered = match self.allow_missing_crls {
                true => UnknownStatusPolicy::Allow,
                false => UnknownStatusPolicy::Deny,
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
            Some(&|path| self.check_path(&leaf, path)),
        )?;
        request.server_name.as_ref().map_or(Ok(()), |name| check_name(&end_entity, name))
    }

    /// What webpki leaves out: keyCertSign (RFC 5280 section 6.1.4 (n)), and every CRL but the
    /// first that it takes to cover a certificate.
    fn check_path(&self, leaf: &Fields<'_>, path: &VerifiedPath<'_>) -> Result<(), webpki::Error> {
        for issuer in path.intermediate_certificates() {
            let der = issuer.der();
            let issuer = Fields::parse(&der).ok_or(webpki::Error::BadDer)?;
            if !issuer.allows(KEY_CERT_SIGN) {
                return Err(webpki::Error::EndEntityUsedAsCa);
            }
            if self.revokes(&issuer) {
                return Err(webpki::Error::CertRevoked);
            }
        }
        if self.revokes(leaf) { Err(webpki::Error::CertRevoked) } else { Ok(()) }
    }

    pub(super) fn revokes(&self, certificate: &Fields<'_>) -> bool {
        self.crls.iter().any(|crl| crl.lists(certificate))
    }
}

fn check_name(leaf: &EndEntityCert<'_>, name: &ServerName) -> Result<(), webpki::Error> {
    let name = name.as_str().try_into().or(Err(webpki::Error::MalformedDnsIdentifier))?;
    leaf.verify_is_valid_for_subject_name(&name)
}
