//! Sealing and opening under one key.

#[cfg(feature = "ccm")]
mod ccm;
#[cfg(test)]
mod tests;

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};

#[cfg(feature = "ccm")]
use self::ccm::CcmKey;
use super::{CipherSuite, CryptoError};

pub(crate) const NONCE_LEN: usize = 12;

/// An expanded AEAD key, kept on the heap and wiped on drop.
///
/// The caller must never seal twice with one nonce.
pub(crate) struct AeadKey(Backend);

enum Backend {
    AwsLc(LessSafeKey),
    #[cfg(feature = "ccm")]
    Ccm(Box<CcmKey>),
}

impl AeadKey {
    pub(crate) fn new(suite: CipherSuite, key: &[u8]) -> Result<Self, CryptoError> {
        let aws_lc =
            |algorithm| UnboundKey::new(algorithm, key).map(LessSafeKey::new).map(Backend::AwsLc);
        Ok(Self(match suite {
            CipherSuite::Aes128GcmSha256 => aws_lc(&aead::AES_128_GCM)?,
            CipherSuite::Aes256GcmSha384 => aws_lc(&aead::AES_256_GCM)?,
            CipherSuite::ChaCha20Poly1305Sha256 => aws_lc(&aead::CHACHA20_POLY1305)?,
            #[cfg(feature = "ccm")]
            CipherSuite::Aes128CcmSha256 => Backend::Ccm(CcmKey::with_full_tag(key)?),
            #[cfg(feature = "ccm")]
            CipherSuite::Aes128Ccm8Sha256 => Backend::Ccm(CcmKey::with_short_tag(key)?),
        }))
    }

    /// AES-256-GCM-SIV, which allows 2^64 random nonces for messages of our sizes (RFC 8452 section
    /// 9). Such a key seals only in place.
    pub(crate) fn for_random_nonces(key: &[u8]) -> Result<Self, CryptoError> {
        let key = UnboundKey::new(&aead::AES_256_GCM_SIV, key)?;
        Ok(Self(Backend::AwsLc(LessSafeKey::new(key))))
    }

    /// Appends the encryption of `plaintext || trailer` to `out`, and then the tag.
    /// On failure nothing is appended.
    #[inline]
    pub(crate) fn seal_append(
        &self,
        nonce: [u8; NONCE_LEN],
        aad: &[u8],
        plaintext: &[u8],
        trailer: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), CryptoError> {
        match &self.0 {
            Backend::AwsLc(key) => {
                let nonce = Nonce::assume_unique_for_key(nonce);
                Ok(key.seal_out_of_place_append(nonce, Aad::from(aad), plaintext, trailer, out)?)
            }
            #[cfg(feature = "ccm")]
            Backend::Ccm(key) => {
                // Growing later would leave a copy of the plaintext in freed memory.
                out.reserve(plaintext.len() + trailer.len() + key.tag_len());
                let start = out.len();
                out.extend_from_slice(plaintext);
                out.extend_from_slice(trailer);
                self.seal_in_place(nonce, aad, out, start)
            }
        }
    }

    /// Encrypts `out[start..]` and appends the tag. On failure `out[start..]` is wiped and
    /// removed, so that plaintext cannot be sent by mistake.
    pub(crate) fn seal_in_place(
        &self,
        nonce: [u8; NONCE_LEN],
        aad: &[u8],
        out: &mut Vec<u8>,
        start: usize,
    ) -> Result<(), CryptoError> {
        let text = out.get_mut(start..).ok_or(CryptoError)?;
        let sealed = match &self.0 {
            Backend::AwsLc(key) => {
                let nonce = Nonce::assume_unique_for_key(nonce);
                key.seal_in_place_separate_tag(nonce, Aad::from(aad), text)
                    .map(|tag| out.extend_from_slice(tag.as_ref()))
                    .map_err(CryptoError::from)
            }
            #[cfg(feature = "ccm")]
            Backend::Ccm(key) => {
                key.seal(nonce, aad, text).map(|tag| out.extend_from_slice(&tag[..key.tag_len()]))
            }
        };
        sealed.inspect_err(|_| {
            out[start..].fill(0);
            out.truncate(start);
        })
    }

    /// Decrypts `text` where it lies. On failure `text` is zeroed.
    pub(crate) fn open_in_place(
        &self,
        nonce: [u8; NONCE_LEN],
        aad: &[u8],
        text: &mut [u8],
        tag: &[u8],
    ) -> Result<(), CryptoError> {
        let opened = match &self.0 {
            Backend::AwsLc(key) => {
                let nonce = Nonce::assume_unique_for_key(nonce);
                key.open_in_place_separate_tag(nonce, Aad::from(aad), tag, text)
                    .map(drop)
                    .map_err(CryptoError::from)
            }
            #[cfg(feature = "ccm")]
            Backend::Ccm(key) => key.open(nonce, aad, text, tag),
        };
        opened.inspect_err(|_| text.fill(0))
    }

    /// Decrypts `ciphertext` into `out`, which must be as long. On failure `out` is zeroed.
    #[inline]
    pub(crate) fn open_into(
        &self,
        nonce: [u8; NONCE_LEN],
        aad: &[u8],
        ciphertext: &[u8],
        tag: &[u8],
        out: &mut [u8],
    ) -> Result<(), CryptoError> {
        let opened = match &self.0 {
            Backend::AwsLc(key) => {
                let nonce = Nonce::assume_unique_for_key(nonce);
                key.open_separate_gather(nonce, Aad::from(aad), ciphertext, tag, out)
                    .map_err(CryptoError::from)
            }
            #[cfg(feature = "ccm")]
            Backend::Ccm(_) if out.len() != ciphertext.len() => Err(CryptoError),
            #[cfg(feature = "ccm")]
            Backend::Ccm(key) => {
                out.copy_from_slice(ciphertext);
                key.open(nonce, aad, out, tag)
            }
        };
        opened.inspect_err(|_| out.fill(0))
    }
}
