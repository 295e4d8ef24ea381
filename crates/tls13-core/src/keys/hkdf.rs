//! The labelled derivations of section 7.1, over the library's HMAC.

use crate::crypto::{CryptoError, HashAlgorithm, MAX_HASH_LEN, MacKey, Secret};

pub(super) type Derived<T> = Result<T, CryptoError>;

const LABEL_PREFIX: &[u8] = b"tls13 ";
pub(super) const MAX_LABEL_LEN: usize = 255 - LABEL_PREFIX.len();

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
    pub(super) fn extract(hash: HashAlgorithm, salt: &[u8], input: &[u8]) -> Derived<Self> {
        Ok(Self::new(hash, &MacKey::new(hash, salt).mac(input)?))
    }

    /// HKDF-Expand-Label for an output of at most one hash length, which takes a single HMAC.
    pub(super) fn expand(&self, label: &[u8], context: &[u8], len: usize) -> Derived<Secret> {
        let mut buffer = [0; MAX_INFO_LEN];
        let block = self.key.mac(write_info(&mut buffer, label, context, len)?)?;
        block.expose().get(..len).and_then(Secret::from_slice).ok_or(CryptoError)
    }

    /// HKDF-Expand-Label for one hash length: Derive-Secret, when `context` is a transcript hash.
    pub(super) fn derive(&self, label: &[u8], context: &[u8]) -> Derived<Secret> {
        self.expand(label, context, self.hash.len())
    }

    /// Derive-Secret over an empty transcript.
    pub(super) fn derive_without_messages(&self, label: &[u8]) -> Derived<Secret> {
        self.derive(label, &self.hash.digest(&[]))
    }

    /// Extracts the next stage of the schedule from this one and `input`.
    pub(super) fn next_stage(&self, input: &[u8]) -> Derived<Self> {
        Self::extract(self.hash, self.derive_without_messages(b"derived")?.expose(), input)
    }
}

/// The longest `HkdfLabel`, and a counter.
const MAX_INFO_LEN: usize = 2 + 256 + 256 + 1;

/// Writes an `HkdfLabel` and then the counter of HKDF-Expand's first block.
fn write_info<'a>(
    buffer: &'a mut [u8; MAX_INFO_LEN],
    label: &[u8],
    context: &[u8],
    output_len: usize,
) -> Derived<&'a [u8]> {
    let output_len = u16::try_from(output_len).or(Err(CryptoError))?.to_be_bytes();
    let label_len = u8::try_from(LABEL_PREFIX.len() + label.len()).or(Err(CryptoError))?;
    let context_len = u8::try_from(context.len()).or(Err(CryptoError))?;
    let mut len = 0;
    for part in [&output_len[..], &[label_len], LABEL_PREFIX, label, &[context_len], context, &[1]]
    {
        buffer[len..][..part.len()].copy_from_slice(part);
        len += part.len();
    }
    Ok(&buffer[..len])
}

/// HKDF-Expand-Label for an output of any length.
pub(super) fn expand_label(
    hash: HashAlgorithm,
    secret: &Secret,
    label: &[u8],
    context: &[u8],
    output: &mut [u8],
) -> Derived<()> {
    let mut buffer = [0; MAX_INFO_LEN];
    let info = write_info(&mut buffer, label, context, output.len())?;
    let (_counter, info) = info.split_last().ok_or(CryptoError)?;
    hash.hkdf_expand(secret, info, output)
}
