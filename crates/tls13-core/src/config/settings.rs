//! The settings that clients and servers have in common.

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use super::compression_cache::CompressionCache;
use super::trust::{CustomVerifier, PeerPolicy};
use crate::crypto::{AwsLc, CipherSuite, Group, Provider, SignatureScheme, sha256};
use crate::error::{ConfigError, Result};
use crate::keys::KeyLog;
use crate::pki::{CredentialKind, Identity, Roots, SharedChains, SignatureCache};
use crate::record::{RecordLimit, RecordPadding};
use crate::reloadable::Reloadable;
use crate::session::{Psk, PskMode};
use crate::time::Clock;
use crate::wire::CertificateCompression;

/// Whether the peer may present a bare public key (RFC 7250) in place of a certificate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RawPublicKeys {
    // Stored sessions are bound to these numbers.
    /// The peer presents a certificate.
    Refused = 0,
    /// The peer presents either.
    Accepted = 1,
    /// The peer presents a bare key.
    Required = 2,
}

pub(crate) struct Settings {
    pub(crate) identities: Identities,
    pub(super) roots: Vec<Reloadable<Roots>>,
    pub(super) verifiers: Vec<CustomVerifier>,
    /// A digest of how a peer may prove itself, so that a stricter end resumes no laxer session.
    accepted_proofs: [u8; 32],
    pub(super) verify_on_resumption: bool,
    pub(crate) alpn: Vec<Arc<[u8]>>,
    pub(crate) suites: Vec<CipherSuite>,
    pub(crate) groups: Vec<Group>,
    pub(crate) schemes: Vec<SignatureScheme>,
    /// The list is empty if `schemes` applies to certificates too.
    pub(crate) certificate_schemes: Vec<SignatureScheme>,
    pub(crate) psks: Vec<Psk>,
    pub(crate) psk_modes: Vec<PskMode>,
    pub(crate) compression: Vec<CertificateCompression>,
    pub(crate) compressed: CompressionCache,
    pub(crate) chains: SharedChains,
    pub(super) signature_cache_len: usize,
    signatures: Option<Arc<SignatureCache>>,
    pub(crate) request_ocsp: bool,
    pub(crate) request_timestamps: bool,
    pub(crate) send_authorities: bool,
    pub(super) raw_keys: RawPublicKeys,
    pub(crate) record_limit: RecordLimit,
    pub(crate) padding: RecordPadding,
    pub(crate) update_after_bytes: Option<u64>,
    pub(crate) update_after_time: Option<Duration>,
    pub(crate) eof_without_close_notify: bool,
    pub(crate) handshake_timeout: Option<Duration>,
    pub(crate) key_log: Option<KeyLog>,
    /// The clock and the provider are a connection's only sources of time, randomness and ephemeral
    /// keys.
    pub(crate) clock: Clock,
    pub(crate) provider: Box<dyn Provider>,
}

/// The lists of identities that a builder was given, in order.
#[derive(Default)]
pub(crate) struct Identities(pub(super) Vec<Reloadable<Vec<Identity>>>);

impl Identities {
    pub(crate) fn get(&self) -> Arc<Vec<Identity>> {
        match &self.0[..] {
            [only] => only.get(),
            lists => Arc::new(lists.iter().flat_map(|list| list.get().to_vec()).collect()),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            identities: Identities::default(),
            roots: Vec::new(),
            verifiers: Vec::new(),
            accepted_proofs: [0; 32],
            verify_on_resumption: false,
            alpn: Vec::new(),
            suites: CipherSuite::DEFAULT.to_vec(),
            groups: Group::DEFAULT.to_vec(),
            schemes: SignatureScheme::DEFAULT.to_vec(),
            certificate_schemes: Vec::new(),
            psks: Vec::new(),
            psk_modes: vec![PskMode::WithKeyExchange],
            compression: Vec::new(),
            compressed: CompressionCache::default(),
            chains: SharedChains::default(),
            signature_cache_len: 1024,
            signatures: None,
            request_ocsp: false,
            request_timestamps: false,
            send_authorities: false,
            raw_keys: RawPublicKeys::Refused,
            record_limit: RecordLimit::FULL,
            padding: RecordPadding::None,
            update_after_bytes: None,
            update_after_time: None,
            eof_without_close_notify: false,
            handshake_timeout: Some(Duration::from_secs(10)),
            key_log: None,
            clock: Clock::System,
            provider: Box::new(AwsLc),
        }
    }
}

