//! WAIT_SH: ServerHello and HelloRetryRequest (sections 4.1.3 and 4.1.4).

use std::sync::{Arc, OnceLock};

use super::ech::{self, Ech, Rejection};
use super::hello::EncodedHello;
use super::offer::{Candidate, Offer, Source};
use super::wait_encrypted_extensions::WaitEncryptedExtensions;
use super::{Client, Negotiation};
use crate::crypto::{CipherSuite, Group, KeyShare, SharedSecret};
use crate::error::{Negotiable, Result, Violation};
use crate::handshake::{Channel, State, Step, WriteLevel};
use crate::info::{EarlyData, Facts, HandshakeMode};
use crate::keys::{HandshakeSecret, SecretLog, Transcript};
use crate::pki::CredentialKind;
use crate::record::ReadLevel;
use crate::role::Role;
use crate::session::PskMode;
use crate::time::Timestamp;
use crate::wire::{
    HandshakeType, Message, ServerHello, ServerHelloFields, TLS_1_2, TLS_1_3, version_name,
};

pub(super) struct WaitServerHello {
    client: Client,
    offer: Offer,
    ech: Ech,
    log: SecretLog,
    early_data: EarlyData,
    /// Our latest hello is kept whole, as the server has yet to choose the transcript's hash. Under
    /// ECH it is the inner hello, until the server rejects that.
    hello: EncodedHello,
    retry: Option<Retry>,
}

/// What a HelloRetryRequest has settled.
struct Retry {
    suite: CipherSuite,
    /// The transcript, which ends with the HelloRetryRequest.
    transcript: Transcript,
}

impl State for WaitServerHello {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        channel.stop_early_data();
        let step = self.read(message, channel);
        if step.is_err() {
            // The server may not have our early key, so the alert goes in the clear.
            channel.write_at(WriteLevel::Plaintext)?;
        }
        step
    }
}

/// The server must choose TLS 1.3, and show no sign of a downgrade (sections 4.1.3 and 4.2.1).
fn check_version(hello: &ServerHello<'_>, retry: Option<&Retry>) -> Result<()> {
    match hello.selected_version {
        Some(TLS_1_3) if hello.legacy_version == TLS_1_2 => Ok(()),
        Some(TLS_1_3) => Err(Negotiable::Version.failed(format!(
            "the server's legacy_version is {:#06x}, but TLS 1.3 requires 0x0303",
            hello.legacy_version
        ))),
        None if hello.is_retry() => Err(Violation::MissingSupportedVersions.into()),
        None if hello.marks_downgrade() => Err(Violation::Downgrade.into()),
        None if retry.is_none() => Err(Negotiable::Version.failed(format!(
            "the server chose {}, but this library speaks only TLS 1.3",
            version_name(hello.legacy_version.min(TLS_1_2))
        ))),
        _ => Err(Violation::VersionNotOffered.into()),
    }
}

impl WaitServerHello {
    pub(super) fn new(
        client: Client,
        offer: Offer,
        ech: Ech,
        hello: EncodedHello,
        log: SecretLog,
    ) -> Self {
        // Early data counts as rejected until EncryptedExtensions accepts it.
        let early_data =
            if offer.early.is_some() { EarlyData::Rejected } else { EarlyData::NotOffered };
        Self { client, offer, ech, log, early_data, hello, retry: None }
    }

    fn read(mut self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        let hello = ServerHello::parse(message.expect(HandshakeType::SERVER_HELLO)?)?;
        check_version(&hello, self.retry.as_ref())?;
        if hello.is_retry() && self.retry.is_some() {
            return Err(Violation::UnexpectedMessage.into());
        }
        if self.ech.awaits_signal() {
            self.settle_ech(&hello, message)?;
        }
        let fields = hello.fields(self.hello.extensions)?;
        Violation::SessionIdChanged.unless(fields.session_id == self.offer.session_id())?;
        let suite = self.offered_suite(fields.suite)?;
        if hello.is_retry() {
            self.send_second_hello(suite, &fields, message, channel)
        } else {
            self.accept(suite, &fields, message, channel)
        }
    }

