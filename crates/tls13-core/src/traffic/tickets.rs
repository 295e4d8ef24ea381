//! Issuing and collecting session tickets (section 4.6.1).

use std::future::Future;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use crate::config::ServerConfig;
use crate::error::Result;
use crate::hook::Awaited;
use crate::info::{EchStatus, Info, Peer};
use crate::keys::ResumptionSecret;
use crate::limits::{MAX_SESSION_LIFETIME, MAX_TICKET_LEN};
use crate::record::RecordLimit;
use crate::session::{Binding, EarlyTerms, Handle, Purpose, Session, SessionCache};
use crate::time::Timestamp;
use crate::wire::{NewSessionTicket, Writer};

/// What one end does about tickets.
pub(crate) enum Tickets {
    /// A server with none to send.
    None,
    Issue(Box<TicketIssuer>),
    /// A client that does not resume.
    Ignore,
    Collect(Box<TicketCollector>),
}

/// A write to the session store, which the I/O layer should run without holding up the connection.
#[must_use = "the session is stored only if this is polled"]
pub struct SessionWrite(Awaited<()>);

impl Future for SessionWrite {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.0.poll(cx)
    }
}

debug_fields!(SessionWrite);

fn terms(info: &Info, limit: u32, record_limit: RecordLimit) -> EarlyTerms {
    EarlyTerms { limit, suite: info.cipher_suite(), alpn: info.0.alpn.clone(), record_limit }
}

pub(crate) struct TicketIssuer {
    config: ServerConfig,
    secret: ResumptionSecret,
    binding: Binding,
    trusted_until: Timestamp,
    record_limit: RecordLimit,
    batch_len: u8,
    /// The count of tickets so far, which is the next one's nonce. There are at most two batches.
    issued: u8,
    pub(super) writes: Vec<SessionWrite>,
}

impl TicketIssuer {
    pub(crate) fn new(
        config: ServerConfig,
        secret: ResumptionSecret,
        binding: Binding,
        trusted_until: Timestamp,
        record_limit: RecordLimit,
        batch_len: u8,
    ) -> Self {
        Self {
            config,
            secret,
            binding,
            trusted_until,
            record_limit,
            batch_len,
            issued: 0,
            writes: Vec::new(),
        }
    }

    pub(super) fn holds_tickets(&self) -> bool {
        self.config.options.hold_tickets
    }

    /// Sets the terms of the tickets that follow post-handshake authentication.
    pub(super) fn rebind(&mut self, binding: Binding, trusted_until: Timestamp) {
        (self.binding, self.trusted_until) = (binding, self.trusted_until.min(trusted_until));
    }

    /// Appends a batch of NewSessionTicket messages, and gives how many.
    pub(super) fn issue(
        &mut self,
        info: &Info,
        peer: Option<&Peer>,
        messages: &mut Vec<u8>,
    ) -> Result<usize> {
        let options = &self.config.options;
        let (now, provider) = (self.config.settings.clock.now(), &*self.config.settings.provider);
        let lifetime = Duration::from_secs(
            options.ticket_lifetime.min(self.trusted_until.since(now)).as_secs(),
        );
        if lifetime.is_zero() {
            return Ok(0);
        }
        for count in 0..self.batch_len {
            let nonce = [self.issued];
            self.issued += 1;
            let session = Session {
                psk: self.secret.ticket_psk(&nonce)?,
                issued: now,
                expires: now.plus(lifetime),
                trusted_until: self.trusted_until,
                age_add: u32::from_ne_bytes(provider.random()?),
                terms: terms(info, options.early_data_limit, self.record_limit),
                peer: peer.cloned(),
            };
            let text = match (&options.store, info.ech()) {
                (None, EchStatus::Accepted) => session.encode_padded()?,
                _ => session.encode()?,
            };
            let ticket = match &options.store {
                None => {
                    options.sealer.seal(Purpose::Ticket, &self.binding, &text, now, provider)?
                }
                Some(store) => {
                    let handle = Handle::generate(provider)?;
                    let key = handle.key(&self.binding);
                    let put = store.put.start((
                        key,
                        options.sealer.seal(Purpose::StoredSession, &key, &text, now, provider)?,
                        lifetime,
                    ));
                    self.writes.push(SessionWrite(Awaited::new(Box::pin(async {
                        if let Err(error) = put.await {
                            tracing::warn!(%error, "the session store failed");
                        }
                    }))));
                    handle.0.to_vec()
                }
            };
            if ticket.len() > MAX_TICKET_LEN {
                tracing::debug!("the client's certificates are too large for a ticket");
                return Ok(count.into());
            }
            let message = NewSessionTicket {
                lifetime_seconds: lifetime.as_secs() as u32,
                age_add: session.age_add,
                nonce: &nonce,
                ticket: &ticket,
                max_early_data: options.early_data_limit,
            };
            Writer::append(messages, |w| message.write(w))?;
        }
        Ok(self.batch_len.into())
    }
}

pub(crate) struct TicketCollector {
    pub(crate) cache: SessionCache,
    pub(crate) secret: ResumptionSecret,
    pub(crate) binding: Binding,
    pub(crate) trusted_until: Timestamp,
    pub(crate) record_limit: RecordLimit,
}

impl TicketCollector {
    pub(super) fn collect(
        &self,
        message: &NewSessionTicket<'_>,
        info: &Info,
        arrival: SystemTime,
    ) -> Result<()> {
        let now = Timestamp::from(arrival);
        let lifetime =
            Duration::from_secs(message.lifetime_seconds.into()).min(MAX_SESSION_LIFETIME);
        let expires = now.plus(lifetime).min(self.trusted_until);
        if now < expires {
            let session = Session {
                psk: self.secret.ticket_psk(message.nonce)?,
                // GnuTLS rejects early data if the age that we state is above its own measure.
                issued: Timestamp::rounded_up(arrival),
                expires,
                trusted_until: self.trusted_until,
                age_add: message.age_add,
                terms: terms(info, message.max_early_data, self.record_limit),
                peer: info.0.peer.get().cloned(),
            };
            self.cache.insert(self.binding, message.ticket, session);
        }
        Ok(())
    }
}
