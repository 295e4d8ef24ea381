//! Checking the peer's Certificate and CertificateVerify (sections 4.4.2 and 4.4.3).
//!
//! Each stage is consumed to make the next, so only a peer that passed all is [`Authenticated`].

use std::borrow::Cow;
use std::sync::Arc;

use super::signed_content;
use crate::config::{PeerPolicy, Settings};
use crate::crypto::SignatureError;
use crate::error::{Result, Violation};
use crate::hook::Answer;
use crate::info::Peer;
use crate::keys::Transcript;
use crate::limits::{MAX_CERTIFICATE_MESSAGE, MAX_SESSION_LIFETIME};
use crate::pki::{CredentialKind, PeerCertificates, PeerKey, ServerName, VerifyRequest};
use crate::role::Role;
use crate::time::Timestamp;
use crate::wire::{
    CertificateMessage, CertificateVerify, CompressedCertificate, ExtensionSet, HandshakeType,
    Message, Staples,
};

/// What we asked the peer for.
pub(crate) struct Expectation {
    pub(crate) settings: Arc<Settings>,
    pub(crate) trust: PeerPolicy,
    /// The name that a server must have, or `None` if the peer is a client.
    pub(crate) server_name: Option<ServerName>,
    pub(crate) ech_rejected: bool,
    pub(crate) kind: CredentialKind,
    pub(crate) context: Box<[u8]>,
    pub(crate) offered: ExtensionSet,
}

impl Expectation {
    /// Gives `None` if the peer's list is empty.
    pub(crate) fn read_certificate(
        self,
        message: &Message<'_>,
        transcript: &mut Transcript,
    ) -> Result<Option<Presented>> {
        let body = self.expand(message)?;
        let CertificateMessage { context, entries, staples: Staples { ocsp, timestamps } } =
            CertificateMessage::parse(&body, self.offered)?;
        Violation::WrongRequestContext.unless(*context == *self.context)?;
        transcript.add(message.bytes);
        if entries.is_empty() {
            return Ok(None);
        }
        Violation::SeveralRawKeys
            .unless(self.kind == CredentialKind::X509 || entries.len() == 1)?;
        let certificates = PeerCertificates::new(self.kind, &entries, ocsp, timestamps);
        let key = PeerKey::of(&certificates, &*self.settings.provider)?;
        Ok(Some(Presented { key, certificates, expectation: self }))
    }

    /// Gives the Certificate's body, decompressed if need be (RFC 8879 section 4).
    fn expand<'a>(&self, message: &Message<'a>) -> Result<Cow<'a, [u8]>, Violation> {
        let offered = &self.settings.compression;
        if message.kind != HandshakeType::COMPRESSED_CERTIFICATE || offered.is_empty() {
            return message.expect(HandshakeType::CERTIFICATE).map(Cow::Borrowed);
        }
        let compressed = CompressedCertificate::parse(message.expect(message.kind)?)?;
        let algorithm = offered.iter().find(|algorithm| algorithm.code() == compressed.algorithm);
        let algorithm = algorithm.ok_or(Violation::CompressionNotOffered)?;
        Violation::CompressedTooLarge.unless(compressed.expanded_len <= MAX_CERTIFICATE_MESSAGE)?;
        let body = algorithm.decompress(compressed.data, compressed.expanded_len);
        body.map(Cow::Owned).ok_or(Violation::BadCompression)
    }
}

/// Certificates that anyone could have sent.
pub(crate) struct Presented {
    expectation: Expectation,
    certificates: PeerCertificates,
    key: PeerKey,
}

impl Presented {
    pub(crate) fn check_signature(
        self,
        message: &Message<'_>,
        transcript: &mut Transcript,
    ) -> Result<Proven> {
        let Self { expectation, certificates, key } = self;
        let verify = CertificateVerify::parse(message.expect(HandshakeType::CERTIFICATE_VERIFY)?)?;
        let mut offered =
            expectation.settings.schemes.iter().filter(|scheme| scheme.signs_handshakes());
        let scheme = *offered
            .find(|scheme| scheme.code() == verify.scheme)
            .ok_or(Violation::SchemeNotOffered)?;
        let signer = if expectation.server_name.is_some() { Role::Server } else { Role::Client };
        let content = signed_content(signer, &transcript.hash());
        let verdict =
            expectation.settings.provider.verify(key.public(), scheme, &content, verify.signature);
        verdict.map_err(|error| match error {
            SignatureError::WrongSchemeForKey => Violation::SchemeNotForKey,
            SignatureError::Invalid => Violation::BadSignature,
        })?;
        transcript.add(message.bytes);
        Ok(Proven { expectation, peer: Peer { certificates, scheme }, expires: key.expires() })
    }
}

/// Certificates whose key the peer holds.
pub(crate) struct Proven {
    expectation: Expectation,
    peer: Peer,
    expires: Timestamp,
}

impl Proven {
    pub(crate) fn verify(self) -> Answer<Result<Authenticated>> {
        let Self {
            expectation: Expectation { settings, trust, server_name, ech_rejected, .. },
            mut peer,
            expires,
        } = self;
        // Sharing takes time that depends on other connections, so it waits for the proof of the key.
        // A client's certificate is private, so it is compared with no other connection's.
        if server_name.is_some() {
            peer.certificates = settings.chains.share(peer.certificates);
        }
        let now = settings.clock.now();
        let trusted_until = expires.min(now.plus(MAX_SESSION_LIFETIME));
        let mut request = VerifyRequest::new(peer.certificates.clone(), server_name, now);
        request.ech_rejected = ech_rejected;
        let verdict = trust.verify(request);
        verdict.map(move |verdict| {
            tracing::debug!(trusted = verdict.is_ok(), scheme = %peer.scheme, "verified the peer's certificate");
            verdict.map(|limit| Authenticated { peer, trusted_until: trusted_until.min(limit) })
        })
    }
}

/// Judges the `peer` of a session again, where its binding cannot vouch for it. Gives the time until
/// which the verdict lets sessions go on.
pub(crate) fn verify_resumed(
    settings: &Settings,
    trust: Option<&PeerPolicy>,
    peer: Option<&Peer>,
    server_name: Option<&ServerName>,
) -> Answer<Result<Timestamp>> {
    match (trust, peer) {
        (Some(trust), Some(peer)) if trust.judges_resumed_peers() => {
            let (certificates, now) = (peer.certificates.clone(), settings.clock.now());
            trust.verify_resumed(VerifyRequest::new(certificates, server_name.cloned(), now))
        }
        _ => Answer::Now(Ok(Timestamp(u64::MAX))),
    }
}

/// Certificates that we trust, and whose key the peer holds.
pub(crate) struct Authenticated {
    peer: Peer,
    trusted_until: Timestamp,
}

impl Authenticated {
    /// The peer, and the time until which sessions may vouch for it.
    pub(crate) fn into_parts(self) -> (Peer, Timestamp) {
        (self.peer, self.trusted_until)
    }
}
