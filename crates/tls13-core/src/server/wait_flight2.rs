//! WAIT_CERT, WAIT_CV and WAIT_FINISHED: the client's last flight. WAIT_EOED is
//! [`EarlyStage`], as the connection carries data by then.

use std::sync::Arc;

use crate::auth::{Expectation, ExpectedFinished, Presented, check_finished};
use crate::config::{ClientAuth, ServerConfig};
use crate::error::{Negotiable, Result};
use crate::handshake::{Channel, State, Step};
use crate::info::{EarlyData, Info};
use crate::keys::{ApplicationSecrets, FinishedKey, MainSecret, Receiving, Transcript};
use crate::pki::CredentialKind;
use crate::record::{OpeningKey, ReadLevel, RecordLimit};
use crate::session::Binding;
use crate::time::Timestamp;
use crate::traffic::{
    EarlyStage, Established, PeerFinished, PostHandshakeAuth, ServerSide, TicketIssuer, Tickets,
};
use crate::wire::{HandshakeType, Message};

/// What each state after our flight passes to the next.
pub(super) struct Negotiation {
    pub(super) config: ServerConfig,
    pub(super) info: Info,
    pub(super) binding: Binding,
    pub(super) trusted_until: Timestamp,
    pub(super) transcript: Transcript,
    pub(super) main_secret: MainSecret,
    pub(super) secrets: ApplicationSecrets,
    pub(super) their_finished: FinishedKey<Receiving>,
    pub(super) client_kind: CredentialKind,
    pub(super) read_limit: RecordLimit,
    /// How many tickets to issue.
    pub(super) tickets: u8,
    pub(super) offers_post_handshake_auth: bool,
}

impl Negotiation {
    /// `key` is for the client's handshake records.
    pub(super) fn await_client_flight(
        mut self: Box<Self>,
        key: OpeningKey,
        expectation: Option<Expectation>,
        channel: &mut Channel,
    ) -> Result<Step> {
        if self.info.early_data() == EarlyData::Accepted {
            // Without a client certificate, the rest of the transcript is known (section 4.6.1).
            self.transcript.add(&[HandshakeType::END_OF_EARLY_DATA.0, 0, 0, 0]);
            let finished = ExpectedFinished::new(&self.their_finished, &mut self.transcript)?;
            let early = EarlyStage::new(channel.take_early_inbound(), key, finished);
            return self.establish(PeerFinished::Awaited(Box::new(early)), channel);
        }
        channel.read_at(ReadLevel::Handshake(key))?;
        match expectation {
            Some(expectation) => Step::wait(WaitCertificate { negotiation: self, expectation }),
            None => Step::wait(WaitFinished(self)),
        }
    }

    /// Ends the handshake. The transcript must run through the client's Finished.
    fn establish(self, peer_finished: PeerFinished, channel: &mut Channel) -> Result<Step> {
        let Self { config, info, transcript, secrets, .. } = self;
        channel.read_at(ReadLevel::Application(secrets.receiving.record_key()?))?;

        let tickets = if self.tickets > 0 {
            let secret = self.main_secret.resumption_secret(&transcript.hash())?;
            let (binding, trusted_until) = (self.binding, self.trusted_until);
            let issuer = TicketIssuer::new(
                config.clone(),
                secret,
                binding,
                trusted_until,
                self.read_limit,
                self.tickets,
            );
            Tickets::Issue(Box::new(issuer))
        } else {
            Tickets::None
        };
        let settings = Arc::clone(&config.settings);
        let server = config
            .options
            .client_auth
            .is_some()
            .then(|| ServerSide::new(config, self.client_kind, transcript));
        let post_handshake_auth =
            PostHandshakeAuth::of_server(server, self.offers_post_handshake_auth, &info);
        Ok(Step::Done(Box::new(Established {
            peer_finished,
            settings,
            info,
            secrets,
            tickets,
            post_handshake_auth,
            withheld: None,
        })))
    }
}

struct WaitCertificate {
    negotiation: Box<Negotiation>,
    expectation: Expectation,
}

impl State for WaitCertificate {
    fn handle(self: Box<Self>, message: &Message<'_>, _: &mut Channel) -> Result<Step> {
        let Self { mut negotiation, expectation } = *self;
        match expectation.read_certificate(message, &mut negotiation.transcript)? {
            Some(presented) => Step::wait(WaitCertificateVerify { negotiation, presented }),
            None if negotiation.config.options.client_auth == Some(ClientAuth::Optional) => {
                Step::wait(WaitFinished(negotiation))
            }
            None => Err(Negotiable::ClientCertificate
                .failed("the client sent no certificate, and we require one")),
        }
    }
}

struct WaitCertificateVerify {
    negotiation: Box<Negotiation>,
    presented: Presented,
}

impl State for WaitCertificateVerify {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        let Self { mut negotiation, presented } = *self;
        let proven = presented.check_signature(message, &mut negotiation.transcript)?;
        Step::after(proven.verify(), channel, |verdict, _| {
            let (peer, trusted_until) = verdict?.into_parts();
            negotiation.info.0.peer.get_or_init(|| peer);
            negotiation.trusted_until = negotiation.trusted_until.min(trusted_until);
            Step::wait(WaitFinished(negotiation))
        })
    }
}

struct WaitFinished(Box<Negotiation>);

impl State for WaitFinished {
    fn handle(mut self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        let verified = check_finished(&self.0.their_finished, &mut self.0.transcript, message)?;
        self.0.establish(PeerFinished::Verified(verified), channel)
    }
}
