//! WAIT_FINISHED: the server's Finished, and our last flight (sections 4.4.4 and 4.5).

use std::sync::Arc;

use super::{Client, Negotiation};
use crate::auth::{ClientReply, FinishedVerified, check_finished, write_finished};
use crate::error::{Error, Result};
use crate::handshake::{Channel, State, Step, WriteLevel};
use crate::info::{EchStatus, Info};
use crate::keys::ApplicationSecrets;
use crate::record::ReadLevel;
use crate::role::Role;
use crate::traffic::{
    ClientSide, Established, PeerFinished, PostHandshakeAuth, TicketCollector, Tickets,
};
use crate::wire::{HandshakeType, Message};

pub(super) struct WaitFinished(pub(super) Box<Negotiation>);

impl State for WaitFinished {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        let mut negotiation = self.0;
        let Negotiation {
            client,
            transcript,
            log,
            main_secret,
            their_finished,
            deferred_key,
            request,
            our_kind,
            facts,
            ..
        } = &mut *negotiation;
        let verified = check_finished(their_finished, transcript, message)?;
        let secrets = main_secret.application_secrets(Role::Client, &transcript.hash(), log)?;
        channel.read_at(ReadLevel::Application(secrets.receiving.record_key()?))?;

        // The key is still deferred only if the server accepted early data.
        if let Some(key) = deferred_key.take() {
            channel.send(transcript, |w| w.message(HandshakeType::END_OF_EARLY_DATA, |_| {}))?;
            channel.write_at(WriteLevel::Handshake(key))?;
        }
        let Some(request) = request.take() else {
            return negotiation.finish(verified, secrets, None, channel);
        };
        let chooser = client.chooser(*our_kind);
        let reply = match facts.ech {
            // This server has proved only the public name (RFC 9849 section 6.1.7).
            EchStatus::Rejected => chooser.decline(&request, transcript.clone())?,
            _ => chooser.reply(request, transcript.clone()),
        };
        Step::after(reply, channel, |reply, channel| {
            let ClientReply { messages, transcript, withheld } = reply?;
            channel.flight.extend_from_slice(&messages);
            negotiation.transcript = transcript;
            negotiation.finish(verified, secrets, withheld, channel)
        })
    }
}

impl Negotiation {
    fn finish(
        self: Box<Self>,
        verified: FinishedVerified,
        secrets: ApplicationSecrets,
        withheld: Option<Box<str>>,
        channel: &mut Channel,
    ) -> Result<Step> {
        let Self {
            client,
            facts,
            trusted_until,
            mut transcript,
            main_secret,
            our_finished,
            our_kind,
            retry_configs,
            ..
        } = *self;
        if let Some(group) = facts.group {
            client.remember(group);
        }
        let chooser = client.chooser(our_kind);
        let Client { config, name, binding, .. } = client;
        if facts.ech == EchStatus::Accepted {
            channel.pad_for_ech(0);
        }
        write_finished(&our_finished, &mut transcript, &mut channel.flight)?;
        channel.write_at(WriteLevel::Application(secrets.sending.record_key()?))?;
        if facts.ech == EchStatus::Rejected {
            return Err(Error::EchRejected { retry_configs });
        }

        let info = Info(Arc::new(facts));
        let tickets = match config.session_cache() {
            // A ticket would outlive the external key that earned it, and hide which key that was.
            Some(cache) if info.psk_identity().is_none() => {
                Tickets::Collect(Box::new(TicketCollector {
                    cache: cache.clone(),
                    secret: main_secret.resumption_secret(&transcript.hash())?,
                    binding,
                    trusted_until,
                    record_limit: channel.write_limit(),
                }))
            }
            _ => Tickets::Ignore,
        };
        let client =
            config.options.post_handshake_auth.then(|| ClientSide::new(chooser, name, transcript));
        let post_handshake_auth = PostHandshakeAuth::of_client(client, &info);
        Ok(Step::Done(Box::new(Established {
            peer_finished: PeerFinished::Verified(verified),
            settings: config.settings,
            info,
            secrets,
            tickets,
            post_handshake_auth,
            withheld,
        })))
    }
}