    fn offered_suite(&self, code: u16) -> Result<CipherSuite, Violation> {
        let mut offered = self.client.config.settings.suites.iter().copied();
        offered.find(|suite| suite.code() == code).ok_or(Violation::SuiteNotOffered)
    }

    /// If the server answers the outer hello, we go on as if we had sent only that, to the public
    /// name (RFC 9849 section 6.1.6).
    fn settle_ech(&mut self, hello: &ServerHello<'_>, message: &Message<'_>) -> Result<()> {
        let suite = self.offered_suite(hello.suite)?;
        let transcript = match hello.is_retry() {
            true => self.transcript_before_retry(suite),
            false => self.transcript_before_server_hello(suite)?,
        };
        let is_confirmed =
            ech::is_confirmed(hello, message, suite.hash(), &self.offer.random, transcript)?;
        if let Some(Rejection { hello, random, public_name }) = self.ech.settle(is_confirmed)? {
            tracing::debug!("the server rejected ECH");
            self.hello = hello;
            self.log = SecretLog::new(self.client.config.settings.key_log.as_ref(), &random);
            self.offer.psks.clear();
            self.client.name = public_name;
            self.client.identities = Arc::default();
        }
        Ok(())
    }

    fn transcript_before_retry(&self, suite: CipherSuite) -> Transcript {
        Transcript::after_retry(suite.hash(), &suite.hash().digest(&self.hello.bytes))
    }

    fn transcript_before_server_hello(&self, suite: CipherSuite) -> Result<Transcript, Violation> {
        let mut transcript = match &self.retry {
            Some(retry) if retry.suite != suite => return Err(Violation::SuiteChanged),
            Some(retry) => retry.transcript.clone(),
            None => Transcript::new(suite.hash()),
        };
        transcript.add(&self.hello.bytes);
        Ok(transcript)
    }

    fn send_second_hello(
        mut self: Box<Self>,
        suite: CipherSuite,
        fields: &ServerHelloFields<'_>,
        message: &Message<'_>,
        channel: &mut Channel,
    ) -> Result<Step> {
        let mut transcript = self.transcript_before_retry(suite);
        let Self { client, offer, ech, hello, .. } = &mut *self;
        // No key changes here, but section 5.1 has every ServerHello end its record.
        message.expect_record_end()?;
        Violation::NeedlessRetry.unless(fields.key_share.is_some() || fields.cookie.is_some())?;
        if let Some((code, _)) = fields.key_share {
            let group = client.config.settings.groups.iter().find(|group| group.code() == code);
            let group = *group.ok_or(Violation::GroupNotOffered)?;
            Violation::NeedlessRetry
                .unless(offer.shares.iter().all(|share| share.group() != group))?;
            offer.shares = KeyShare::for_hello([group], &*client.config.settings.provider)?;
        }
        offer.cookie = fields.cookie.map(Vec::from);
        offer.early = None;
        offer.psks.retain(|psk| psk.source.hash() == suite.hash());
        ech.retain_decoys(suite.hash());

        transcript.add(message.bytes);
        *hello = ech.encode(offer.hello(client)?, Some(&transcript))?;
        channel.early_exporter = None;
        channel.write_at(WriteLevel::Plaintext)?;
        channel.send_owed_change_cipher_spec();
        channel.send_now(ech.on_wire(hello))?;
        tracing::debug!("answered a HelloRetryRequest");
        self.retry = Some(Retry { suite, transcript });
        Ok(Step::Wait(self))
    }

