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

/// The hash of an empty transcript.
pub(super) fn no_messages(hash: HashAlgorithm) -> &'static Digest {
    static EMPTY: LazyLock<PerHash<Digest>> =
        LazyLock::new(|| PerHash::new(|hash| hash.digest(&[])));
    EMPTY.get(hash)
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

    /// HKDF-Expand-Label for an output of at most one hash length, which takes a single HMAC.
    pub(super) fn expand(&self, label: &[u8], context: &[u8], len: usize) -> Derived<Secret> {
        let (mut usual, long) = ([0; USUAL_INFO_LEN], &mut Vec::new());
        let info = match write_info(&mut usual, label, context, len) {
            Some(info) => info,
            None => write_long_info(long, label, context, len)?,
        };
        Secret::from_slice(self.key.mac(info)?.expose().get(..len).ok_or(CryptoError)?)
            .ok_or(CryptoError)
    }

    /// HKDF-Expand-Label for one hash length: Derive-Secret, when `context` is a transcript hash.
    pub(super) fn derive(&self, label: &[u8], context: &[u8]) -> Derived<Secret> {
        self.expand(label, context, self.hash.len())
    }

    /// Derive-Secret over no messages, ready to be expanded in turn.
    pub(super) fn derive_without_messages(&self, label: &[u8]) -> Derived<Self> {
        Ok(Self::new(self.hash, &self.derive(label, no_messages(self.hash))?))
    }

    /// The salt for the next stage of the schedule.
    pub(super) fn next_salt(&self) -> Derived<MacKey> {
        Ok(self.derive_without_messages(b"derived")?.key)
    }
}

/// The longest `HkdfLabel`, and a counter.
const MAX_INFO_LEN: usize = 2 + 256 + 256 + 1;

/// Enough for every label of the schedule with a transcript hash, and quicker to clear.
const USUAL_INFO_LEN: usize = 80;

/// Writes an `HkdfLabel` and then the counter of HKDF-Expand's first block, if they fit.
fn write_info<'a>(
    buffer: &'a mut [u8],
    label: &[u8],
    context: &[u8],
    output_len: usize,
) -> Option<&'a [u8]> {
    let output_len = u16::try_from(output_len).ok()?.to_be_bytes();
    let label_len = u8::try_from(LABEL_PREFIX.len() + label.len()).ok()?;
    let context_len = u8::try_from(context.len()).ok()?;
    let mut len = 0;
    let mut put = |part: &[u8]| {
        buffer.get_mut(len..len + part.len())?.copy_from_slice(part);
        len += part.len();
        Some(())
    };
    put(&output_len)?;
    put(&[label_len])?;
    put(LABEL_PREFIX)?;
    put(label)?;
    put(&[context_len])?;
    put(context)?;
    put(&[1])?;
    Some(&buffer[..len])
}

/// For a long exporter label or ticket nonce.
fn write_long_info<'a>(
    buffer: &'a mut Vec<u8>,
    label: &[u8],
    context: &[u8],
    output_len: usize,
) -> Derived<&'a [u8]> {
    buffer.resize(MAX_INFO_LEN, 0);
    write_info(buffer, label, context, output_len).ok_or(CryptoError)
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
    let info = write_info(&mut buffer, label, context, output.len()).and_then(<[u8]>::split_last);
    let (_counter, info) = info.ok_or(CryptoError)?;
    hash.hkdf_expand(secret, info, output)
}
