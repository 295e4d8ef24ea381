//! The two hashes of TLS 1.3, and HMAC over them.

use std::ops::Deref;

use aws_lc_rs::{digest, hkdf, hmac};

use super::{CryptoError, Secret};

/// The hash behind a cipher suite or a pre-shared key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HashAlgorithm {
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
}

impl HashAlgorithm {
    pub(crate) const fn len(self) -> usize {
        match self {
            Self::Sha256 => 32,
            Self::Sha384 => 48,
        }
    }

    pub(crate) fn digest(self, data: &[u8]) -> Digest {
        Digest(digest::digest(self.backend(), data))
    }

    /// HKDF-Expand, filling `output`.
    pub(crate) fn hkdf_expand(
        self,
        secret: &Secret,
        info: &[u8],
        output: &mut [u8],
    ) -> Result<(), CryptoError> {
        struct Length(usize);
        impl hkdf::KeyType for Length {
            fn len(&self) -> usize {
                self.0
            }
        }
        let algorithm = match self {
            Self::Sha256 => hkdf::HKDF_SHA256,
            Self::Sha384 => hkdf::HKDF_SHA384,
        };
        let key = hkdf::Prk::new_less_safe(algorithm, secret.expose());
        Ok(key.expand(&[info], Length(output.len()))?.fill(output)?)
    }

    fn backend(self) -> &'static digest::Algorithm {
        match self {
            Self::Sha256 => &digest::SHA256,
            Self::Sha384 => &digest::SHA384,
        }
    }
}

/// SHA-256 over the concatenation of `parts`.
pub(crate) fn sha256<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> [u8; 32] {
    let mut context = digest::Context::new(&digest::SHA256);
    parts.into_iter().for_each(|part| context.update(part));
    let mut output = [0; 32];
    output.copy_from_slice(context.finish().as_ref());
    output
}

/// A hash value, which is not secret.
#[derive(Clone, Copy)]
pub(crate) struct Digest(digest::Digest);

impl Deref for Digest {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0.as_ref()
    }
}

/// A running hash.
#[derive(Clone)]
pub(crate) struct Hasher(digest::Context);

impl Hasher {
    pub(crate) fn new(hash: HashAlgorithm) -> Self {
        Self(digest::Context::new(hash.backend()))
    }

    pub(crate) fn update(&mut self, data: &[u8]) {
        self.0.update(data);
    }

    pub(crate) fn finish(self) -> Digest {
        Digest(self.0.finish())
    }
}

/// An HMAC key that is set up once and used many times. aws-lc wipes it on drop.
pub(crate) struct MacKey(hmac::Key);

impl MacKey {
    pub(crate) fn new(hash: HashAlgorithm, key: &[u8]) -> Self {
        let algorithm = match hash {
            HashAlgorithm::Sha256 => hmac::HMAC_SHA256,
            HashAlgorithm::Sha384 => hmac::HMAC_SHA384,
        };
        Self(hmac::Key::new(algorithm, key))
    }

    pub(crate) fn mac(&self, message: &[u8]) -> Result<Secret, CryptoError> {
        let mut tag = Secret::zeroed(self.0.algorithm().tag_len());
        hmac::sign_to_buffer(&self.0, message, tag.expose_mut())?;
        Ok(tag)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sha256_is_the_same_however_its_input_is_cut() {
        const THREE_BLOCKS: usize = 3 * 64;
        let input: Vec<u8> = (0..=u8::MAX).cycle().take(2 * THREE_BLOCKS + 2).collect();
        for whole in (0..=input.len()).map(|len| &input[..len]) {
            let expected = digest::digest(&digest::SHA256, whole);
            for part_len in [1, 7, THREE_BLOCKS, THREE_BLOCKS + 1] {
                let parts = whole.chunks(part_len).flat_map(|part| [part, &[]]);
                assert_eq!(sha256(parts), expected.as_ref(), "{} by {part_len}", whole.len());
            }
        }
    }
}
