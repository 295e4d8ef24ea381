//! NEGOTIATED: our flight, from ServerHello to Finished.

use std::sync::{Arc, OnceLock};

use super::psk::{Accepted, Key};
use super::request::{Proof, Request};
use super::wait_flight2::Negotiation;
use super::{choose, ech};
use crate::auth::{Expectation, Signature, request_certificate, write_finished};
use crate::config::ClientAuth;
use crate::crypto::{CipherSuite, Group, SharedSecret, respond_to_share};
use crate::error::{Error, Result, Violation};
use crate::handshake::{Channel, Step, WriteLevel};
use crate::hook::Answer;
use crate::info::{EarlyData, Facts, HandshakeMode, Info};
use crate::keys::{HandshakeSecret, Receiving, SecretLog, Transcript};
use crate::limits::MAX_SESSION_LIFETIME;
use crate::pki::CredentialKind;
use crate::record::{ReadLevel, RecordLimit, alpn_slack};
use crate::role::Role;
use crate::time::Timestamp;
use crate::wire::{EncryptedExtensions, Extension, ServerHelloFields};

/// What the extension for ALPN takes besides the protocol.
const ALPN_FRAMING_LEN: u16 = 7;

/// Everything that has been chosen, and the transcript as it grows.
pub(super) struct Flight {
    request: Request,
    proof: Proof,
    info: Info,
    /// The time after which no session that descends from this handshake resumes.
    trusted_until: Timestamp,
    client_certificate: ClientCertificate,
    tickets: u8,
    write_limit: RecordLimit,
    read_limit: RecordLimit,
    transcript: Transcript,
    log: SecretLog,
}

/// When we ask for the client's certificate, and of what type it is to be.
#[derive(Clone, Copy)]
enum ClientCertificate {
    InHandshake(CredentialKind),
    MaybeLater(CredentialKind),
    NoTypeAgreed,
}

impl Flight {
    /// Sends the messages in the order of section 2, and pauses if a signer has to be awaited.
    pub(super) fn send(mut self, channel: &mut Channel) -> Result<Step> {
        self.accept_early_data(channel)?;
        let secret = self.server_hello(channel)?;
        let (ours, theirs, main_secret) =
            secret.into_keys(Role::Server, &self.transcript.hash(), &self.log)?;
        channel.write_at(WriteLevel::Handshake(ours.record))?;
        self.encrypted_extensions(channel)?;
        let expectation = self.certificate_request(channel)?;
        let signature = self.certificate(channel)?;
        Step::after(signature, channel, move |certificate_verify, channel| {
            certificate_verify?.write(&mut self.transcript, &mut channel.flight)?;
            write_finished(&ours.finished, &mut self.transcript, &mut channel.flight)?;
            let secrets = main_secret.application_secrets(
                Role::Server,
                &self.transcript.hash(),
                &self.log,
            )?;
            if self.request.hello.ech.is_some() {
                let alpn = self.info.alpn();
                channel.pad_for_ech(alpn_slack(alpn) + alpn.map_or(ALPN_FRAMING_LEN, |_| 0));
                channel.flush()?;
                channel.pad_for_ech(0);
            }
            channel.write_at(WriteLevel::Application(secrets.sending.record_key()?))?;
            tracing::debug!(info = ?self.info, "sent our flight");

            let Request { config, binding, hello, .. } = self.request;
            let negotiation = Box::new(Negotiation {
                config,
                info: self.info,
                binding,
                trusted_until: self.trusted_until,
                transcript: self.transcript,
                main_secret,
                secrets,
                their_finished: theirs.finished,
                client_kind: self.client_certificate.kind().unwrap_or(CredentialKind::X509),
                read_limit: self.read_limit,
                tickets: self.tickets,
                offers_post_handshake_auth: hello
                    .wire
                    .extensions
                    .contains(Extension::PostHandshakeAuth),
            });
            negotiation.await_client_flight(theirs.record, expectation, channel)
        })
    }