impl Settings {
    /// The trust now in force, or `None` if no certificate can be trusted.
    pub(crate) fn trust(&self) -> Option<PeerPolicy> {
        let Self { verifiers, verify_on_resumption, accepted_proofs, signatures, .. } = self;
        let roots = self.current_roots();
        PeerPolicy::new(
            roots,
            verifiers,
            *verify_on_resumption,
            *accepted_proofs,
            signatures.clone(),
        )
    }

    fn current_roots(&self) -> Option<Roots> {
        self.roots.iter().map(|roots| Roots::clone(&roots.get())).reduce(Roots::with_roots)
    }

    /// What the peer may present, preferred first.
    pub(crate) fn accepted_kinds(&self) -> &'static [CredentialKind] {
        match self.raw_keys {
            RawPublicKeys::Refused => &[CredentialKind::X509],
            RawPublicKeys::Accepted => &[CredentialKind::RawPublicKey, CredentialKind::X509],
            RawPublicKeys::Required => &[CredentialKind::RawPublicKey],
        }
    }

    pub(super) fn finish(mut self) -> Result<Arc<Self>> {
        // With exactly one list, a handshake can share it and need not make a copy.
        if self.identities.0.is_empty() {
            self.identities.0.push(Vec::new().into());
        }
        self.check()?;
        // The default list stands as empty, so that sessions outlive a release that extends it.
        let chosen = if self.schemes == SignatureScheme::DEFAULT { &[] } else { &self.schemes[..] };
        let mut codes: Vec<_> = chosen.iter().map(|scheme| scheme.code().to_be_bytes()).collect();
        codes.sort_unstable();
        self.accepted_proofs = sha256([&[self.raw_keys as u8], codes.as_flattened()]);
        // aws-lc takes tens of milliseconds to seed its generator at the first use in a process.
        // Every configuration draws these bytes, so that no handshake has to wait for that.
        self.provider.random::<32>()?;
        let peers = NonZeroUsize::new(self.signature_cache_len);
        self.signatures = peers.map(|peers| Arc::new(SignatureCache::new(peers)));
        Ok(Arc::new(self))
    }

    fn check(&self) -> Result<()> {
        let check = ConfigError::check;
        let mut identities = HashSet::new();
        check(
            self.psks.iter().all(|psk| identities.insert(psk.identity())),
            "two `psk`s have the same identity",
        )?;
        check(!self.suites.is_empty(), "`cipher_suites` is empty")?;
        check(!self.groups.is_empty(), "`groups` is empty")?;
        check(!self.psk_modes.is_empty(), "`psk_modes` is empty")?;
        check(
            self.schemes.iter().any(|scheme| scheme.signs_handshakes()),
            "`signature_schemes` has no scheme that can sign a handshake",
        )?;
        check(
            self.alpn.iter().all(|protocol| (1..=255).contains(&protocol.len())),
            "each `alpn` protocol must be 1 to 255 bytes",
        )?;
        check(
            self.alpn.iter().map(|protocol| 1 + protocol.len()).sum::<usize>() <= 4096,
            "the `alpn` list is over 4,096 bytes",
        )?;
        check(
            self.psks.iter().all(|psk| self.suites.iter().any(|suite| suite.hash() == psk.hash)),
            "a `psk` has a hash that none of the `cipher_suites` uses",
        )?;
        check(
            self.raw_keys == RawPublicKeys::Refused
                || self.current_roots().is_none_or(|roots| roots.has_key_pins()),
            "`raw_public_keys` needs `roots` with a public key pin",
        )?;
        check(self.update_after_bytes != Some(0), "`key_update_after_bytes` is zero")
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;
    use crate::crypto::CryptoError;

    struct Watched(Arc<AtomicBool>);

    impl Provider for Watched {
        fn fill_random(&self, buffer: &mut [u8]) -> Result<(), CryptoError> {
            self.0.store(true, Ordering::Relaxed);
            AwsLc.fill_random(buffer)
        }
    }

    #[test]
    fn the_generator_is_seeded_before_any_handshake_even_without_a_signature_cache() {
        let was_used = Arc::default();
        let provider = Box::new(Watched(Arc::clone(&was_used)));
        Settings { provider, signature_cache_len: 0, ..Settings::default() }.finish().unwrap();
        assert!(was_used.load(Ordering::Relaxed));
    }
}
