//! The RFC's constructions over aws-lc-rs.

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, RsaKeyPair, VerificationAlgorithm};
use aws_lc_rs::{agreement, digest, hkdf, hmac};
use rcgen::SigningKey;

use super::body::{number, vector};
use super::{CertificateVerify, content, group, scheme, suite, version};
use crate::pki::{Credential, KeyType};

pub(super) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("system randomness");
    bytes
}

/// A suite's algorithms. One that is unknown runs as AES-128-GCM, so that it can still be sent.
#[derive(Clone, Copy)]
pub(super) struct Suite(pub(super) u16);

impl Suite {
    fn hkdf(self) -> hkdf::Algorithm {
        if self.0 == suite::AES_256_GCM { hkdf::HKDF_SHA384 } else { hkdf::HKDF_SHA256 }
    }

    fn aead(self) -> &'static aead::Algorithm {
        match self.0 {
            suite::AES_256_GCM => &aead::AES_256_GCM,
            suite::CHACHA20_POLY1305 => &aead::CHACHA20_POLY1305,
            _ => &aead::AES_128_GCM,
        }
    }

    pub(super) fn hash(self, data: &[u8]) -> Vec<u8> {
        digest::digest(self.hkdf().hmac_algorithm().digest_algorithm(), data).as_ref().to_vec()
    }

    pub(super) fn hash_len(self) -> usize {
        self.hkdf().hmac_algorithm().digest_algorithm().output_len()
    }

    pub(super) fn zeros(self) -> Vec<u8> {
        vec![0; self.hash_len()]
    }

    /// HMAC, which is also HKDF-Extract with the salt as the key.
    fn hmac(self, key: &[u8], data: &[u8]) -> Vec<u8> {
        hmac::sign(&hmac::Key::new(self.hkdf().hmac_algorithm(), key), data).as_ref().to_vec()
    }

    /// HKDF-Expand-Label (section 7.1).
    pub(super) fn expand(self, secret: &[u8], label: &str, context: &[u8], len: usize) -> Vec<u8> {
        struct Len(usize);
        impl hkdf::KeyType for Len {
            fn len(&self) -> usize {
                self.0
            }
        }
        let label = format!("tls13 {label}");
        let info = [number(len as u16), vector(1, label.as_bytes()), vector(1, context)].concat();
        let mut output = vec![0; len];
        hkdf::Prk::new_less_safe(self.hkdf(), secret)
            .expand(&[&info], Len(len))
            .and_then(|okm| okm.fill(&mut output))
            .expect("a length that HKDF can give");
        output
    }

    /// Derive-Secret (section 7.1).
    pub(super) fn derive(self, secret: &[u8], label: &str, messages: &[u8]) -> Vec<u8> {
        self.expand(secret, label, &self.hash(messages), self.hash_len())
    }

    pub(super) fn early_secret(self, psk: Option<&[u8]>) -> Vec<u8> {
        self.hmac(&self.zeros(), psk.unwrap_or(&self.zeros()))
    }

    /// The handshake secret from the early one, or the master secret from that.
    pub(super) fn next_secret(self, secret: &[u8], input: Option<&[u8]>) -> Vec<u8> {
        self.hmac(&self.derive(secret, "derived", &[]), input.unwrap_or(&self.zeros()))
    }

    /// A Finished value or a binder (section 4.4.4).
    pub(super) fn finished(self, base_key: &[u8], messages: &[u8]) -> Vec<u8> {
        self.hmac(&self.expand(base_key, "finished", &[], self.hash_len()), &self.hash(messages))
    }
}

/// One direction's protection under one traffic secret (sections 5.2 and 5.3).
pub(super) struct Cipher {
    pub(super) secret: Vec<u8>,
    suite: Suite,
    key: LessSafeKey,
    iv: Vec<u8>,
    sequence: u64,
}

impl Cipher {
    pub(super) fn new(suite: Suite, secret: Vec<u8>) -> Self {
        let key = suite.expand(&secret, "key", &[], suite.aead().key_len());
        let key = LessSafeKey::new(UnboundKey::new(suite.aead(), &key).expect("the key's length"));
        Self { iv: suite.expand(&secret, "iv", &[], 12), secret, suite, key, sequence: 0 }
    }

    /// Section 7.2.
    pub(super) fn update(&mut self) {
        let next = self.suite.expand(&self.secret, "traffic upd", &[], self.suite.hash_len());
        *self = Self::new(self.suite, next);
    }

    fn nonce(&self) -> Nonce {
        let sequence = u128::from(self.sequence).to_be_bytes();
        Nonce::assume_unique_for_key(std::array::from_fn(|i| self.iv[i] ^ sequence[4 + i]))
    }

    /// The whole record for this TLSInnerPlaintext.
    pub(super) fn seal(&mut self, mut inner: Vec<u8>) -> Vec<u8> {
        let len = u16::try_from(inner.len() + self.suite.aead().tag_len()).expect("under 64 KiB");
        let header =
            [vec![content::APPLICATION_DATA], number(version::TLS12), number(len)].concat();
        let aad = Aad::from(&header);
        self.key.seal_in_place_append_tag(self.nonce(), aad, &mut inner).expect("sealing");
        self.sequence += 1;
        [header, inner].concat()
    }

