//! Both sides of a key exchange (RFC 8446 sections 4.2.8 and 7.4).

use std::sync::Arc;

use aws_lc_rs::kem::{self, Ciphertext, DecapsulationKey, EncapsulationKey, ML_KEM_1024};

use super::Group;
use super::classical::ClassicalKey;
use super::hybrid::{Halves, Hybrid};
use crate::crypto::{CryptoError, Provider, SharedSecret};

/// A client's ephemeral key, waiting for the server's share.
pub(crate) struct KeyShare {
    group: Group,
    public: Vec<u8>,
    private: PrivateHalf,
}

enum PrivateHalf {
    Classical(Arc<ClassicalKey>),
    Hybrid(Hybrid, Arc<ClassicalKey>, DecapsulationKey),
    Kem(DecapsulationKey),
}

impl KeyShare {
    /// Makes the shares of one ClientHello.
    ///
    /// Shares on the same curve use the same key, since the server can choose only one of them.
    /// Section 3.2 of draft-ietf-tls-hybrid-design allows that within a hello, as an exception to
    /// section 4.2.8.
    pub(crate) fn for_hello(
        groups: impl IntoIterator<Item = Group>,
        provider: &dyn Provider,
    ) -> Result<Vec<Self>, CryptoError> {
        let mut shares = Vec::new();
        for group in groups {
            shares.push(Self::generate(group, &shares, provider)?);
        }
        Ok(shares)
    }

    fn generate(
        group: Group,
        others: &[Self],
        provider: &dyn Provider,
    ) -> Result<Self, CryptoError> {
        if group == Group::MlKem1024 {
            let kem_key = DecapsulationKey::generate(&ML_KEM_1024)?;
            let public = kem_key.encapsulation_key()?.key_bytes()?.as_ref().to_vec();
            return Ok(Self { group, public, private: PrivateHalf::Kem(kem_key) });
        }
        let curve = Hybrid::of(group).map_or(group, |hybrid| hybrid.curve);
        let classical = match others.iter().find_map(|other| other.key_on(curve)) {
            Some(key) => Arc::clone(key),
            None => Arc::new(ClassicalKey::generate(curve, provider)?),
        };
        let public = classical.public()?;
        let Some(hybrid) = Hybrid::of(group) else {
            return Ok(Self { group, public, private: PrivateHalf::Classical(classical) });
        };
        let kem_key = DecapsulationKey::generate(hybrid.kem)?;
        let kem_public = kem_key.encapsulation_key()?.key_bytes()?;
        let public = hybrid.in_order(Halves { curve: &public, kem: kem_public.as_ref() }).concat();
        Ok(Self { group, public, private: PrivateHalf::Hybrid(hybrid, classical, kem_key) })
    }

    fn key_on(&self, curve: Group) -> Option<&Arc<ClassicalKey>> {
        match &self.private {
            PrivateHalf::Classical(key) if self.group == curve => Some(key),
            PrivateHalf::Hybrid(hybrid, key, _) if hybrid.curve == curve => Some(key),
            _ => None,
        }
    }

    pub(crate) fn group(&self) -> Group {
        self.group
    }

    /// The `key_exchange` field of the ClientHello's entry.
    pub(crate) fn public(&self) -> &[u8] {
        &self.public
    }

    pub(crate) fn complete(self, server_share: &[u8]) -> Result<SharedSecret, CryptoError> {
        match self.private {
            PrivateHalf::Classical(key) => key.agree(server_share),
            PrivateHalf::Kem(key) => {
                Ok(SharedSecret::concat(&[key.decapsulate(server_share.into())?.as_ref()]))
            }
            PrivateHalf::Hybrid(hybrid, curve_key, kem_key) => {
                let server = hybrid.split(server_share)?;
                let curve_secret = curve_key.agree(server.curve)?;
                let kem_secret = kem_key.decapsulate(server.kem.into())?;
                let secrets = Halves { curve: curve_secret.expose(), kem: kem_secret.as_ref() };
                Ok(SharedSecret::concat(&hybrid.in_order(secrets)))
            }
        }
    }
}

/// Answers a client's share with the server's share, and gives the shared secret.
pub(crate) fn respond_to_share(
    group: Group,
    client_share: &[u8],
    provider: &dyn Provider,
) -> Result<(Vec<u8>, SharedSecret), CryptoError> {
    if group == Group::MlKem1024 {
        let (ciphertext, secret) = encapsulate(&ML_KEM_1024, client_share)?;
        return Ok((ciphertext.as_ref().to_vec(), SharedSecret::concat(&[secret.as_ref()])));
    }
    let Some(hybrid) = Hybrid::of(group) else {
        let key = ClassicalKey::generate(group, provider)?;
        // Agreeing first spares the work of the public value when the share is bad.
        let secret = key.agree(client_share)?;
        return Ok((key.public()?, secret));
    };
    let client = hybrid.split(client_share)?;
    let (ciphertext, kem_secret) = encapsulate(hybrid.kem, client.kem)?;
    let (curve_share, curve_secret) = respond_to_share(hybrid.curve, client.curve, provider)?;
    let shares = Halves { curve: &curve_share, kem: ciphertext.as_ref() };
    let secrets = Halves { curve: curve_secret.expose(), kem: kem_secret.as_ref() };
    Ok((hybrid.in_order(shares).concat(), SharedSecret::concat(&hybrid.in_order(secrets))))
}

/// Encapsulates to a client's ML-KEM key, after the modulus check of FIPS 203 section 7.2.
fn encapsulate(
    algorithm: &'static kem::Algorithm,
    public: &[u8],
) -> Result<(Ciphertext<'static>, kem::SharedSecret), CryptoError> {
    Ok(EncapsulationKey::new(algorithm, public).map_err(|_| CryptoError)?.encapsulate()?)
}
