//! Both sides of a key exchange (RFC 8446 sections 4.2.8 and 7.4).

use aws_lc_rs::kem::{DecapsulationKey, EncapsulationKey};

use super::Group;
use super::classical::ClassicalKey;
use super::hybrid::{Halves, Hybrid};
use crate::crypto::{CryptoError, Provider, SharedSecret};

/// A client's ephemeral key, waiting for the server's share.
pub(crate) struct KeyShare {
    group: Group,
    public: Vec<u8>,
    classical: ClassicalKey,
    post_quantum: Option<(Hybrid, DecapsulationKey)>,
}

impl KeyShare {
    pub(crate) fn generate(group: Group, provider: &dyn Provider) -> Result<Self, CryptoError> {
        let classical = ClassicalKey::generate(group, provider)?;
        let public = classical.public()?;
        let Some(hybrid) = Hybrid::of(group) else {
            return Ok(Self { group, public, classical, post_quantum: None });
        };
        let kem_key = DecapsulationKey::generate(hybrid.kem)?;
        let kem_public = kem_key.encapsulation_key()?.key_bytes()?;
        let public = hybrid.in_order(Halves { curve: &public, kem: kem_public.as_ref() }).concat();
        Ok(Self { group, public, classical, post_quantum: Some((hybrid, kem_key)) })
    }

    pub(crate) fn group(&self) -> Group {
        self.group
    }

    /// The `key_exchange` field of the ClientHello's entry.
    pub(crate) fn public(&self) -> &[u8] {
        &self.public
    }

    pub(crate) fn complete(self, server_share: &[u8]) -> Result<SharedSecret, CryptoError> {
        let Some((hybrid, kem_key)) = self.post_quantum else {
            return self.classical.agree(server_share);
        };
        let server = hybrid.split(server_share)?;
        let curve_secret = self.classical.agree(server.curve)?;
        let kem_secret = kem_key.decapsulate(server.kem.into())?;
        let secrets = Halves { curve: curve_secret.expose(), kem: kem_secret.as_ref() };
        Ok(SharedSecret::concat(&hybrid.in_order(secrets)))
    }
}

/// The server's side: its own share, and the secret.
pub(crate) fn respond_to_share(
    group: Group,
    client_share: &[u8],
    provider: &dyn Provider,
) -> Result<(Vec<u8>, SharedSecret), CryptoError> {
    let Some(hybrid) = Hybrid::of(group) else {
        let key = ClassicalKey::generate(group, provider)?;
        // Agreeing first spares the work of the public value when the share is bad.
        let secret = key.agree(client_share)?;
        return Ok((key.public()?, secret));
    };
    let client = hybrid.split(client_share)?;
    // Encapsulating includes the modulus check of FIPS 203 section 7.2.
    let (ciphertext, kem_secret) =
        EncapsulationKey::new(hybrid.kem, client.kem).map_err(|_| CryptoError)?.encapsulate()?;
    let (curve_share, curve_secret) = respond_to_share(hybrid.curve, client.curve, provider)?;
    let shares = Halves { curve: &curve_share, kem: ciphertext.as_ref() };
    let secrets = Halves { curve: curve_secret.expose(), kem: kem_secret.as_ref() };
    Ok((hybrid.in_order(shares).concat(), SharedSecret::concat(&hybrid.in_order(secrets))))
}