    /// Makes the choices that can still fail, before anything is sent. `transcript` ends with the
    /// ClientHello.
    pub(super) fn new(
        request: Request,
        suite: CipherSuite,
        group: Option<Group>,
        proof: Proof,
        transcript: Transcript,
    ) -> Result<Self> {
        let Request { config, hello, .. } = &request;
        let (mode, peer, trusted_until) = match psk_of(&proof).map(|psk| &psk.key) {
            Some(Key::Ticket(session)) => {
                (HandshakeMode::Ticket, session.peer.clone(), session.trusted_until)
            }
            Some(Key::External(psk)) => {
                (HandshakeMode::ExternalPsk(Arc::clone(&psk.identity)), None, Timestamp(0))
            }
            None => {
                let until = config.settings.clock.now().plus(MAX_SESSION_LIFETIME);
                (HandshakeMode::Certificate, None, until)
            }
        };
        let client_certificate = ClientCertificate::choose(&request, &mode)?;
        // Without a common mode, the client could not use a ticket.
        let tickets =
            request.psk_mode.map_or(0, |_| choose::tickets(&config.options, hello, &mode));
        let (write_limit, read_limit) = choose::record_limits(&config.settings, hello)?;
        let info = Info(Arc::new(Facts {
            suite,
            group,
            alpn: request.alpn.clone(),
            server_name: hello.name.clone(),
            mode,
            retried: request.retried,
            early_data: match proof {
                Proof::Psk { with_early_data: true, .. } => EarlyData::Accepted,
                _ if request.offered_early_data => EarlyData::Rejected,
                _ => EarlyData::NotOffered,
            },
            ech: ech::status(hello),
            peer: peer.map_or_else(OnceLock::new, OnceLock::from),
        }));
        let log = SecretLog::new(config.settings.key_log.as_ref(), &hello.wire.random);
        Ok(Self {
            request,
            proof,
            info,
            trusted_until,
            client_certificate,
            tickets,
            write_limit,
            read_limit,
            transcript,
            log,
        })
    }

    /// Starts to read early data, if we take it (section 4.2.10).
    fn accept_early_data(&self, channel: &mut Channel) -> Result<()> {
        let Proof::Psk { psk, with_early_data: true } = &self.proof else { return Ok(()) };
        let (suite, hash) = (self.info.cipher_suite(), self.transcript.hash());
        let (key, exporter) = psk.secret.early_data_keys::<Receiving>(suite, &hash, &self.log)?;
        let max_bytes = psk.key.early_terms().map_or(0, |terms| terms.limit);
        channel.early_exporter = Some(exporter);
        channel.read_at(ReadLevel::Early { key, max_bytes })
    }

    /// Completes the key exchange, and queues ServerHello (section 4.1.3).
    fn server_hello(&mut self, channel: &mut Channel) -> Result<HandshakeSecret> {
        let Request { config, hello, retried, .. } = &self.request;
        let provider = &*config.settings.provider;
        let (suite, group, psk) =
            (self.info.cipher_suite(), self.info.group(), psk_of(&self.proof));
        let respond = |group| {
            let theirs = choose::share(hello, group).ok_or(Violation::MissingKeyShare)?;
            respond_to_share(group, theirs, provider).map_err(|_| Violation::InvalidKeyShare)
        };
        let (share, shared) = group.map(respond).transpose()?.unzip();
        let mut fields = ServerHelloFields {
            random: provider.random()?,
            session_id: hello.wire.session_id(),
            suite: suite.code(),
            key_share: group.map(Group::code).zip(share.as_deref()),
            selected_psk: psk.map(|psk| psk.index as u16),
            cookie: None,
            ech_confirmation: None,
        };
        ech::confirm(hello, suite.hash(), &self.transcript, &mut fields)?;
        // Unlike `record_size_limit`, `max_fragment_length` covers records in the clear too.
        if hello.wire.record_size_limit.is_none() {
            channel.limit_writes(self.write_limit);
        }
        channel.send(&mut self.transcript, |w| fields.write(w))?;
        if !retried && !fields.session_id.is_empty() {
            channel.owe_change_cipher_spec();
        }
        let shared = shared.as_ref().map(SharedSecret::expose);
        Ok(HandshakeSecret::new(suite, psk.map(|psk| &psk.secret), shared)?)
    }

