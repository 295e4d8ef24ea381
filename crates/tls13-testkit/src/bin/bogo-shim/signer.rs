//! A private key that is held outside the library.

use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self as lc, EcdsaKeyPair, Ed25519KeyPair, PqdsaKeyPair, RsaKeyPair};
use rustls_pki_types::PrivatePkcs8KeyDer;
use tokio_tls13::{BoxError, SignatureScheme, Signer};

use crate::hooks::{Observed, stall_if};

pub struct ShimSigner {
    pub key: PrivatePkcs8KeyDer<'static>,
    /// Empty allows all that fit the key.
    pub schemes: Vec<u16>,
    pub index: i32,
    pub is_slow: bool,
    pub observed: Arc<Observed>,
}

impl Signer for ShimSigner {
    async fn sign(&self, scheme: SignatureScheme, message: &[u8]) -> Result<Vec<u8>, BoxError> {
        stall_if(self.is_slow).await;
        self.observed.signed_with.set(self.index).expect("one signature in a handshake");
        Ok(sign(self.key.secret_pkcs8_der(), scheme, message).expect("a scheme that fits the key"))
    }

    fn supports(&self, scheme: SignatureScheme) -> bool {
        self.schemes.is_empty() || self.schemes.contains(&scheme.code())
    }
}

fn sign(key: &[u8], scheme: SignatureScheme, message: &[u8]) -> Result<Vec<u8>, BoxError> {
    let random = SystemRandom::new();
    let ecdsa = |algorithm| {
        Ok(EcdsaKeyPair::from_pkcs8(algorithm, key)?.sign(&random, message)?.as_ref().to_vec())
    };
    let rsa = |padding: &'static dyn lc::RsaEncoding| {
        let key = RsaKeyPair::from_pkcs8(key)?;
        let mut signature = vec![0; key.public_modulus_len()];
        key.sign(padding, &random, message, &mut signature)?;
        Ok(signature)
    };
    let ml_dsa = |algorithm: &'static lc::PqdsaSigningAlgorithm| {
        let mut signature = vec![0; algorithm.signature_len()];
        PqdsaKeyPair::from_pkcs8(algorithm, key)?.sign(message, &mut signature)?;
        Ok(signature)
    };
    match scheme {
        SignatureScheme::EcdsaSecp256r1Sha256 => ecdsa(&lc::ECDSA_P256_SHA256_ASN1_SIGNING),
        SignatureScheme::EcdsaSecp384r1Sha384 => ecdsa(&lc::ECDSA_P384_SHA384_ASN1_SIGNING),
        SignatureScheme::EcdsaSecp521r1Sha512 => ecdsa(&lc::ECDSA_P521_SHA512_ASN1_SIGNING),
        SignatureScheme::Ed25519 => {
            Ok(Ed25519KeyPair::from_pkcs8(key)?.sign(message).as_ref().into())
        }
        SignatureScheme::RsaPssRsaeSha256 => rsa(&lc::RSA_PSS_SHA256),
        SignatureScheme::RsaPssRsaeSha384 => rsa(&lc::RSA_PSS_SHA384),
        SignatureScheme::RsaPssRsaeSha512 => rsa(&lc::RSA_PSS_SHA512),
        SignatureScheme::MlDsa44 => ml_dsa(&lc::ML_DSA_44_SIGNING),
        SignatureScheme::MlDsa65 => ml_dsa(&lc::ML_DSA_65_SIGNING),
        SignatureScheme::MlDsa87 => ml_dsa(&lc::ML_DSA_87_SIGNING),
        other => Err(format!("the runner has no key for {other}").into()),
    }
}
