//! The signatures in certificates that have been verified before.
//!
//! Two P-384 signatures are most of a handshake with a public web server, and they are the same each
//! time. Only the arithmetic is remembered: webpki still builds and judges the path in full.

use std::collections::HashSet;
use std::fmt;
use std::sync::Mutex;

use rustls_pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm};
use zeroize::Zeroizing;

use crate::crypto::sha256;
use crate::lock::lock;

pub(super) type Algorithms<'a> = &'a [&'a dyn SignatureVerificationAlgorithm];

/// A hash of all that decides whether one signature holds.
type Fingerprint = [u8; 32];

/// One configuration's memory of the signatures in the chains that it accepted.
pub(crate) struct SignatureCache {
    /// As it is secret, nobody can search for a forgery with the fingerprint of a true signature.
    salt: Zeroizing<[u8; 32]>,
    generations: Mutex<Generations>,
}

/// A set that forgets its older half when the newer one is full. What is in use moves to the newer.
struct Generations {
    newer: HashSet<Fingerprint>,
    older: HashSet<Fingerprint>,
    capacity: usize,
}

impl SignatureCache {
    pub(crate) fn new(capacity: usize, salt: [u8; 32]) -> Self {
        let (newer, older) = Default::default();
        Self { salt: salt.into(), generations: Mutex::new(Generations { newer, older, capacity }) }
    }

    /// Lends `verify` the `algorithms`, which now skip the signatures that are known. Nothing is
    /// added unless it succeeds, so a peer that the roots refuse displaces nothing.
    pub(super) fn around<E>(
        &self,
        algorithms: Algorithms<'_>,
        verify: impl FnOnce(Algorithms<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let valid = Mutex::default();
        let cached = |&algorithm| CachedAlgorithm { algorithm, cache: self, valid: &valid };
        let cached: Vec<_> = algorithms.iter().map(cached).collect();
        verify(&cached.iter().map(|algorithm| algorithm as _).collect::<Vec<_>>())?;
        let mut generations = lock(&self.generations);
        lock(&valid).drain(..).for_each(|fingerprint| generations.insert(fingerprint));
        Ok(())
    }

    /// The lengths come first, so that no two lists of parts give the same bytes.
    fn fingerprint(&self, parts: [&[u8]; 5]) -> Fingerprint {
        let lengths = parts.map(|part| (part.len() as u64).to_be_bytes());
        sha256([&self.salt[..], lengths.as_flattened()].into_iter().chain(parts))
    }
}

impl Generations {
    fn contains(&self, fingerprint: &Fingerprint) -> bool {
        self.newer.contains(fingerprint) || self.older.contains(fingerprint)
    }

    fn insert(&mut self, fingerprint: Fingerprint) {
        self.newer.insert(fingerprint);
        // The older half then holds this many, and the newer one never as many.
        if self.newer.len() >= self.capacity.div_ceil(2) {
            self.older = std::mem::take(&mut self.newer);
        }
    }
}

struct CachedAlgorithm<'a> {
    algorithm: &'a dyn SignatureVerificationAlgorithm,
    cache: &'a SignatureCache,
    /// The signatures that have held in this verification.
    valid: &'a Mutex<Vec<Fingerprint>>,
}

impl SignatureVerificationAlgorithm for CachedAlgorithm<'_> {
    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.signature_alg_id()
    }

    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let (key_type, algorithm) = (self.public_key_alg_id(), self.signature_alg_id());
        let fingerprint = self.cache.fingerprint([&key_type, &algorithm, key, message, signature]);
        let is_known = lock(&self.cache.generations).contains(&fingerprint);
        if !is_known {
            self.algorithm.verify_signature(key, message, signature)?;
        }
        lock(self.valid).push(fingerprint);
        Ok(())
    }
}

impl fmt::Debug for CachedAlgorithm<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.algorithm.fmt(f)
    }
}

impl fmt::Debug for SignatureCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignatureCache").finish_non_exhaustive()
    }
}
