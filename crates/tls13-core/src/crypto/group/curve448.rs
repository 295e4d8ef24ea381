//! X448 (RFC 7748), which aws-lc-rs lacks.

use x448::{PublicKey, StaticSecret};
use zeroize::Zeroizing;

use crate::crypto::{CryptoError, Provider, SharedSecret, constant_time_eq};

const LEN: usize = 56;

/// `StaticSecret` is the crate's one type that takes our random bytes. The secret is wiped on drop.
pub(super) struct X448Key(StaticSecret);

impl X448Key {
    pub(super) fn generate(provider: &dyn Provider) -> Result<Self, CryptoError> {
        let mut private = Zeroizing::new([0; LEN]);
        provider.fill_random(&mut *private)?;
        Ok(Self(StaticSecret::from(*private)))
    }

    pub(super) fn public(&self) -> Vec<u8> {
        PublicKey::from(&self.0).as_bytes().to_vec()
    }

    pub(super) fn agree(&self, peer: &[u8]) -> Result<SharedSecret, CryptoError> {
        let peer = PublicKey::from_bytes_unchecked(peer).ok_or(CryptoError)?;
        let secret = self.0.diffie_hellman(&peer);
        // Every encoding of every point of small order gives an all-zero secret (section 7.4.2).
        if constant_time_eq(secret.as_bytes(), &[0; LEN]) {
            return Err(CryptoError);
        }
        Ok(SharedSecret::concat(&[secret.as_bytes()]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::AwsLc;
    use crate::crypto::test_hex::hex;

    #[test]
    fn matches_rfc_7748_section_6_2() {
        let [private, public, peer, secret] = [
            "9a8f4925d1519f5775cf46b04b5800d4ee9ee8bae8bc5565d498c28dd9c9baf574\
             a9419744897391006382a6f127ab1d9ac2d8c0a598726b",
            "9b08f7cc31b7e3e67d22d5aea121074a273bd2b83de09c63faa73d2c22c5d9bbc8\
             36647241d953d40c5b12da88120d53177f80e532c41fa0",
            "3eb7a829b0cd20f5bcfc0b599b6feccf6da4627107bdb0d4f345b43027d8b972fc\
             3e34fb4232a13ca706dcb57aec3dae07bdc1c67bf33609",
            "07fff4181ac6cc95ec1c16a94a0f74d12da232ce40a77552281d282bb60c0b56fd\
             2464c335543936521c24403085d59a449a5037514a879d",
        ]
        .map(hex);
        let key = X448Key(StaticSecret::from(<[u8; LEN]>::try_from(private).unwrap()));
        assert_eq!(key.public(), public);
        assert_eq!(key.agree(&peer).unwrap().expose(), secret);
    }

    #[test]
    fn points_of_small_order_are_refused_even_when_unreduced() {
        // Little-endian, around p = 2^448 - 2^224 - 1.
        let mut p = [0xff; LEN];
        p[28] = 0xfe;
        let mut p_minus_one = p;
        p_minus_one[0] = 0xfe;
        let mut p_plus_one = [0xff; LEN];
        p_plus_one[..28].fill(0);
        let mut one = [0; LEN];
        one[0] = 1;
        for point in [[0; LEN], one, p_minus_one, p, p_plus_one] {
            assert!(X448Key::generate(&AwsLc).unwrap().agree(&point).is_err(), "{point:02x?}");
        }
    }
}
