//! Traffic secrets, typed by direction so that one cannot be used for the other.

use std::marker::PhantomData;

use super::hkdf::{Derived, Expander};
use crate::crypto::{CipherSuite, Digest, MacKey, NONCE_LEN, Secret, constant_time_eq};
use crate::record::{OpeningKey, SealingKey};

pub(crate) enum Sending {}
pub(crate) enum Receiving {}

pub(crate) trait Direction {
    type Key;

    fn key(suite: CipherSuite, key: &[u8], iv: &[u8]) -> Derived<Self::Key>;
}

impl Direction for Sending {
    type Key = SealingKey;

    fn key(suite: CipherSuite, key: &[u8], iv: &[u8]) -> Derived<SealingKey> {
        SealingKey::new(suite, key, iv)
    }
}

impl Direction for Receiving {
    type Key = OpeningKey;

    fn key(suite: CipherSuite, key: &[u8], iv: &[u8]) -> Derived<OpeningKey> {
        OpeningKey::new(suite, key, iv)
    }
}

/// Derives the write key and its IV (section 7.3).
pub(super) fn record_key<D: Direction>(suite: CipherSuite, secret: &Expander) -> Derived<D::Key> {
    let key = secret.expand(b"key", &[], suite.key_len())?;
    let iv = secret.expand(b"iv", &[], NONCE_LEN)?;
    D::key(suite, key.expose(), iv.expose())
}

/// Makes or checks a Finished message or a binder (section 4.4.4).
pub(crate) struct FinishedKey<D>(MacKey, PhantomData<D>);

impl<D> FinishedKey<D> {
    pub(super) fn new(base: &Expander) -> Derived<Self> {
        let key = base.derive(b"finished", &[])?;
        Ok(Self(MacKey::new(base.hash, key.expose()), PhantomData))
    }

    pub(crate) fn sign(&self, transcript: &Digest) -> Derived<Secret> {
        self.0.mac(transcript)
    }
}

impl FinishedKey<Receiving> {
    pub(crate) fn verifies(&self, transcript: &Digest, received: &[u8]) -> bool {
        self.sign(transcript).is_ok_and(|expected| constant_time_eq(expected.expose(), received))
    }
}

/// All that comes from a handshake traffic secret, so the secret itself need not be kept.
pub(crate) struct HandshakeKeys<D: Direction> {
    pub(crate) record: D::Key,
    pub(crate) finished: FinishedKey<D>,
}

impl<D: Direction> HandshakeKeys<D> {
    pub(super) fn new(suite: CipherSuite, secret: &Secret) -> Derived<Self> {
        let secret = Expander::new(suite.hash(), secret);
        Ok(Self { record: record_key::<D>(suite, &secret)?, finished: FinishedKey::new(&secret)? })
    }
}

/// `application_traffic_secret_N`.
pub(crate) struct ApplicationSecret<D> {
    suite: CipherSuite,
    secret: Secret,
    direction: PhantomData<D>,
}

impl<D: Direction> ApplicationSecret<D> {
    pub(super) fn new(suite: CipherSuite, secret: Secret) -> Self {
        Self { suite, secret, direction: PhantomData }
    }

    /// Derives the record key. Call this only once for each generation of the secret, because a
    /// second key would repeat the first one's nonces.
    pub(crate) fn record_key(&self) -> Derived<D::Key> {
        record_key::<D>(self.suite, &self.expander())
    }

    /// Moves to the next generation and returns its key (section 7.2).
    pub(crate) fn update(&mut self) -> Derived<D::Key> {
        self.secret = self.expander().derive(b"traffic upd", &[])?;
        self.record_key()
    }

    /// Derives the key for the Finished message of post-handshake authentication (section 4.4).
    pub(crate) fn finished_key(&self) -> Derived<FinishedKey<D>> {
        FinishedKey::new(&self.expander())
    }

    fn expander(&self) -> Expander {
        Expander::new(self.suite.hash(), &self.secret)
    }
}
