//! Compressing the same Certificate message once, not once for each handshake.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::crypto::sha256;
use crate::lock::lock;
use crate::wire::CertificateCompression;

const CAPACITY: usize = 16;

type Key = (CertificateCompression, [u8; 32]);

#[derive(Default)]
pub(crate) struct CompressionCache(Mutex<VecDeque<(Key, Arc<[u8]>)>>);

impl CompressionCache {
    pub(crate) fn compress(
        &self,
        algorithm: CertificateCompression,
        body: &[u8],
    ) -> Option<Arc<[u8]>> {
        let key = (algorithm, sha256([body]));
        if let Some((_, compressed)) = lock(&self.0).iter().find(|(known, _)| *known == key) {
            return Some(Arc::clone(compressed));
        }
        let compressed = Arc::from(algorithm.compress(body)?);
        let mut entries = lock(&self.0);
        entries.truncate(CAPACITY - 1);
        entries.push_front((key, Arc::clone(&compressed)));
        Some(compressed)
    }
}
