//! The handshake messages that a peer may send after its Finished (section 4.6).

use std::time::SystemTime;

use super::burst::Burst;
use super::post_handshake_auth::{AnswerProgress, PostHandshakeAuth};
use super::shared::Shared;
use super::signals::Signal;
use super::tickets::Tickets;
use crate::error::{Result, Violation};
use crate::keys::{ApplicationSecret, Receiving};
use crate::lock::lock;
use crate::record::Reassembler;
use crate::wire::{HandshakeType, Message, NewSessionTicket, Reader};

/// The key that protects the peer's next record.
#[derive(PartialEq)]
pub(super) enum NextKey {
    Same,
    Updated,
}

/// Joins the messages from their records, and acts on each.
pub(super) struct PostHandshakeMessages {
    /// The start of a message that is incomplete.
    fragments: Option<Box<Reassembler>>,
    answer: AnswerProgress,
    tickets: Tickets,
    pub(super) burst: Burst,
}

impl PostHandshakeMessages {
    pub(super) fn new(tickets: Tickets) -> Self {
        Self { fragments: None, answer: AnswerProgress::Whole, tickets, burst: Burst::default() }
    }

    /// Nothing may come inside a message (section 5.1), or inside a client's answer to a
    /// CertificateRequest (section 4.6.2).
    pub(super) fn are_whole(&self) -> bool {
        self.fragments.is_none() && self.answer == AnswerProgress::Whole
    }

    fn may_be_tickets(&self) -> bool {
        !matches!(self.tickets, Tickets::None)
    }

    /// Takes the content of one handshake record, which came under `secret`.
    pub(super) fn receive(
        &mut self,
        content: &[u8],
        secret: &ApplicationSecret<Receiving>,
        shared: &Shared,
        now: SystemTime,
    ) -> Result<NextKey> {
        let mut messages = self.fragments.take().map_or_else(Reassembler::default, |part| *part);
        messages.push(content)?;
        let mut next_key = NextKey::Same;
        // A KeyUpdate must end its record, so only the last message can change the key.
        while let Some(message) = messages.next()? {
            next_key = self
                .handle(&message, secret, shared, now)
                .map_err(|error| error.in_message(message.kind.name()))?;
        }
        if !messages.is_empty() {
            self.fragments = Some(Box::new(messages));
        }
        Ok(next_key)
    }

    fn handle(
        &mut self,
        message: &Message<'_>,
        secret: &ApplicationSecret<Receiving>,
        shared: &Shared,
        now: SystemTime,
    ) -> Result<NextKey> {
        let body = message.expect(message.kind)?;
        match (message.kind, &shared.auth) {
            (HandshakeType::KEY_UPDATE, _) if self.answer == AnswerProgress::Whole => {
                let request_update = Reader::whole(body, Reader::u8)?;
                Violation::InvalidKeyUpdate.unless(request_update <= 1)?;
                message.expect_record_end()?;
                self.burst.count_key_update(shared.key_updates_invited.get())?;
                shared.received.key_updates.add(1);
                #[cfg(feature = "metrics")]
                metrics::counter!("tls_key_updates_total", "direction" => "received").increment(1);
                if request_update == 1 {
                    shared.signals.raise(Signal::UPDATE_REPLY);
                }
                tracing::trace!(request_update, "received KeyUpdate");
                return Ok(NextKey::Updated);
            }
            (HandshakeType::NEW_SESSION_TICKET, _) if self.may_be_tickets() => {
                self.burst.count_ticket_or_request()?;
                let ticket = NewSessionTicket::parse(body)?;
                if let Tickets::Collect(collector) = &self.tickets {
                    collector.collect(&ticket, &shared.info, now)?;
                }
                shared.received.tickets.add(1);
                tracing::trace!("received NewSessionTicket");
            }
            (HandshakeType::CERTIFICATE_REQUEST, PostHandshakeAuth::Client(client)) => {
                self.burst.count_ticket_or_request()?;
                lock(client).receive(message, &shared.signals)?;
            }
            (_, PostHandshakeAuth::Server(server)) => {
                self.answer =
                    lock(server).receive(message, secret, &shared.info, &shared.signals)?;
            }
            _ => return Err(Violation::UnexpectedMessage.into()),
        }
        Ok(NextKey::Same)
    }
}
