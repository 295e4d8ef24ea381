//! Finite-field Diffie-Hellman (RFC 7919), which aws-lc-rs lacks.

mod primes;

use std::sync::OnceLock;

use crypto_bigint::modular::{BoxedMontyForm, BoxedMontyParams};
use crypto_bigint::{BoxedUint, Odd};
use zeroize::Zeroizing;

use super::SharedSecret;
use crate::crypto::{CryptoError, fill_random};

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
    pub(super) fn generate(field: &'static Field) -> Result<Self, CryptoError> {
        let mut exponent = Zeroizing::new(vec![0; field.exponent_bits as usize / 8]);
        fill_random(&mut exponent)?;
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
