//! What a peer does when no edit says otherwise.

use std::time::{Duration, Instant};

use super::crypto::Suite;
use super::{group, psk_mode, suite};
use crate::PATIENCE;
use crate::pki::Credential;

/// How a peer behaves. Change it with [`Peer::with`](super::Peer::with), or between steps.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The certificate to present. A client without one answers a request with an empty list.
    pub identity: Option<Credential>,
    /// The scheme of our CertificateVerify, in place of the key's usual one. An RSA key really
    /// signs with the PSS schemes and with `RSA_PKCS1_SHA256`; otherwise only the label changes.
    pub scheme: Option<u16>,
    /// Suites in order of preference: AES-128-GCM, AES-256-GCM, ChaCha20-Poly1305.
    pub suites: Vec<u16>,
    /// Groups in order of preference: X25519, P-256. A server retries if the client sent no share
    /// for any of them.
    pub groups: Vec<u16>,
    /// Client: the groups to send shares for: X25519. With none, the server has to retry.
    pub shares: Vec<u16>,
    /// Client: the name to send: `localhost`.
    pub server_name: Option<String>,
    /// Protocols in order of preference. A server leaves ALPN out if none matches.
    pub alpn: Vec<&'static str>,
    /// Keys that a client offers, or that a server accepts.
    pub psks: Vec<Psk>,
    /// Client: the modes to offer. Server: it uses the first. The default is `psk_dhe_ke` alone.
    pub psk_modes: Vec<u8>,
    /// Client: offers early data and sends this after the hello, under the first key of `psks`. If
    /// it is empty, no record is sent.
    pub early_data: Option<Vec<u8>>,
    /// Server: if not 0, accepts early data and puts this limit in its tickets.
    pub max_early_data: u32,
    /// Server: retries the first hello, with this cookie.
    pub cookie: Option<Vec<u8>>,
    /// Server: sends CertificateRequest in a handshake without a PSK.
    pub request_certificate: bool,
    /// Client: offers `post_handshake_auth`.
    pub post_handshake_auth: bool,
    /// Middlebox compatibility: a session id and a ChangeCipherSpec record. On by default.
    pub compatibility: bool,
    /// The most handshake bytes in one record: 16,384.
    pub fragment: usize,
    /// Whether neighbouring handshake messages under the same keys share records. Off by default.
    pub coalesce: bool,
    /// Zeros of padding in each encrypted record.
    pub padding: usize,
    /// How long, on Tokio's clock, a step may wait before it panics with "hung": [`PATIENCE`].
    pub patience: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            identity: None,
            scheme: None,
            suites: vec![suite::AES_128_GCM, suite::AES_256_GCM, suite::CHACHA20_POLY1305],
            groups: vec![group::X25519, group::P256],
            shares: vec![group::X25519],
            server_name: Some("localhost".into()),
            alpn: Vec::new(),
            psks: Vec::new(),
            psk_modes: vec![psk_mode::DHE_KE],
            early_data: None,
            max_early_data: 0,
            cookie: None,
            request_certificate: false,
            post_handshake_auth: false,
            compatibility: true,
            fragment: 1 << 14,
            coalesce: false,
            padding: 0,
            patience: PATIENCE,
        }
    }
}

/// A pre-shared key: external, or from [`recv_ticket`](super::Peer::recv_ticket) or
/// [`send_ticket`](super::Peer::send_ticket). Change `secret` to get a wrong binder.
#[derive(Clone, Debug)]
pub struct Psk {
    /// The external identity, or the ticket.
    pub identity: Vec<u8>,
    /// The key.
    pub secret: Vec<u8>,
    /// The suite that gives its hash, and that protects early data.
    pub suite: u16,
    /// Whether binders use the label for external keys. Such a key's age is 0.
    pub external: bool,
    /// The ticket's `ticket_age_add`.
    pub age_add: u32,
    /// When the ticket was sent or received.
    pub issued: Instant,
    /// Milliseconds added to the true age, to fail a freshness check.
    pub age_skew_ms: i32,
}

impl Psk {
    /// An external key for SHA-256.
    pub fn external(identity: impl AsRef<[u8]>, secret: impl AsRef<[u8]>) -> Self {
        Self {
            identity: identity.as_ref().to_vec(),
            secret: secret.as_ref().to_vec(),
            suite: suite::AES_128_GCM,
            external: true,
            age_add: 0,
            issued: Instant::now(),
            age_skew_ms: 0,
        }
    }

    pub(super) fn obfuscated_age(&self) -> u32 {
        let age = if self.external { 0 } else { self.issued.elapsed().as_millis() as u32 };
        age.wrapping_add_signed(self.age_skew_ms).wrapping_add(self.age_add)
    }

    /// Section 4.2.11.2. `messages` ends just before the list of binders.
    pub(super) fn binder(&self, messages: &[u8]) -> Vec<u8> {
        let suite = Suite(self.suite);
        let label = if self.external { "ext binder" } else { "res binder" };
        suite.finished(&suite.derive(&suite.early_secret(Some(&self.secret)), label, &[]), messages)
    }
}
