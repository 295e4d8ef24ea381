//! Private keys that are held in this process.

use aws_lc_rs::digest;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    self as backend, EcdsaKeyPair, Ed25519KeyPair, KeyPair, PqdsaKeyPair, RsaKeyPair,
};
use rustls_pki_types::{PrivateKeyDer, alg_id};

use super::der::{self, Der};
#[cfg(feature = "curve448")]
use super::ed448::Ed448KeyPair;
use super::public_key::check_rsa_numbers;
use super::{KeyError, KeyKind, SignatureScheme};
use crate::crypto::CryptoError;

/// A private key. The library that holds the secret wipes it on drop.
pub(crate) struct SigningKey {
    pair: Pair,
    spki: Vec<u8>,
}

enum Pair {
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
    #[cfg(feature = "curve448")]
    Ed448(Ed448KeyPair),
    Rsa(RsaKeyPair),
    MlDsa(PqdsaKeyPair),
}

impl SigningKey {
    pub(crate) fn parse(key: &PrivateKeyDer<'_>) -> Result<Self, KeyError> {
        match key {
            PrivateKeyDer::Pkcs1(_) => Self::rsa(&alg_id::RSA_ENCRYPTION, key.secret_der()),
            PrivateKeyDer::Sec1(_) => Self::ecdsa(key.secret_der()).ok_or(KeyError::Curve),
            _ => Self::pkcs8(key.secret_der()),
        }
    }

    fn pkcs8(document: &[u8]) -> Result<Self, KeyError> {
        let mut fields = Der(Der(document).take(der::SEQUENCE).ok_or(KeyError::Malformed)?);
        let (Some(_version), Some(algorithm), Some(inner)) =
            (fields.take(der::INTEGER), fields.take(der::SEQUENCE), fields.take(der::OCTET_STRING))
        else {
            return Err(KeyError::Malformed);
        };
        let ml_dsa = |parameters| PqdsaKeyPair::from_pkcs8(parameters, document).map(Pair::MlDsa);
        let pair = match KeyKind::of(algorithm) {
            // aws-lc also knows the supported curves by their explicit parameters.
            Err(KeyError::Curve) => return Self::ecdsa(document).ok_or(KeyError::Curve),
            Err(error) => return Err(error),
            Ok(KeyKind::P256 | KeyKind::P384 | KeyKind::P521) => {
                return Self::ecdsa(document).ok_or(KeyError::Malformed);
            }
            // The PKCS#1 key inside is the same under both labels.
            Ok(KeyKind::Rsa | KeyKind::RsaPss(_)) => return Self::rsa(algorithm, inner),
            Ok(KeyKind::Ed25519) => Ed25519KeyPair::from_pkcs8(document).map(Pair::Ed25519),
            #[cfg(feature = "curve448")]
            Ok(KeyKind::Ed448) => {
                let pair = Ed448KeyPair::parse(inner).ok_or(KeyError::Malformed)?;
                Ok(Pair::Ed448(pair))
            }
            Ok(KeyKind::MlDsa44) => ml_dsa(&backend::ML_DSA_44_SIGNING),
            Ok(KeyKind::MlDsa65) => ml_dsa(&backend::ML_DSA_65_SIGNING),
            Ok(KeyKind::MlDsa87) => ml_dsa(&backend::ML_DSA_87_SIGNING),
        };
        Ok(Self::new(algorithm, pair.or(Err(KeyError::Malformed))?))
    }

    fn rsa(algorithm: &[u8], pkcs1: &[u8]) -> Result<Self, KeyError> {
        let mut numbers = Der(Der(pkcs1).take(der::SEQUENCE).ok_or(KeyError::Malformed)?);
        // RFC 8017 appendix A.1.2: version 1 marks a key with further primes.
        if numbers.take(der::INTEGER).ok_or(KeyError::Malformed)? == [1] {
            return Err(KeyError::RsaPrimes);
        }
        check_rsa_numbers(numbers)?;
        let pair = RsaKeyPair::from_der(pkcs1).or(Err(KeyError::Malformed))?;
        Ok(Self::new(algorithm, Pair::Rsa(pair)))
    }

    fn ecdsa(pkcs8_or_sec1: &[u8]) -> Option<Self> {
        let curves = [
            (alg_id::ECDSA_P256, &backend::ECDSA_P256_SHA256_ASN1_SIGNING),
            (alg_id::ECDSA_P384, &backend::ECDSA_P384_SHA384_ASN1_SIGNING),
            (alg_id::ECDSA_P521, &backend::ECDSA_P521_SHA512_ASN1_SIGNING),
        ];
        curves.into_iter().find_map(|(algorithm, curve)| {
            let pair = EcdsaKeyPair::from_private_key_der(curve, pkcs8_or_sec1).ok()?;
            Some(Self::new(&algorithm, Pair::Ecdsa(pair)))
        })
    }

    fn new(algorithm: &[u8], pair: Pair) -> Self {
        let public = match &pair {
            Pair::Ecdsa(pair) => pair.public_key().as_ref(),
            Pair::Ed25519(pair) => pair.public_key().as_ref(),
            #[cfg(feature = "curve448")]
            Pair::Ed448(pair) => pair.public_key(),
            Pair::Rsa(pair) => pair.public_key().as_ref(),
            Pair::MlDsa(pair) => pair.public_key().as_ref(),
        };
        let algorithm = der::encode(der::SEQUENCE, &[algorithm]);
        let public = der::encode(der::BIT_STRING, &[&[0], public]);
        Self { spki: der::encode(der::SEQUENCE, &[&algorithm, &public]), pair }
    }

    /// The public half, as a SubjectPublicKeyInfo.
    pub(crate) fn spki(&self) -> &[u8] {
        &self.spki
    }

    /// Signs with `scheme`, which the caller takes from [`KeyKind::schemes`].
    pub(crate) fn sign(
        &self,
        scheme: SignatureScheme,
        message: &[u8],
    ) -> Result<Vec<u8>, CryptoError> {
        use SignatureScheme as S;
        match &self.pair {
            Pair::Ecdsa(pair) => {
                // Given the message, aws-lc would make and copy contexts just to hash it.
                let hash = digest::digest(pair.algorithm().digest_algorithm(), message);
                Ok(pair.sign_digest(&hash)?.as_ref().to_vec())
            }
            Pair::Ed25519(pair) => Ok(pair.try_sign(message)?.as_ref().to_vec()),
            #[cfg(feature = "curve448")]
            Pair::Ed448(pair) => Ok(pair.sign(message)),
            Pair::Rsa(pair) => {
                let padding = match scheme {
                    S::RsaPssRsaeSha256 | S::RsaPssPssSha256 => &backend::RSA_PSS_SHA256,
                    S::RsaPssRsaeSha384 | S::RsaPssPssSha384 => &backend::RSA_PSS_SHA384,
                    S::RsaPssRsaeSha512 | S::RsaPssPssSha512 => &backend::RSA_PSS_SHA512,
                    _ => return Err(CryptoError),
                };
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(padding, &SystemRandom::new(), message, &mut signature)?;
                Ok(signature)
            }
            Pair::MlDsa(pair) => {
                let mut signature = vec![0; pair.algorithm().signature_len()];
                pair.sign(message, &mut signature)?;
                Ok(signature)
            }
        }
    }
}