    fn accept(
        mut self: Box<Self>,
        suite: CipherSuite,
        fields: &ServerHelloFields<'_>,
        message: &Message<'_>,
        channel: &mut Channel,
    ) -> Result<Step> {
        let mut transcript = self.transcript_before_server_hello(suite)?;
        let psk =
            fields.selected_psk.map(|index| self.take_psk(index.into(), suite)).transpose()?;
        let (group, shared) = self.exchange_keys(fields)?.unzip();
        let Self { client, offer, ech, log, early_data, hello, retry } = *self;
        transcript.add(message.bytes);

        let (source, early_secret) = psk.map(|psk| (psk.source, psk.secret)).unzip();
        let secret = HandshakeSecret::new(
            suite,
            early_secret.as_ref(),
            shared.as_ref().map(SharedSecret::expose),
        )?;
        let (ours, theirs, main_secret) =
            secret.into_keys(Role::Client, &transcript.hash(), &log)?;
        channel.read_at(ReadLevel::Handshake(theirs.record))?;
        let (early_terms, deferred_key) = match offer.early {
            // EncryptedExtensions may yet accept the early data, so we keep its key for now.
            Some(terms) if fields.selected_psk == Some(0) => (Some(terms), Some(ours.record)),
            _ => {
                channel.write_at(WriteLevel::Handshake(ours.record))?;
                (None, None)
            }
        };

        let (mode, peer, trusted_until) = match source {
            Some(Source::Ticket(held)) => {
                (HandshakeMode::Ticket, held.session.peer, held.session.trusted_until)
            }
            Some(Source::External(psk)) => {
                (HandshakeMode::ExternalPsk(Arc::clone(&psk.identity)), None, Timestamp(0))
            }
            None => (HandshakeMode::Certificate, None, Timestamp(0)),
        };
        let facts = Facts {
            suite,
            group,
            alpn: None,
            server_name: Some(client.name.clone()),
            mode,
            retried: retry.is_some(),
            early_data,
            ech: ech.status(),
            peer: peer.map_or_else(OnceLock::new, OnceLock::from),
        };
        tracing::debug!(%suite, ?group, psk = fields.selected_psk.is_some(), "received ServerHello");
        Step::wait(WaitEncryptedExtensions(Box::new(Negotiation {
            client,
            offered: hello.extensions,
            early_terms,
            facts,
            trusted_until,
            transcript,
            log,
            main_secret,
            our_finished: ours.finished,
            their_finished: theirs.finished,
            deferred_key,
            our_kind: CredentialKind::X509,
            request: None,
            retry_configs: None,
        })))
    }

    /// The server must choose a key that we offered, and a suite with its hash (section 4.2.11).
    fn take_psk(&mut self, index: usize, suite: CipherSuite) -> Result<Candidate, Violation> {
        Violation::PskNotOffered.unless(index < self.offer.psks.len())?;
        let psk = self.offer.psks.swap_remove(index);
        Violation::PskHashMismatch.unless(psk.source.hash() == suite.hash())?;
        Ok(psk)
    }

    /// Only a pre-shared key in `psk_ke` mode may go without a key exchange (sections 4.2.8 and 4.2.9).
    fn exchange_keys(
        &mut self,
        fields: &ServerHelloFields<'_>,
    ) -> Result<Option<(Group, SharedSecret)>, Violation> {
        let mode = match (fields.key_share, fields.selected_psk) {
            (None, None) => return Err(Violation::MissingKeyShare),
            (None, Some(_)) => Some(PskMode::DangerousWithoutKeyExchange),
            (Some(_), Some(_)) => Some(PskMode::WithKeyExchange),
            (Some(_), None) => None,
        };
        if let Some(mode) = mode {
            Violation::PskModeNotOffered
                .unless(self.client.config.settings.psk_modes.contains(&mode))?;
        }
        let Some((code, server_share)) = fields.key_share else { return Ok(None) };
        let ours = self.offer.shares.drain(..).find(|share| share.group().code() == code);
        let ours = ours.ok_or(Violation::GroupNotOffered)?;
        Ok(Some((
            ours.group(),
            ours.complete(server_share).map_err(|_| Violation::InvalidKeyShare)?,
        )))
    }
}
