//! Compressing the same Certificate message once, not once for each handshake.

use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use lru::LruCache;

use crate::crypto::sha256;
use crate::lock::lock;
use crate::wire::CertificateCompression;

const CAPACITY: NonZeroUsize = NonZeroUsize::new(16).unwrap();

/// The algorithm, and the hash of the uncompressed message.
type Key = (CertificateCompression, [u8; 32]);

pub(crate) struct CompressionCache(Mutex<LruCache<Key, Arc<[u8]>>>);

impl Default for CompressionCache {
    fn default() -> Self {
        Self(Mutex::new(LruCache::sparse(CAPACITY)))
    }
}

impl CompressionCache {
    pub(crate) fn compress(
        &self,
        algorithm: CertificateCompression,
        body: &[u8],
    ) -> Option<Arc<[u8]>> {
        let key = (algorithm, sha256([body]));
        if let Some(compressed) = lock(&self.0).get(&key) {
            return Some(Arc::clone(compressed));
        }
        // The lock is not held meanwhile, so that other handshakes go on.
        let compressed = Arc::from(algorithm.compress(body)?);
        lock(&self.0).put(key, Arc::clone(&compressed));
        Some(compressed)
    }
}
