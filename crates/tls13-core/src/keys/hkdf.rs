//! The labelled derivations of section 7.1, over the library's HMAC.

use std::sync::LazyLock;

use crate::crypto::{CryptoError, Digest, HashAlgorithm, MAX_HASH_LEN, MacKey, Secret};

pub(super) type Derived<T> = Result<T, CryptoError>;

const LABEL_PREFIX: &[u8] = b"tls13 ";
pub(super) const MAX_LABEL_LEN: usize = 255 - LABEL_PREFIX.len();

/// One value for each hash, computed once.
pub(super) struct PerHash<T>([T; 2]);

impl<T> PerHash<T> {
    pub(super) fn new(compute: impl Fn(HashAlgorithm) -> T) -> Self {
        Self([HashAlgorithm::Sha256, HashAlgorithm::Sha384].map(compute))
    }

    pub(super) fn get(&self, hash: HashAlgorithm) -> &T {
        match hash {
            HashAlgorithm::Sha256 => &self.0[0],
            HashAlgorithm::Sha384 => &self.0[1],
        }
    }
}

/// The input that stands in for an absent secret.
pub(super) fn zeros(hash: HashAlgorithm) -> &'static [u8] {
    &[0; MAX_HASH_LEN][..hash.len()]
}

/// A secret that is ready to be expanded, so that its HMAC key is set up only once.
pub(super) struct Expander {
    pub(super) hash: HashAlgorithm,
    key: MacKey,
}

impl Expander {
    pub(super) fn new(hash: HashAlgorithm, secret: &Secret) -> Self {
        Self { hash, key: MacKey::new(hash, secret.expose()) }
    }

    /// HKDF-Extract.
    pub(super) fn extract(hash: HashAlgorithm, salt: &MacKey, input: &[u8]) -> Derived<Self> {
        Ok(Self::new(hash, &salt.mac(input)?))
    }

    /// The first block of HKDF-Expand-Label for an output of `len` bytes, which is its prefix.
    pub(super) fn first_block(&self, label: &[u8], context: &[u8], len: usize) -> Derived<Secret> {
        self.key.mac(HkdfLabel::new(label, context, len)?.with_first_counter())
    }

    /// HKDF-Expand-Label for one hash length: Derive-Secret, when `context` is a transcript hash.
    pub(super) fn derive(&self, label: &[u8], context: &[u8]) -> Derived<Secret> {
        self.first_block(label, context, self.hash.len())
    }

    /// Derive-Secret over no messages.
    pub(super) fn derive_without_messages(&self, label: &[u8]) -> Derived<Secret> {
        static EMPTY: LazyLock<PerHash<Digest>> =
            LazyLock::new(|| PerHash::new(|hash| hash.digest(&[])));
        self.derive(label, EMPTY.get(self.hash))
    }

    /// The salt for the next stage of the schedule.
    pub(super) fn next_salt(&self) -> Derived<MacKey> {
        Ok(MacKey::new(self.hash, self.derive_without_messages(b"derived")?.expose()))
    }
}

/// An `HkdfLabel`, followed by the counter of HKDF-Expand's first block.
struct HkdfLabel {
    bytes: [u8; 2 + 256 + 256 + 1],
    len: usize,
}

impl HkdfLabel {
    fn new(label: &[u8], context: &[u8], output_len: usize) -> Derived<Self> {
        let output_len = u16::try_from(output_len).map_err(|_| CryptoError)?.to_be_bytes();
        let label_len = u8::try_from(LABEL_PREFIX.len() + label.len()).map_err(|_| CryptoError)?;
        let context_len = u8::try_from(context.len()).map_err(|_| CryptoError)?;
        let mut input = Self { bytes: [0; _], len: 0 };
        for part in
            [&output_len, &[label_len][..], LABEL_PREFIX, label, &[context_len], context, &[1]]
        {
            input.bytes[input.len..][..part.len()].copy_from_slice(part);
            input.len += part.len();
        }
        Ok(input)
    }

    fn without_counter(&self) -> &[u8] {
        &self.bytes[..self.len - 1]
    }

    fn with_first_counter(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// HKDF-Expand-Label for an output of any length.
pub(super) fn expand_label(
    hash: HashAlgorithm,
    secret: &Secret,
    label: &[u8],
    context: &[u8],
    output: &mut [u8],
) -> Derived<()> {
    let info = HkdfLabel::new(label, context, output.len())?;
    hash.hkdf_expand(secret, info.without_counter(), output)
}
