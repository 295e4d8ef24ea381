//! The Diffie-Hellman key of any classical group.

use super::Group;
use super::curve::{self, CurveKey};
#[cfg(feature = "curve448")]
use super::curve448::X448Key;
#[cfg(feature = "ffdhe")]
use super::ffdhe::{self, FieldKey};
use crate::crypto::{CryptoError, Provider, SharedSecret};

pub(super) enum ClassicalKey {
    Curve(CurveKey),
    #[cfg(feature = "curve448")]
    X448(X448Key),
    #[cfg(feature = "ffdhe")]
    Field(FieldKey),
}

impl ClassicalKey {
    pub(super) fn generate(group: Group, provider: &dyn Provider) -> Result<Self, CryptoError> {
        let on_curve = |curve| CurveKey::generate(curve, provider).map(Self::Curve);
        #[cfg(feature = "ffdhe")]
        let in_field = |field| FieldKey::generate(field, provider).map(Self::Field);
        match group {
            Group::X25519 => on_curve(&curve::X25519),
            Group::Secp256r1 => on_curve(&curve::P256),
            Group::Secp384r1 => on_curve(&curve::P384),
            Group::Secp521r1 => on_curve(&curve::P521),
            // A hybrid's key is made under the name of its curve, which `Hybrid::of` gives.
            Group::X25519MlKem768
            | Group::Secp256r1MlKem768
            | Group::Secp384r1MlKem1024
            | Group::MlKem1024 => Err(CryptoError),
            #[cfg(feature = "curve448")]
            Group::X448 => X448Key::generate(provider).map(Self::X448),
            #[cfg(feature = "ffdhe")]
            Group::Ffdhe2048 => in_field(&ffdhe::FFDHE2048),
            #[cfg(feature = "ffdhe")]
            Group::Ffdhe3072 => in_field(&ffdhe::FFDHE3072),
            #[cfg(feature = "ffdhe")]
            Group::Ffdhe4096 => in_field(&ffdhe::FFDHE4096),
            #[cfg(feature = "ffdhe")]
            Group::Ffdhe6144 => in_field(&ffdhe::FFDHE6144),
            #[cfg(feature = "ffdhe")]
            Group::Ffdhe8192 => in_field(&ffdhe::FFDHE8192),
        }
    }

    pub(super) fn public(&self) -> Result<Vec<u8>, CryptoError> {
        match self {
            Self::Curve(key) => key.public(),
            #[cfg(feature = "curve448")]
            Self::X448(key) => Ok(key.public()),
            #[cfg(feature = "ffdhe")]
            Self::Field(key) => Ok(key.public()),
        }
    }

    pub(super) fn agree(&self, peer: &[u8]) -> Result<SharedSecret, CryptoError> {
        match self {
            Self::Curve(key) => key.agree(peer),
            #[cfg(feature = "curve448")]
            Self::X448(key) => key.agree(peer),
            #[cfg(feature = "ffdhe")]
            Self::Field(key) => key.agree(peer),
        }
    }
}
