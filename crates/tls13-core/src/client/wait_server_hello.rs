//! WAIT_SH: ServerHello and HelloRetryRequest (sections 4.1.3 and 4.1.4).

use std::sync::{Arc, OnceLock};

use super::offer::{Candidate, Offer, Source};
use super::wait_encrypted_extensions::WaitEncryptedExtensions;
use super::{Client, Negotiation, hello};
use crate::crypto::{CipherSuite, Group, HashAlgorithm, KeyShare, SharedSecret};
use crate::error::{Negotiable, Result, Violation};
use crate::handshake::{Channel, State, Step};
use crate::info::{EarlyData, Facts, HandshakeMode};
use crate::keys::{HandshakeSecret, SecretLog, Transcript};
use crate::pki::CredentialKind;
use crate::record::RecordLimit;
use crate::role::Role;
use crate::session::PskMode;
use crate::time::Timestamp;
use crate::wire::{
    HandshakeType, Message, ServerHello, ServerHelloFields, TLS_1_2, TLS_1_3, version_name,
};

pub(super) struct WaitServerHello {
    client: Client,
    offer: Offer,
    log: SecretLog,
    early_data: EarlyData,
    sent: Sent,
}

/// The server may yet pick a suite with another hash, so the hello is kept.
pub(super) struct FirstHello {
    pub(super) hello: Vec<u8>,
    pub(super) hash: HashAlgorithm,
    pub(super) transcript: Transcript,
}

enum Sent {
    FirstHello(FirstHello),
    SecondHello { suite: CipherSuite, transcript: Transcript },
}

impl State for WaitServerHello {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        // Early data ends here. Until the server is known to read it, an alert goes in the clear.
        channel.early_allowance = 0;
        channel.shape.limit = RecordLimit::FULL;
        let early_key = channel.take_key();

        let hello = ServerHello::parse(message.expect(HandshakeType::SERVER_HELLO)?)?;
        let retried = matches!(self.sent, Sent::SecondHello { .. });
        check_version(&hello, retried)?;
        Violation::UnexpectedMessage.unless(!(retried && hello.is_retry()))?;
        let fields = hello.fields(self.offer.extensions)?;
        Violation::SessionIdChanged.unless(fields.session_id == self.offer.session_id())?;
        let suite =
            self.client.config.settings.suites.iter().find(|suite| suite.code() == fields.suite);
        let suite = *suite.ok_or(Violation::SuiteNotOffered)?;
        message.expect_record_end()?;
        if hello.is_retry() {
            return self.retry(suite, &fields, message, channel);
        }
        let mut negotiation = self.accept(suite, &fields, message, channel)?;
        let early_key = early_key.filter(|_| negotiation.early_terms.is_some());
        channel.switch_key(early_key.or_else(|| negotiation.deferred_key.take()))?;
        Step::wait(WaitEncryptedExtensions(negotiation))
    }
}

/// Sections 4.1.3 and 4.2.1.
fn check_version(hello: &ServerHello<'_>, retried: bool) -> Result<()> {
    match hello.selected_version {
        Some(TLS_1_3) if hello.legacy_version == TLS_1_2 => Ok(()),
        Some(TLS_1_3) => Err(Negotiable::Version.failed(format!(
            "the server's legacy_version is {:#06x}, but TLS 1.3 requires 0x0303",
            hello.legacy_version
        ))),
        None if hello.is_retry() => Err(Violation::MissingSupportedVersions.into()),
        None if hello.marks_downgrade() => Err(Violation::Downgrade.into()),
        None if !retried => Err(Negotiable::Version.failed(format!(
            "the server chose {}, but this library speaks only TLS 1.3",
            version_name(hello.legacy_version.min(TLS_1_2))
        ))),
        _ => Err(Violation::VersionNotOffered.into()),
    }
}

impl WaitServerHello {
    pub(super) fn new(client: Client, offer: Offer, first: FirstHello, log: SecretLog) -> Self {
        // EncryptedExtensions may yet accept it.
        let early_data =
            if offer.early.is_some() { EarlyData::Rejected } else { EarlyData::NotOffered };
        Self { client, offer, log, early_data, sent: Sent::FirstHello(first) }
    }

