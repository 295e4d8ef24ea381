//! The stages of the key schedule (section 7.1). Each is made from the one before.

use super::hkdf::{Derived, Expander, expand_label, zeros};
use super::traffic::{Direction, HandshakeKeys, record_key};
use super::{ApplicationSecret, ExporterSecret, FinishedKey, Receiving, SecretLog, Sending};
use crate::crypto::{CipherSuite, CryptoError, Digest, HashAlgorithm, MacKey, Secret, SecretVec};
use crate::role::Role;

/// The kinds of pre-shared key have different binder labels, so one cannot pass as another.
#[derive(Clone, Copy)]
pub(crate) enum PskKind {
    Resumption,
    External,
    Imported,
}

/// Derives `ipskx` for `target` from an external key whose own hash is `hash` (RFC 9258 section 5.1).
pub(crate) fn import_psk(
    hash: HashAlgorithm,
    external: &[u8],
    imported_identity: &[u8],
    target: HashAlgorithm,
) -> Derived<SecretVec> {
    let extracted = MacKey::new(hash, zeros(hash)).mac(external)?;
    let mut key = SecretVec::new(vec![0; target.len()]);
    expand_label(hash, &extracted, b"derived psk", &hash.digest(imported_identity), &mut key)?;
    Ok(key)
}

pub(crate) struct EarlySecret(Expander);

impl EarlySecret {
    pub(crate) fn new(hash: HashAlgorithm, psk: &[u8]) -> Derived<Self> {
        Expander::extract(hash, zeros(hash), psk).map(Self)
    }

    /// Binders are computed as Finished messages are (section 4.2.11.2).
    pub(crate) fn binder_key<D>(&self, kind: PskKind) -> Derived<FinishedKey<D>> {
        let label = match kind {
            PskKind::Resumption => b"res binder",
            PskKind::External => b"ext binder",
            PskKind::Imported => b"imp binder",
        };
        FinishedKey::new(&Expander::new(self.0.hash, &self.0.derive_without_messages(label)?))
    }

    pub(crate) fn early_data_keys<D: Direction>(
        &self,
        suite: CipherSuite,
        hello_hash: &Digest,
        log: &SecretLog,
    ) -> Derived<(D::Key, Box<ExporterSecret>)> {
        let traffic = self.0.derive(b"c e traffic", hello_hash)?;
        log.record("CLIENT_EARLY_TRAFFIC_SECRET", &traffic);
        let key = record_key::<D>(suite, &Expander::new(self.0.hash, &traffic))?;
        let exporter = self.0.derive(b"e exp master", hello_hash)?;
        log.record("EARLY_EXPORTER_SECRET", &exporter);
        Ok((key, Box::new(ExporterSecret::new(self.0.hash, exporter))))
    }
}

pub(crate) struct HandshakeSecret {
    suite: CipherSuite,
    secret: Expander,
}

impl HandshakeSecret {
    /// The caller has checked that there is a pre-shared key, a key exchange or both.
    pub(crate) fn new(
        suite: CipherSuite,
        psk: Option<&EarlySecret>,
        shared: Option<&[u8]>,
    ) -> Derived<Self> {
        let hash = suite.hash();
        let secret = match (psk, shared) {
            (Some(early), _) => early.0.next_stage(shared.unwrap_or(zeros(hash)))?,
            (None, Some(shared)) => EarlySecret::new(hash, zeros(hash))?.0.next_stage(shared)?,
            (None, None) => return Err(CryptoError),
        };
        Ok(Self { suite, secret })
    }

    /// Derives both ends' handshake keys. `transcript` ends with the ServerHello.
    pub(crate) fn into_keys(
        self,
        role: Role,
        transcript: &Digest,
        log: &SecretLog,
    ) -> Derived<(HandshakeKeys<Sending>, HandshakeKeys<Receiving>, MainSecret)> {
        let Self { suite, secret } = self;
        let client = secret.derive(b"c hs traffic", transcript)?;
        let server = secret.derive(b"s hs traffic", transcript)?;
        log.record("CLIENT_HANDSHAKE_TRAFFIC_SECRET", &client);
        log.record("SERVER_HANDSHAKE_TRAFFIC_SECRET", &server);
        let (ours, theirs) = role.ours_and_theirs(&client, &server);
        let (ours, theirs) = (HandshakeKeys::new(suite, ours)?, HandshakeKeys::new(suite, theirs)?);
        let main = secret.next_stage(zeros(secret.hash))?;
        Ok((ours, theirs, MainSecret { suite, secret: main }))
    }
}

/// RFC 8446's master secret.
pub(crate) struct MainSecret {
    suite: CipherSuite,
    secret: Expander,
}

impl MainSecret {
    /// Derives the first traffic secrets and the exporter's. `transcript` ends with the server's
    /// Finished.
    pub(crate) fn application_secrets(
        &self,
        role: Role,
        transcript: &Digest,
        log: &SecretLog,
    ) -> Derived<ApplicationSecrets> {
        let client = self.secret.derive(b"c ap traffic", transcript)?;
        let server = self.secret.derive(b"s ap traffic", transcript)?;
        let exporter = self.secret.derive(b"exp master", transcript)?;
        log.record("CLIENT_TRAFFIC_SECRET_0", &client);
        log.record("SERVER_TRAFFIC_SECRET_0", &server);
        log.record("EXPORTER_SECRET", &exporter);
        let (ours, theirs) = role.ours_and_theirs(client, server);
        Ok(ApplicationSecrets {
            sending: ApplicationSecret::new(self.suite, ours),
            receiving: ApplicationSecret::new(self.suite, theirs),
            exporter: ExporterSecret::new(self.suite.hash(), exporter),
        })
    }

    /// Derives the secret behind tickets. `transcript` ends with the client's Finished.
    pub(crate) fn resumption_secret(&self, transcript: &Digest) -> Derived<ResumptionSecret> {
        let secret = self.secret.derive(b"res master", transcript)?;
        Ok(ResumptionSecret { hash: self.secret.hash, secret })
    }
}

pub(crate) struct ApplicationSecrets {
    pub(crate) sending: ApplicationSecret<Sending>,
    pub(crate) receiving: ApplicationSecret<Receiving>,
    pub(crate) exporter: ExporterSecret,
}

pub(crate) struct ResumptionSecret {
    hash: HashAlgorithm,
    secret: Secret,
}

impl ResumptionSecret {
    /// The pre-shared key of the ticket with this nonce (section 4.6.1).
    pub(crate) fn ticket_psk(&self, nonce: &[u8]) -> Derived<Secret> {
        Expander::new(self.hash, &self.secret).derive(b"resumption", nonce)
    }
}
