//! Finite-field Diffie-Hellman (RFC 7919), which aws-lc-rs lacks.

mod primes;

use std::sync::OnceLock;

use crypto_bigint::modular::{BoxedMontyForm, BoxedMontyParams};
use crypto_bigint::{BoxedUint, Odd};
use zeroize::Zeroizing;

use crate::crypto::{CryptoError, Provider, SharedSecret};

const GENERATOR: u8 = 2;

pub(super) struct Field {
    prime_hex: &'static str,
    exponent_bits: u32,
    params: OnceLock<Option<BoxedMontyParams>>,
}

// RFC 7919 appendix A asks for exponents of at least 225, 275, 325, 375 and 400 bits.
pub(super) static FFDHE2048: Field = Field::new(primes::P2048, 256);
pub(super) static FFDHE3072: Field = Field::new(primes::P3072, 320);
pub(super) static FFDHE4096: Field = Field::new(primes::P4096, 384);
pub(super) static FFDHE6144: Field = Field::new(primes::P6144, 384);
pub(super) static FFDHE8192: Field = Field::new(primes::P8192, 448);

impl Field {
    const fn new(prime_hex: &'static str, exponent_bits: u32) -> Self {
        Self { prime_hex, exponent_bits, params: OnceLock::new() }
    }

    fn params(&self) -> Result<&BoxedMontyParams, CryptoError> {
        let params = self.params.get_or_init(|| {
            let prime = BoxedUint::from_str_radix_vartime(self.prime_hex, 16).ok()?;
            Odd::new(prime).into_option().map(BoxedMontyParams::new_vartime)
        });
        params.as_ref().ok_or(CryptoError)
    }
}

pub(super) struct FieldKey {
    params: &'static BoxedMontyParams,
    exponent: Zeroizing<BoxedUint>,
}

impl FieldKey {
    pub(super) fn generate(
        field: &'static Field,
        provider: &dyn Provider,
    ) -> Result<Self, CryptoError> {
        let mut exponent = Zeroizing::new(vec![0; field.exponent_bits as usize / 8]);
        provider.fill_random(&mut exponent)?;
        // The top bit keeps the exponent at its full length, and so above 1.
        exponent[0] |= 0x80;
        Self::from_exponent(field, &exponent)
    }

    fn from_exponent(field: &'static Field, exponent: &[u8]) -> Result<Self, CryptoError> {
        let exponent =
            BoxedUint::from_be_slice(exponent, field.exponent_bits).map_err(|_| CryptoError)?;
        Ok(Self { exponent: Zeroizing::new(exponent), params: field.params()? })
    }

    pub(super) fn public(&self) -> Vec<u8> {
        let generator = BoxedUint::zero_with_precision(self.params.bits_precision())
            .wrapping_add(BoxedUint::from(GENERATOR));
        self.raise(generator).to_vec()
    }

    /// Section 4.2.8.1: the peer's value is as long as the prime, and 1 < Y < p - 1.
    pub(super) fn agree(&self, peer: &[u8]) -> Result<SharedSecret, CryptoError> {
        let bits = self.params.bits_precision();
        if peer.len() != bits as usize / 8 {
            return Err(CryptoError);
        }
        let peer = BoxedUint::from_be_slice(peer, bits).map_err(|_| CryptoError)?;
        let one = BoxedUint::one();
        if peer <= one || peer >= self.params.modulus().wrapping_sub(&one) {
            return Err(CryptoError);
        }
        Ok(SharedSecret::concat(&[&self.raise(peer)]))
    }

    /// Exponentiates in constant time. The result keeps its leading zeros (section 7.4.1).
    fn raise(&self, base: BoxedUint) -> Zeroizing<Box<[u8]>> {
        let power = Zeroizing::new(BoxedMontyForm::new(base, self.params).pow(&self.exponent));
        Zeroizing::new(Zeroizing::new(power.retrieve()).to_be_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::test_hex::hex;
    use crate::crypto::{AwsLc, sha256};

    const FIELDS: [&Field; 5] = [&FFDHE2048, &FFDHE3072, &FFDHE4096, &FFDHE6144, &FFDHE8192];

    fn padded(field: &Field, value: u8) -> Vec<u8> {
        [vec![0; field.prime_hex.len() / 2 - 1], vec![value]].concat()
    }

    /// The hashes come from Python's `pow`, over primes built by RFC 7919's formula.
    #[test]
    fn matches_an_independent_exponentiation() {
        let hashes = [
            "ccc5d380b1b84e0df972ded5face7a08265580c886458e0dcb034d190fd51548",
            "4cec896ab575837d2e8e90abb53d0bb76d2b575c242be14b3fccf6040a2693b3",
            "acbcee33e7e555cafc9a189f51afdb814eb3dbb5ab601f608ef909b23f14c8e0",
            "ef61f894cb90f573a2f8939c6a69841f7a469cca09438ff629fba83dde7017f8",
            "ed8a5ad53eb63332d14ed6b409d17ea72cb9f9bf58f5664461c0069fb492101e",
        ];
        for (field, hash) in FIELDS.into_iter().zip(hashes) {
            let exponent = vec![0xa5; field.exponent_bits as usize / 8];
            let key = FieldKey::from_exponent(field, &exponent).unwrap();
            let public = key.public();
            let secret = key.agree(&public).unwrap();
            assert_eq!(sha256([&public[..], secret.expose()])[..], hex(hash));
        }
    }

    #[test]
    fn shares_and_secrets_keep_their_leading_zeros() {
        for field in FIELDS {
            let key = FieldKey::from_exponent(field, &[3]).unwrap();
            assert_eq!(key.public(), padded(field, 8));
            assert_eq!(key.agree(&padded(field, 5)).unwrap().expose(), padded(field, 125));
        }
    }

    #[test]
    fn only_values_between_one_and_p_minus_one_are_taken() {
        for field in FIELDS {
            let key = FieldKey::generate(field, &AwsLc).unwrap();
            let p_minus = |n| {
                let mut value = hex(field.prime_hex);
                *value.last_mut().unwrap() -= n;
                value
            };
            let above_p = vec![0xff; field.prime_hex.len() / 2];
            for peer in [padded(field, 0), padded(field, 1), p_minus(1), p_minus(0), above_p] {
                assert!(key.agree(&peer).is_err());
            }
            assert!(key.agree(&padded(field, 2)).is_ok());
            assert!(key.agree(&p_minus(2)).is_ok());
        }
    }
}
