//! Supplies a trace's randomness and ephemeral keys, and verifies under its RSA-1024 keys, which
//! aws-lc-rs refuses.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use aws_lc_rs::agreement::{Algorithm, PrivateKey};
use x509_parser::num_bigint::BigUint;

use crate::crypto::der::{self, Der};
use crate::crypto::{
    AwsLc, CryptoError, KeyError, Provider, PublicKey, SignatureError, SignatureScheme, sha256,
};

const LEN: usize = 128;
const HASH_LEN: usize = 32;

#[derive(Clone, Default)]
pub(super) struct TraceProvider(pub(super) Arc<Mutex<Script>>);

#[derive(Default)]
pub(super) struct Script {
    pub(super) randoms: VecDeque<Vec<u8>>,
    pub(super) private_keys: VecDeque<Vec<u8>>,
    pub(super) small_keys_verified: usize,
}

impl Provider for TraceProvider {
    /// A trace has no values for our ticket keys and their nonces, so those are really random.
    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), CryptoError> {
        match self.0.lock().unwrap().randoms.pop_front_if(|next| next.len() == buffer.len()) {
            Some(random) => buffer.copy_from_slice(&random),
            None => AwsLc.fill_random(buffer)?,
        }
        Ok(())
    }

    fn ephemeral_key(&self, curve: &'static Algorithm) -> Result<PrivateKey, CryptoError> {
        let private = self.0.lock().unwrap().private_keys.pop_front();
        Ok(PrivateKey::from_private_key(curve, &private.expect("the trace has a key here"))
            .unwrap())
    }

    fn check_key_size(&self, key: PublicKey<'_>) -> Result<(), KeyError> {
        if is_small(key) { Ok(()) } else { AwsLc.check_key_size(key) }
    }

    fn verify(
        &self,
        key: PublicKey<'_>,
        scheme: SignatureScheme,
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), SignatureError> {
        if !is_small(key) {
            return AwsLc.verify(key, scheme, message, signature);
        }
        if scheme != SignatureScheme::RsaPssRsaeSha256
            || !pss_verifies(key.bytes, message, signature)
        {
            return Err(SignatureError::Invalid);
        }
        self.0.lock().unwrap().small_keys_verified += 1;
        Ok(())
    }
}

fn is_small(key: PublicKey<'_>) -> bool {
    key.check_size() == Err(KeyError::RsaSize(8 * LEN))
}

/// RFC 8017 sections 8.1.2 and 9.1.2, with SHA-256.
fn pss_verifies(key: &[u8], message: &[u8], signature: &[u8]) -> bool {
    let mut numbers = Der(Der::only(der::SEQUENCE, key).unwrap());
    let mut number = || BigUint::from_bytes_be(numbers.take(der::INTEGER).unwrap());
    let (modulus, exponent) = (number(), number());
    let mut encoded = BigUint::from_bytes_be(signature).modpow(&exponent, &modulus).to_bytes_le();
    encoded.resize(LEN, 0);
    encoded.reverse();

    let (masked, hash) = encoded[..LEN - 1].split_at(LEN - 1 - HASH_LEN);
    let mask = (0u32..).flat_map(|counter| sha256([hash, &counter.to_be_bytes()]));
    let mut block: Vec<_> = masked.iter().zip(mask).map(|(byte, mask)| byte ^ mask).collect();
    block[0] &= 0x7f;
    let (padding, salt) = block.split_at(block.len() - HASH_LEN);
    signature.len() == LEN
        && encoded[0] < 0x80
        && encoded[LEN - 1] == 0xbc
        && matches!(padding, [zeros @ .., 1] if zeros.iter().all(|&byte| byte == 0))
        && sha256([&[0; 8][..], &sha256([message]), salt]) == hash
}
