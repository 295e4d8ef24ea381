//! For tests only: RSA-PSS under the 1024-bit keys of RFC 8448, which aws-lc-rs will not verify.

use std::cell::Cell;

use x509_parser::num_bigint::BigUint;

use super::SignatureScheme;
use super::der::{self, Der};
use crate::crypto::sha256;

const LEN: usize = 128;
const HASH_LEN: usize = 32;

thread_local! {
    static ALLOWED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, during which this thread accepts such keys.
pub(crate) fn with_rsa1024<T>(work: impl FnOnce() -> T) -> T {
    ALLOWED.set(true);
    let value = work();
    ALLOWED.set(false);
    value
}

pub(super) fn allows(bits: usize) -> bool {
    ALLOWED.get() && bits == 8 * LEN
}

/// RFC 8017 sections 8.1.2 and 9.1.2, with SHA-256.
pub(super) fn verifies(
    key: &[u8],
    scheme: SignatureScheme,
    message: &[u8],
    signature: &[u8],
) -> bool {
    if scheme != SignatureScheme::RsaPssRsaeSha256 || !allows(8 * signature.len()) {
        return false;
    }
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
    encoded[0] < 0x80
        && encoded[LEN - 1] == 0xbc
        && matches!(padding, [zeros @ .., 1] if zeros.iter().all(|&byte| byte == 0))
        && sha256([&[0; 8][..], &sha256([message]), salt]) == hash
}
