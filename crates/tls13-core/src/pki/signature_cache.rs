//! The signatures that each peer's chain has needed before.
//!
//! Two P-384 signatures are most of a handshake with a public web server, and they are the same each
//! time. Only the arithmetic is remembered: the path is still built and judged in full.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use lru::LruCache;
use rustls_pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm};

use super::PeerCertificates;
use crate::crypto::{CHAIN_ALGORITHMS, sha256};
use crate::lock::lock;

/// A hash of all that decides whether one signature holds, and whether it did.
type Verdict = ([u8; 32], bool);

/// Takes a key and a signature, and tells whether that signature is known to hold.
type IsChecked<'a> = &'a (dyn Fn(&[u8], &[u8]) -> bool + Sync);

/// One configuration's memory of the peers that it accepted.
///
/// A hit shows in a handshake's timing. So verdicts are filed under the leaf, whose key the peer has
/// proved before it is verified, and under a server's name: a peer can detect only its own visits.
pub(crate) struct SignatureCache(Mutex<LruCache<[u8; 32], Arc<[Verdict]>>>);

impl SignatureCache {
    pub(crate) fn new(peers: NonZeroUsize) -> Self {
        Self(Mutex::new(LruCache::sparse(peers)))
    }
}

/// The signatures of one verification.
pub(super) struct Signatures<'a> {
    /// The cache, and this peer's key in it.
    entry: Option<(&'a SignatureCache, [u8; 32])>,
    known: Arc<[Verdict]>,
    /// webpki wants its algorithms to be `Sync`, though only one thread uses them.
    used: Mutex<Vec<Verdict>>,
}

impl<'a> Signatures<'a> {
    pub(super) fn new(
        cache: Option<&'a SignatureCache>,
        peer: &PeerCertificates,
        server_name: Option<&str>,
    ) -> Self {
        let entry = cache.zip(peer.leaf()).map(|(cache, leaf)| {
            (cache, fingerprint([leaf.der(), server_name.unwrap_or_default().as_bytes()]))
        });
        let known = entry.and_then(|(cache, peer)| lock(&cache.0).peek(&peer).cloned());
        Self { entry, known: known.unwrap_or_default(), used: Mutex::default() }
    }

    /// Runs `verify`, unless its verdict on these `inputs` is known.
    pub(super) fn check<const N: usize>(
        &self,
        inputs: [&[u8]; N],
        verify: impl FnOnce() -> bool,
    ) -> bool {
        let id = fingerprint(inputs);
        let mut used = lock(&self.used);
        let known = used.iter().chain(&*self.known).find(|(known, _)| *known == id);
        let verdict = known.copied().unwrap_or_else(|| (id, verify()));
        if !used.contains(&verdict) {
            used.push(verdict);
        }
        verdict.1
    }

    /// Lends `verify` the algorithms for webpki, each of which goes through [`check`](Self::check)
    /// unless `is_checked` vouches for the signature.
    pub(super) fn lend<T>(
        &self,
        is_checked: IsChecked<'_>,
        verify: impl FnOnce(&[&dyn SignatureVerificationAlgorithm]) -> T,
    ) -> T {
        let cached = CHAIN_ALGORITHMS.iter().map(|&algorithm| Cached(algorithm, self, is_checked));
        let cached: Vec<_> = cached.collect();
        verify(&cached.iter().map(|algorithm| algorithm as _).collect::<Vec<_>>())
    }

    /// Only a peer that is trusted is remembered, so a refused one displaces nothing.
    pub(super) fn finish(self, is_trusted: bool) {
        let used = lock(&self.used);
        let checked = used.iter().filter(|verdict| !self.known.contains(verdict)).count();
        tracing::debug!(signatures = checked, "checked the peer's chain");
        if let Some((cache, peer)) = self.entry.filter(|_| is_trusted && !used.is_empty()) {
            lock(&cache.0).put(peer, used[..].into());
        }
    }
}

/// The lengths come first, so that no two lists of parts give the same bytes.
fn fingerprint<const N: usize>(parts: [&[u8]; N]) -> [u8; 32] {
    let lengths = parts.map(|part| (part.len() as u64).to_be_bytes());
    sha256([lengths.as_flattened()].into_iter().chain(parts))
}

struct Cached<'a>(&'a dyn SignatureVerificationAlgorithm, &'a Signatures<'a>, IsChecked<'a>);

impl SignatureVerificationAlgorithm for Cached<'_> {
    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.0.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.0.signature_alg_id()
    }

    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let inputs =
            [&self.public_key_alg_id(), &*self.signature_alg_id(), key, message, signature];
        let verify = || self.0.verify_signature(key, message, signature).is_ok();
        if self.2(key, signature) || self.1.check(inputs, verify) {
            Ok(())
        } else {
            Err(InvalidSignature)
        }
    }
}

impl fmt::Debug for Cached<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

debug_fields!(SignatureCache);
