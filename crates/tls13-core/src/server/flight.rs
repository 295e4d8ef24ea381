//! NEGOTIATED: our flight, from ServerHello to Finished.

use std::sync::{Arc, OnceLock};

use super::choose;
use super::psk::{Accepted, Key};
use super::wait_client_hello::Request;
use super::wait_flight2::Negotiation;
use crate::auth::{Presentation, Signature, request_certificate, write_finished};
use crate::config::ClientAuth;
use crate::crypto::{CipherSuite, Group, SharedSecret, random, respond_to_share};
use crate::error::{Error, Result, Violation};
use crate::handshake::{Channel, EarlyInput, Step};
use crate::info::{EarlyData, Facts, HandshakeMode, Info};
use crate::keys::{HandshakeSecret, Receiving, SecretLog, Transcript};
use crate::limits::MAX_SESSION_LIFETIME;
use crate::pki::CredentialKind;
use crate::record::RecordLimit;
use crate::role::Role;
use crate::time::Timestamp;
use crate::wire::{EncryptedExtensions, Extension, ServerHelloFields};

/// Data before the client's Finished cannot be preceded by a KeyUpdate. Even in one-byte records,
/// this much stays within every suite's limit.
const MAX_EARLY_ANSWER: usize = 1 << 21;

/// How we authenticate.
pub(super) enum Proof {
    Certificate(Presentation),
    Psk { psk: Box<Accepted>, with_early_data: bool },
}

pub(super) struct Choices {
    pub(super) request: Request,
    pub(super) suite: CipherSuite,
    pub(super) group: Option<Group>,
    /// It runs to the ClientHello.
    pub(super) transcript: Transcript,
}

impl Choices {
    pub(super) fn send_flight(mut self, proof: Proof, channel: &mut Channel) -> Result<Step> {
        let (presentation, psk, with_early_data) = match proof {
            Proof::Certificate(presentation) => (Some(presentation), None, false),
            Proof::Psk { psk, with_early_data } => (None, Some(psk), with_early_data),
        };
        let settings = Arc::clone(&self.request.config.settings);
        let log = SecretLog::new(settings.key_log.as_ref(), &self.request.hello.wire.random);
        let client_kind = self.kind_to_request(presentation.is_some())?;
        let (send_limit, receive_limit) = self.record_limits()?;
        let (info, trusted_until) = self.describe(psk.as_deref(), with_early_data);
        if let Some(psk) = psk.as_ref().filter(|_| with_early_data) {
            let (key, exporter) = psk.secret.early_data_keys::<Receiving>(
                self.suite,
                &self.transcript.hash(),
                &log,
            )?;
            channel.inbound.key = Some(key);
            channel.inbound.early = EarlyInput::Accept {
                bytes_left: psk.key.early_terms().map_or(0, |terms| terms.limit),
            };
            channel.early_exporter = Some(Box::new(exporter));
        }

        let shared = self.send_server_hello(psk.as_ref().map(|psk| psk.index as u16), channel)?;
        let secret = HandshakeSecret::new(
            self.suite,
            psk.map(|psk| psk.secret),
            shared.as_ref().map(SharedSecret::expose),
        )?;
        let (ours, theirs, main_secret) =
            secret.into_keys(Role::Server, &self.transcript.hash(), &log)?;
        channel.switch_key(Some(ours.record))?;
        channel.shape.limit = send_limit;

        let Self { request, mut transcript, .. } = self;
        let our_kind = match &presentation {
            Some(presentation) => presentation.kind(),
            None if info.resumed() => choose::resumed_kind(&settings, &request.hello),
            None => None,
        };
        let agreed_kind = client_kind
            .or_else(|| request.kind_for_later().filter(|_| info.psk_identity().is_none()));
        let answers = request.answers(&info, our_kind, agreed_kind);
        channel.send(&mut transcript, |w| answers.write(w))?;
        let Request { config, trust, binding, psk_mode, hello, .. } = request;
        let expectation = match client_kind {
            Some(kind) => {
                let trust = trust.ok_or(Error::Internal)?;
                Some(request_certificate(
                    &config,
                    trust,
                    kind,
                    &[],
                    &mut transcript,
                    &mut channel.flight,
                )?)
            }
            None => None,
        };
        let signature = match presentation {
            Some(ours) => ours.present(&settings, &mut transcript, &mut channel.flight)?,
            None => Signature::none(),
        };
        Step::after(signature, channel, move |signature, channel| {
            signature?.write(&mut transcript, &mut channel.flight)?;
            write_finished(&ours.finished, &mut transcript, &mut channel.flight)?;
            let secrets =
                main_secret.application_secrets(Role::Server, &transcript.hash(), &log)?;
            channel.switch_key(Some(secrets.sending.record_key()?))?;
            tracing::debug!(?info, "sent our flight");
            if with_early_data {
                channel.early_info = Some(info.clone());
                channel.early_allowance = MAX_EARLY_ANSWER;
            }
            let negotiation = Box::new(Negotiation {
                config,
                info,
                binding,
                trusted_until,

                transcript,
                main_secret,
                secrets,
                their_finished: theirs.finished,
                client_kind: agreed_kind.unwrap_or(CredentialKind::X509),
                can_resume: psk_mode.is_some(),
                offers_post_handshake_auth: hello
                    .wire
                    .extensions
                    .contains(Extension::PostHandshakeAuth),
            });
            negotiation.await_flight(theirs.record, receive_limit, expectation, channel)
        })
    }

