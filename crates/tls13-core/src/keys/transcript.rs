//! The running hash of the handshake (section 4.4.1).

use crate::crypto::{Digest, HashAlgorithm, Hasher};
use crate::wire::HandshakeType;

#[derive(Clone)]
pub(crate) struct Transcript(Hasher);

impl Transcript {
    pub(crate) fn new(hash: HashAlgorithm) -> Self {
        Self(Hasher::new(hash))
    }

    /// Starts with the `message_hash` that stands for a ClientHello answered by a retry.
    pub(crate) fn after_retry(hash: HashAlgorithm, first_hello_hash: &[u8]) -> Self {
        let mut transcript = Self::new(hash);
        transcript.add(&[HandshakeType::MESSAGE_HASH.0, 0, 0, hash.len() as u8]);
        transcript.add(first_hello_hash);
        transcript
    }

    pub(crate) fn add(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub(crate) fn hash(&self) -> Digest {
        self.0.clone().finish()
    }
}
