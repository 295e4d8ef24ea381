//! HPKE in base mode with HKDF-SHA256, composed from aws-lc-rs's primitives. Section numbers here
//! are those of RFC 9180.

mod kem;
#[cfg(test)]
mod tests;

pub(crate) use kem::{Kem, KemKey};

use super::{
    AeadKey, CipherSuite, CryptoError, HashAlgorithm, MacKey, NONCE_LEN, Provider, Secret,
    SecretVec,
};

const HKDF_SHA256: u16 = 1;
const MODE_BASE: u8 = 0;

/// Every AEAD here adds this much to a message.
pub(crate) const TAG_LEN: usize = 16;

/// The AEADs of section 7.3, with their identifiers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Aead {
    Aes128Gcm = 1,
    Aes256Gcm = 2,
    ChaCha20Poly1305 = 3,
}

impl Aead {
    pub(crate) const ALL: [Self; 3] = [Self::Aes128Gcm, Self::Aes256Gcm, Self::ChaCha20Poly1305];

    /// The identifiers of the KDF and of this AEAD.
    pub(crate) fn suite(self) -> [u16; 2] {
        [HKDF_SHA256, self as u16]
    }

    pub(crate) fn from_suite(suite: [u16; 2]) -> Option<Self> {
        Self::ALL.into_iter().find(|aead| aead.suite() == suite)
    }

    /// A TLS suite with the same cipher, and the length of its key.
    fn cipher(self) -> (CipherSuite, u16) {
        match self {
            Self::Aes128Gcm => (CipherSuite::Aes128GcmSha256, 16),
            Self::Aes256Gcm => (CipherSuite::Aes256GcmSha384, 32),
            Self::ChaCha20Poly1305 => (CipherSuite::ChaCha20Poly1305Sha256, 32),
        }
    }
}

/// The labelled derivations of section 4, under one `suite_id`.
struct Kdf<'a>(&'a [u8]);

impl Kdf<'_> {
    fn extract(&self, salt: &[u8], label: &[u8], input: &[u8]) -> Result<Secret, CryptoError> {
        let labeled = SecretVec::new([b"HPKE-v1", self.0, label, input].concat());
        MacKey::new(HashAlgorithm::Sha256, salt).mac(&labeled)
    }

    fn expand(
        &self,
        key: &Secret,
        label: &[u8],
        info: &[u8],
        len: u16,
    ) -> Result<Secret, CryptoError> {
        let labeled = [&len.to_be_bytes()[..], b"HPKE-v1", self.0, label, info].concat();
        let mut output = Secret::zeroed(len.into());
        HashAlgorithm::Sha256.hkdf_expand(key, &labeled, output.expose_mut())?;
        Ok(output)
    }
}

/// What the key schedule gives (section 5.1). Nothing here uses the exporter.
struct Context {
    aead: Aead,
    key: Secret,
    base_nonce: Secret,
}

impl Context {
    fn new(kem: Kem, aead: Aead, shared: &Secret, info: &[u8]) -> Result<Self, CryptoError> {
        let codes = [kem as u16, HKDF_SHA256, aead as u16].map(u16::to_be_bytes);
        let suite_id = [b"HPKE", codes.as_flattened()].concat();
        let kdf = Kdf(&suite_id);
        let psk_id_hash = kdf.extract(&[], b"psk_id_hash", &[])?;
        let info_hash = kdf.extract(&[], b"info_hash", info)?;
        let context = [&[MODE_BASE], psk_id_hash.expose(), info_hash.expose()].concat();
        let secret = kdf.extract(shared.expose(), b"secret", &[])?;
        Ok(Self {
            aead,
            key: kdf.expand(&secret, b"key", &context, aead.cipher().1)?,
            base_nonce: kdf.expand(&secret, b"base_nonce", &context, NONCE_LEN as u16)?,
        })
    }

    /// The key and the nonce of one message (section 5.2).
    fn for_message(&self, sequence: u8) -> Result<(AeadKey, [u8; NONCE_LEN]), CryptoError> {
        let mut nonce: [u8; NONCE_LEN] =
            self.base_nonce.expose().try_into().or(Err(CryptoError))?;
        nonce[NONCE_LEN - 1] ^= sequence;
        Ok((AeadKey::new(self.aead.cipher().0, self.key.expose())?, nonce))
    }
}

/// A sender's context. No nonce repeats, because the context cannot be cloned and its sequence
/// number only goes forward.
pub(crate) struct Sealer {
    context: Context,
    sequence: u8,
}

impl Sealer {
    /// Runs `SetupBaseS` (section 5.1.1), and gives `enc` with the context.
    pub(crate) fn new(
        kem: Kem,
        aead: Aead,
        recipient: &[u8],
        info: &[u8],
        provider: &dyn Provider,
    ) -> Result<(Vec<u8>, Self), CryptoError> {
        let (enc, shared) = kem.encapsulate(recipient, provider)?;
        Ok((enc, Self { context: Context::new(kem, aead, &shared, info)?, sequence: 0 }))
    }

    pub(crate) fn seal(&mut self, aad: &[u8], plaintext: &[u8]) -> Result<Vec<u8>, CryptoError> {
        let (key, nonce) = self.context.for_message(self.sequence)?;
        self.sequence = self.sequence.checked_add(1).ok_or(CryptoError)?;
        let mut sealed = Vec::new();
        key.seal_append(nonce, aad, plaintext, &[], &mut sealed)?;
        Ok(sealed)
    }
}

/// A recipient's context. The caller counts the messages, so that the context can be shared.
pub(crate) struct Opener(Context);

impl Opener {
    /// Runs `SetupBaseR` (section 5.1.1).
    pub(crate) fn new(
        key: &KemKey,
        aead: Aead,
        enc: &[u8],
        info: &[u8],
    ) -> Result<Self, CryptoError> {
        Context::new(key.kem(), aead, &key.decapsulate(enc)?, info).map(Self)
    }

    pub(crate) fn open(
        &self,
        sequence: u8,
        aad: &[u8],
        sealed: &[u8],
    ) -> Result<Vec<u8>, CryptoError> {
        let (key, nonce) = self.0.for_message(sequence)?;
        let (ciphertext, tag) = sealed.split_last_chunk::<TAG_LEN>().ok_or(CryptoError)?;
        let mut plaintext = vec![0; ciphertext.len()];
        key.open_into(nonce, aad, ciphertext, tag, &mut plaintext)?;
        Ok(plaintext)
    }
}
