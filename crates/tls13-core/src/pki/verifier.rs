//! The application's say in whether to trust a peer.

use std::future::Future;
use std::time::{Duration, SystemTime};

use rustls_pki_types::UnixTime;

use super::{PeerCertificates, ServerName};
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
    pub(super) peer: PeerCertificates,
    pub(super) server_name: Option<ServerName>,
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

    pub(super) fn unix_time(&self) -> UnixTime {
        whole_seconds(self.now)
    }
}

pub(super) fn whole_seconds(time: Timestamp) -> UnixTime {
    UnixTime::since_unix_epoch(Duration::from_millis(time.0))
}