    fn retry(
        mut self: Box<Self>,
        suite: CipherSuite,
        fields: &ServerHelloFields<'_>,
        message: &Message<'_>,
        channel: &mut Channel,
    ) -> Result<Step> {
        let Self { client, offer, sent: Sent::FirstHello(first), .. } = &mut *self else {
            return Err(Violation::UnexpectedMessage.into());
        };
        Violation::NeedlessRetry.unless(fields.key_share.is_some() || fields.cookie.is_some())?;
        if let Some((code, _)) = fields.key_share {
            let group = client.config.settings.groups.iter().find(|group| group.code() == code);
            let group = *group.ok_or(Violation::GroupNotOffered)?;
            Violation::NeedlessRetry
                .unless(offer.shares.iter().all(|share| share.group() != group))?;
            offer.shares = vec![KeyShare::generate(group)?];
        }
        offer.cookie = fields.cookie.map(Vec::from);
        offer.early = None;
        offer.psks.retain(|psk| psk.source.hash() == suite.hash());

        let mut transcript =
            Transcript::after_retry(suite.hash(), &suite.hash().digest(&first.hello));
        transcript.add(message.bytes);
        let second_hello = hello::encode(client, offer, &mut transcript)?;
        channel.early_exporter = None;
        channel.settle_change_cipher_spec();
        channel.send_now(&second_hello)?;
        tracing::debug!("answered a HelloRetryRequest");
        self.sent = Sent::SecondHello { suite, transcript };
        Ok(Step::Wait(self))
    }

    fn accept(
        mut self: Box<Self>,
        suite: CipherSuite,
        fields: &ServerHelloFields<'_>,
        message: &Message<'_>,
        channel: &mut Channel,
    ) -> Result<Box<Negotiation>> {
        if let Sent::SecondHello { suite: announced, .. } = self.sent {
            Violation::SuiteChanged.unless(suite == announced)?;
        }
        let psk =
            fields.selected_psk.map(|index| self.take_psk(index.into(), suite)).transpose()?;
        let (group, shared) = self.exchange_keys(fields.key_share, psk.is_some())?.unzip();
        let Self { client, offer, log, early_data, sent } = *self;
        let (mut transcript, retried) = match sent {
            Sent::SecondHello { transcript, .. } => (transcript, true),
            Sent::FirstHello(first) if first.hash == suite.hash() => (first.transcript, false),
            Sent::FirstHello(first) => {
                let mut transcript = Transcript::new(suite.hash());
                transcript.add(&first.hello);
                (transcript, false)
            }
        };
        transcript.add(message.bytes);

        let (source, early_secret) = psk.map(|psk| (psk.source, psk.secret)).unzip();
        let secret =
            HandshakeSecret::new(suite, early_secret, shared.as_ref().map(SharedSecret::expose))?;
        let (ours, theirs, main_secret) =
            secret.into_keys(Role::Client, &transcript.hash(), &log)?;
        channel.inbound.key = Some(theirs.record);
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
            retried,
            early_data,
            peer: peer.map_or_else(OnceLock::new, OnceLock::from),
        };
        tracing::debug!(%suite, ?group, psk = fields.selected_psk.is_some(), "received ServerHello");
        Ok(Box::new(Negotiation {
            client,
            offered: offer.extensions,
            early_terms: offer.early.filter(|_| fields.selected_psk == Some(0)),
            facts,
            trusted_until,
            transcript,
            log,
            main_secret,
            our_finished: ours.finished,
            their_finished: theirs.finished,
            deferred_key: Some(ours.record),
            our_kind: CredentialKind::X509,
            presentation: None,
        }))
    }

    /// Section 4.2.11.
    fn take_psk(&mut self, index: usize, suite: CipherSuite) -> Result<Candidate, Violation> {
        Violation::PskNotOffered.unless(index < self.offer.psks.len())?;
        let psk = self.offer.psks.swap_remove(index);
        Violation::PskHashMismatch.unless(psk.source.hash() == suite.hash())?;
        Ok(psk)
    }

    /// Sections 4.2.8 and 4.2.9.
    fn exchange_keys(
        &mut self,
        server_share: Option<(u16, &[u8])>,
        has_psk: bool,
    ) -> Result<Option<(Group, SharedSecret)>, Violation> {
        let mode = if server_share.is_some() {
            PskMode::WithKeyExchange
        } else {
            PskMode::DangerousWithoutKeyExchange
        };
        Violation::PskModeNotOffered
            .unless(!has_psk || self.client.config.settings.psk_modes.contains(&mode))?;
        let Some((code, server_share)) = server_share else {
            return Violation::MissingKeyShare.unless(has_psk).map(|()| None);
        };
        let ours = self.offer.shares.drain(..).find(|share| share.group().code() == code);
        let ours = ours.ok_or(Violation::GroupNotOffered)?;
        Ok(Some((
            ours.group(),
            ours.complete(server_share).map_err(|_| Violation::InvalidKeyShare)?,
        )))
    }
}