    /// Section 4.3.2: a handshake on a pre-shared key asks for no certificate.
    fn kind_to_request(&self, uses_certificate: bool) -> Result<Option<CredentialKind>> {
        let Request { config, hello, .. } = &self.request;
        let asks =
            matches!(config.options.client_auth, Some(ClientAuth::Required | ClientAuth::Optional));
        (asks && uses_certificate).then(|| choose::client_kind(&config.settings, hello)).transpose()
    }

    /// For sending and for receiving. `record_size_limit` wins (RFC 8449 section 5).
    fn record_limits(&self) -> Result<(RecordLimit, RecordLimit), Violation> {
        let wire = &self.request.hello.wire;
        Ok(match (wire.record_size_limit, wire.max_fragment_length) {
            (Some(limit), _) => {
                (RecordLimit::from_size_limit(limit)?, self.request.config.settings.record_limit)
            }
            (None, Some(code)) => {
                RecordLimit::from_fragment_code(code).map(|limit| (limit, limit))?
            }
            (None, None) => (RecordLimit::FULL, RecordLimit::FULL),
        })
    }

    /// The facts, and the time until which sessions may descend from this one.
    fn describe(&self, psk: Option<&Accepted>, with_early_data: bool) -> (Info, Timestamp) {
        let Request { config, hello, alpn, retried, .. } = &self.request;
        let (mode, peer, trusted_until) = match psk.map(|psk| &psk.key) {
            Some(Key::Ticket(session)) => {
                (HandshakeMode::Ticket, session.peer.clone(), session.trusted_until)
            }
            Some(Key::External(psk)) => {
                (HandshakeMode::ExternalPsk(Arc::clone(&psk.identity)), None, Timestamp(0))
            }
            None => (
                HandshakeMode::Certificate,
                None,
                config.settings.clock.now().plus(MAX_SESSION_LIFETIME),
            ),
        };
        let facts = Facts {
            suite: self.suite,
            group: self.group,
            alpn: alpn.clone(),
            server_name: hello.name.clone(),
            mode,
            retried: *retried,
            early_data: match (with_early_data, self.request.offered_early_data) {
                (true, _) => EarlyData::Accepted,
                (false, true) => EarlyData::Rejected,
                (false, false) => EarlyData::NotOffered,
            },
            peer: peer.map_or_else(OnceLock::new, OnceLock::from),
        };
        (Info(Arc::new(facts)), trusted_until)
    }

    fn send_server_hello(
        &mut self,
        selected_psk: Option<u16>,

        channel: &mut Channel,
    ) -> Result<Option<SharedSecret>> {
        let Request { hello, retried, .. } = &self.request;
        let respond = |group| {
            let theirs = choose::share(hello, group).ok_or(Violation::MissingKeyShare)?;
            respond_to_share(group, theirs).map_err(|_| Violation::InvalidKeyShare)
        };
        let (share, shared) = self.group.map(respond).transpose()?.unzip();
        let fields = ServerHelloFields {
            random: random()?,
            session_id: hello.wire.session_id(),
            suite: self.suite.code(),
            key_share: self.group.map(Group::code).zip(share.as_deref()),
            selected_psk,
            cookie: None,
        };
        // Unlike `record_size_limit`, this covers records in the clear too.
        if let (None, Some(code)) = (hello.wire.record_size_limit, hello.wire.max_fragment_length) {
            channel.shape.limit = RecordLimit::from_fragment_code(code)?;
        }
        channel.send(&mut self.transcript, |w| fields.write(w))?;
        channel.owes_change_cipher_spec = !retried && !fields.session_id.is_empty();
        Ok(shared)
    }
}

impl Request {
    /// The client's certificate type, if we may ask for a certificate after the handshake. RFC 7250
    /// section 4.2 forbids naming one when no request can follow.
    fn kind_for_later(&self) -> Option<CredentialKind> {
        let may_ask = self.config.options.client_auth.is_some()
            && self.hello.wire.extensions.contains(Extension::PostHandshakeAuth);
        may_ask.then(|| choose::client_kind(&self.config.settings, &self.hello).ok()).flatten()
    }

    fn answers<'a>(
        &self,
        info: &'a Info,
        our_kind: Option<CredentialKind>,
        client_kind: Option<CredentialKind>,
    ) -> EncryptedExtensions<'a> {
        let wire = &self.hello.wire;
        EncryptedExtensions {
            // RFC 6066 section 3.
            server_name_used: self.hello.name.is_some() && !info.resumed(),
            alpn: info.alpn(),
            record_size_limit: wire
                .record_size_limit
                .map(|_| self.config.settings.record_limit.size_limit()),
            max_fragment_length: wire
                .max_fragment_length
                .filter(|_| wire.record_size_limit.is_none()),
            client_certificate_type: wire
                .client_certificate_types()
                .and(client_kind)
                .map(CredentialKind::code),
            server_certificate_type: wire
                .server_certificate_types()
                .and(our_kind)
                .map(CredentialKind::code),
            early_data: info.early_data() == EarlyData::Accepted,
        }
    }
}