    /// The TLSInnerPlaintext of a whole record. A failure leaves the sequence number alone.
    pub(super) fn open(&mut self, record: &[u8]) -> Option<Vec<u8>> {
        let mut inner = record[5..].to_vec();
        let len =
            self.key.open_in_place(self.nonce(), Aad::from(&record[..5]), &mut inner).ok()?.len();
        inner.truncate(len);
        self.sequence += 1;
        Some(inner)
    }
}

pub(super) struct KeyShare(agreement::PrivateKey);

impl KeyShare {
    pub(super) fn generate(group: u16) -> Option<Self> {
        let algorithm = match group {
            group::X25519 => &agreement::X25519,
            group::P256 => &agreement::ECDH_P256,
            group::P384 => &agreement::ECDH_P384,
            group::P521 => &agreement::ECDH_P521,
            _ => return None,
        };
        agreement::PrivateKey::generate(algorithm).ok().map(Self)
    }

    pub(super) fn public(&self) -> Vec<u8> {
        self.0.compute_public_key().expect("a public key").as_ref().to_vec()
    }

    pub(super) fn agree(&self, theirs: &[u8]) -> Option<Vec<u8>> {
        let theirs = agreement::UnparsedPublicKey::new(self.0.algorithm(), theirs);
        agreement::agree(&self.0, theirs, (), |secret| Ok(secret.to_vec())).ok()
    }
}

/// The schemes that the peer offers, and how it checks each.
pub(super) static VERIFIERS: [(u16, &dyn VerificationAlgorithm); 10] = [
    (scheme::ECDSA_P256, &signature::ECDSA_P256_SHA256_ASN1),
    (scheme::ECDSA_P384, &signature::ECDSA_P384_SHA384_ASN1),
    (scheme::ECDSA_P521, &signature::ECDSA_P521_SHA512_ASN1),
    (scheme::ED25519, &signature::ED25519),
    (scheme::RSA_PSS_RSAE_SHA256, &signature::RSA_PSS_2048_8192_SHA256),
    (scheme::RSA_PSS_RSAE_SHA384, &signature::RSA_PSS_2048_8192_SHA384),
    (scheme::RSA_PSS_RSAE_SHA512, &signature::RSA_PSS_2048_8192_SHA512),
    (scheme::ML_DSA_44, &signature::ML_DSA_44),
    (scheme::ML_DSA_65, &signature::ML_DSA_65),
    (scheme::ML_DSA_87, &signature::ML_DSA_87),
];

pub(super) fn verify(certificate: &[u8], content: &[u8], proof: &CertificateVerify) -> bool {
    let scheme = match proof.scheme {
        // The rsa_pss_pss schemes differ only in how the certificate labels the key.
        pss @ 0x0809..=0x080b => pss - 5,
        other => other,
    };
    let verifier = VERIFIERS.iter().find(|(known, _)| *known == scheme);
    verifier.zip(crate::der::public_key(certificate)).is_some_and(|((_, algorithm), key)| {
        signature::UnparsedPublicKey::new(*algorithm, key).verify(content, &proof.signature).is_ok()
    })
}

pub(super) fn sign(signer: &Credential, scheme: Option<u16>, content: &[u8]) -> CertificateVerify {
    let scheme = scheme.unwrap_or(match signer.key_type() {
        KeyType::P256 => scheme::ECDSA_P256,
        KeyType::P384 => scheme::ECDSA_P384,
        KeyType::P521 => scheme::ECDSA_P521,
        KeyType::Ed25519 => scheme::ED25519,
        KeyType::Rsa2048 => scheme::RSA_PSS_RSAE_SHA256,
        KeyType::MlDsa44 => scheme::ML_DSA_44,
        KeyType::MlDsa65 => scheme::ML_DSA_65,
        KeyType::MlDsa87 => scheme::ML_DSA_87,
    });
    let padding = match (signer.key_type(), scheme) {
        (KeyType::Rsa2048, scheme::RSA_PSS_RSAE_SHA256 | scheme::RSA_PSS_PSS_SHA256) => {
            &signature::RSA_PSS_SHA256
        }
        (KeyType::Rsa2048, scheme::RSA_PSS_RSAE_SHA384) => &signature::RSA_PSS_SHA384,
        (KeyType::Rsa2048, scheme::RSA_PSS_RSAE_SHA512) => &signature::RSA_PSS_SHA512,
        _ => {
            let signature = signer.key.sign(content).expect("signing");
            return CertificateVerify { scheme, signature };
        }
    };
    let key = RsaKeyPair::from_pkcs8(signer.key.serialized_der()).expect("an RSA key");
    let mut signature = vec![0; key.public_modulus_len()];
    key.sign(padding, &SystemRandom::new(), content, &mut signature).expect("signing");
    CertificateVerify { scheme, signature }
}