    /// Queues our answers to the hello's extensions (section 4.3.1), and applies the record limits
    /// among them.
    fn encrypted_extensions(&mut self, channel: &mut Channel) -> Result<()> {
        let (settings, hello) = (&self.request.config.settings, &self.request.hello);
        let our_kind = match &self.proof {
            Proof::Certificate(presentation) => presentation.kind(),
            Proof::Psk { .. } if self.info.resumed() => choose::resumed_kind(settings, hello),
            Proof::Psk { .. } => None,
        };
        let (record_size_limit, max_fragment_length) = match hello.wire.record_size_limit {
            Some(_) => (Some(settings.record_limit.size_limit()), None),
            None => (None, hello.wire.max_fragment_length),
        };
        let answer = |offered: Option<&[u8]>, kind| offered.and(kind).map(CredentialKind::code);
        let answers = EncryptedExtensions {
            // A resumed session acknowledges no name (RFC 6066 section 3).
            server_name_used: hello.name.is_some() && !self.info.resumed(),
            alpn: self.info.alpn(),
            record_size_limit,
            max_fragment_length,
            client_certificate_type: answer(
                hello.wire.client_certificate_types(),
                self.client_certificate.kind(),
            ),
            server_certificate_type: answer(hello.wire.server_certificate_types(), our_kind),
            expected_tickets: hello.wire.ticket_request.map(|_| self.tickets),
            early_data: self.info.early_data() == EarlyData::Accepted,
            retry_configs: ech::retry_configs(hello),
        };
        channel.limit_writes(self.write_limit);
        channel.limit_reads(self.read_limit);
        channel.send(&mut self.transcript, |w| answers.write(w))
    }

    /// Queues CertificateRequest, if we ask now (section 4.3.2).
    fn certificate_request(&mut self, channel: &mut Channel) -> Result<Option<Expectation>> {
        let ClientCertificate::InHandshake(kind) = self.client_certificate else { return Ok(None) };
        let (config, trust) =
            (&self.request.config, self.request.trust.clone().ok_or(Error::Internal)?);
        request_certificate(config, trust, kind, &[], &mut self.transcript, &mut channel.flight)
            .map(Some)
    }

    /// Queues Certificate and starts on its signature, unless a pre-shared key is our proof.
    fn certificate(&mut self, channel: &mut Channel) -> Result<Answer<Result<Signature>>> {
        let Proof::Certificate(ours) = &self.proof else { return Ok(Signature::none()) };
        ours.present(&self.request.config.settings, &mut self.transcript, &mut channel.flight)
    }
}

fn psk_of(proof: &Proof) -> Option<&Accepted> {
    match proof {
        Proof::Certificate(_) => None,
        Proof::Psk { psk, .. } => Some(psk),
    }
}

impl ClientCertificate {
    fn choose(request: &Request, mode: &HandshakeMode) -> Result<Self> {
        let Request { config, hello, .. } = request;
        let kind = || choose::client_kind(&config.settings, hello);
        Ok(match (config.options.client_auth, mode) {
            (None, _) | (_, HandshakeMode::ExternalPsk(_)) => Self::NoTypeAgreed,
            // A handshake on a pre-shared key asks for no certificate (section 4.3.2).
            (Some(ClientAuth::Required | ClientAuth::Optional), HandshakeMode::Certificate) => {
                Self::InHandshake(kind()?)
            }
            // RFC 7250 section 4.2 allows us to name a type only if a request can follow.
            _ if hello.wire.extensions.contains(Extension::PostHandshakeAuth) => {
                kind().map_or(Self::NoTypeAgreed, Self::MaybeLater)
            }
            _ => Self::NoTypeAgreed,
        })
    }

    fn kind(self) -> Option<CredentialKind> {
        match self {
            Self::InHandshake(kind) | Self::MaybeLater(kind) => Some(kind),
            Self::NoTypeAgreed => None,
        }
    }
}
