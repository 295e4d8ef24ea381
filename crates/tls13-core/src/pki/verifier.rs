//! The application's say in whether to trust a peer.

use std::future::Future;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use rustls_pki_types::UnixTime;
use x509_parser::asn1_rs::oid;

use super::{Certificate, CertificateError, PeerCertificates, ServerName, SignatureCache};
use crate::hook::BoxError;
use crate::reloadable::Reloadable;
use crate::time::Timestamp;

/// Decides whether to trust a peer, after the built-in checks or in place of them.
///
/// Under any verifier, the peer must prove that it holds the leaf's key, and that key must be of a
/// supported type and size. Unless the leaf is pinned, its Key Usage must allow it to sign.
pub trait Verifier: Send + Sync + 'static {
    /// Accepts or refuses the peer. An error fails the handshake and reaches its caller.
    ///
    /// To choose what the peer is sent, return an [`Alert`](crate::Alert) as the error, or as one
    /// of its sources.
    fn verify(&self, request: &VerifyRequest) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// Names this verifier's policy, so that it need not judge a resumed peer again.
    ///
    /// With `None`, the default, [`verify`](Self::verify) also runs on each resumption, with the
    /// certificates and staples of the full handshake. Sessions then resume only within the one
    /// configuration, and a client sends no early data under a ticket.
    ///
    /// With a scope, a session resumes without a new verdict wherever the scope is the same, across
    /// a fleet and a restart too. So the scope has to change whenever a verdict could, as with each
    /// edit of a deny list. Each handshake asks for it, so keep it cheap.
    fn session_scope(&self) -> Option<Vec<u8>> {
        None
    }
}

/// Handshakes ask the current verifier.
impl<V: Verifier> Verifier for Reloadable<V> {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        self.get().verify(request).await
    }

    fn session_scope(&self) -> Option<Vec<u8>> {
        self.get().session_scope()
    }
}

/// A peer that awaits a verdict.
#[derive(Debug, Clone)]
pub struct VerifyRequest {
    pub(super) peer: PeerCertificates,
    pub(super) server_name: Option<ServerName>,
    pub(super) now: Timestamp,
    pub(crate) ech_rejected: bool,
    /// The cache travels with the request, so that a verifier which calls `Roots::verify` has it too.
    pub(crate) signatures: Option<Arc<SignatureCache>>,
    /// A [`Timestamp`], which is shared because each verifier is given a clone of the request.
    session_limit: Arc<AtomicU64>,
}

impl VerifyRequest {
    /// `server_name` is `None` when the peer is a client.
    pub(crate) fn new(
        peer: PeerCertificates,
        server_name: Option<ServerName>,
        now: Timestamp,
    ) -> Self {
        Self {
            peer,
            server_name,
            now,
            ech_rejected: false,
            signatures: None,
            session_limit: Arc::new(Timestamp::NEVER.0.into()),
        }
    }

    /// What the peer presented.
    pub fn certificates(&self) -> &PeerCertificates {
        &self.peer
    }

    /// The host name, in lower case, or the IP address for which the server must be valid. It is
    /// `None` when the peer is a client.
    pub fn server_name(&self) -> Option<&str> {
        self.server_name.as_ref().map(ServerName::as_str)
    }

    /// Whether the server rejected Encrypted Client Hello. [`server_name`](Self::server_name) is
    /// then the public name, which must be checked whatever else usually identifies the server
    /// (RFC 9849 section 6.1.7). The handshake fails in any case, but a server that is accepted
    /// chooses the key to retry with.
    pub fn ech_rejected(&self) -> bool {
        self.ech_rejected
    }

    /// The time at which the certificates must be valid.
    pub fn time(&self) -> SystemTime {
        self.now.into()
    }

    /// Lets no session with this peer resume from `until` on, because the verdict may differ by
    /// then. The earliest limit counts. [`Roots::verify`](super::Roots::verify) sets one at the
    /// first expiry among the intermediates and CRLs that it relied on.
    pub fn limit_sessions(&self, until: SystemTime) {
        self.session_limit.fetch_min(Timestamp::from(until).0, Ordering::Relaxed);
    }

    pub(crate) fn session_limit(&self) -> Timestamp {
        Timestamp(self.session_limit.load(Ordering::Relaxed))
    }

    /// Makes the one check of a leaf's contents that holds without roots.
    pub(crate) fn check_key_usage(&self) -> Result<(), CertificateError> {
        self.peer.leaf().and_then(Certificate::fields).map_or(Ok(()), |leaf| leaf.check_may_sign())
    }

    /// The name and the OID of the Extended Key Usage that the peer's role needs.
    pub(super) fn purpose(&self) -> (&'static str, &'static [u8]) {
        match self.server_name {
            Some(_) => ("serverAuth", &oid!(raw 1.3.6.1.5.5.7.3.1)),
            None => ("clientAuth", &oid!(raw 1.3.6.1.5.5.7.3.2)),
        }
    }

    pub(super) fn unix_time(&self) -> UnixTime {
        whole_seconds(self.now)
    }
}

pub(super) fn whole_seconds(time: Timestamp) -> UnixTime {
    UnixTime::since_unix_epoch(Duration::from_millis(time.0))
}
