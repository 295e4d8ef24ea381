//! The sending half of a connection.

#[cfg(test)]
mod tests;

use std::ops::Deref;
use std::sync::Arc;

use super::control::Control;
use super::key_update::{FollowedBy, KeyUpdate, KeyUpdatePolicy, PeerProgress, Update};
use super::post_handshake_auth::PostHandshakeAuth;
use super::shared::Shared;
use super::signals::Signal;
use super::tickets::{SessionWrite, TicketIssuer};
use crate::alert::Alert;
use crate::error::{Error, Result, UsageError};
use crate::info::EarlyData;
use crate::keys::{ApplicationSecret, Sending};
use crate::limits::MAX_KEY_UPDATES;
use crate::lock::lock;
use crate::record::{ContentType, RecordShape, RecordWriter, alert_record};
use crate::wire::HandshakeType;

/// A key is retired this many records early, so that it can finish any handshake message.
const SPARE_RECORDS: u64 = 1 << 16;

/// The length of a KeyUpdate message.
const KEY_UPDATE_LEN: usize = 5;

/// Most servers send two tickets, and OpenSSL sends each in a packet of its own.
const USUAL_TICKETS: u64 = 2;

/// A count of what a client has received.
#[derive(Clone, Copy, Default)]
struct ReceivedCount {
    bytes: u64,
    tickets: u64,
}

/// Encrypts what one end sends, on any thread, whichever its [`Receiver`](super::Receiver) is on.
pub struct Sender {
    control: Control,
    secret: ApplicationSecret<Sending>,
    writer: RecordWriter,
    shape: RecordShape,
    issuer: Option<Box<TicketIssuer>>,
    /// A batch of tickets waits to go out ahead of our next data or `close_notify`.
    has_tickets: bool,
    /// On a client, the count when it sent its latest Finished, which tickets may follow.
    at_finished: Option<ReceivedCount>,
    updates: KeyUpdatePolicy,
    is_closed: bool,
}

impl Sender {
    pub(super) fn new(
        shared: Arc<Shared>,
        secret: ApplicationSecret<Sending>,
        writer: RecordWriter,
        shape: RecordShape,
        issuer: Option<Box<TicketIssuer>>,
        is_client: bool,
    ) -> Self {
        let has_tickets = issuer.is_some();
        if issuer.as_ref().is_some_and(|issuer| !issuer.holds_tickets()) {
            shared.signals.raise(Signal::TICKETS);
        }
        let updates = KeyUpdatePolicy::new(shared.settings.clock.now());
        Self {
            control: Control(shared),
            secret,
            writer,
            shape,
            issuer,
            has_tickets,
            at_finished: is_client.then(ReceivedCount::default),
            updates,
            is_closed: false,
        }
    }

    /// The connection's handle.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Appends what is owed and then records of `data`, and gives how much of `data` was taken.
    ///
    /// Small slices share a record. At least one record's worth is taken, and more while `out` stays
    /// within `max_out_len`.
    ///
    /// # Errors
    /// If the connection has failed, or this half is closed.
    #[inline]
    pub fn send(
        &mut self,
        data: &[impl Deref<Target = [u8]>],
        max_out_len: usize,
        out: &mut Vec<u8>,
    ) -> Result<usize> {
        self.control.check()?;
        if self.is_closed {
            return Err(UsageError::WriteAfterShutdown.into());
        }
        self.seal_data(data, max_out_len, out).map_err(|error| self.control.0.fail(error))
    }

    /// Whether [`send_owed`](Self::send_owed) has something to do.
    #[inline]
    pub fn owes_records(&self) -> bool {
        self.control.0.signals.is_raised(Signal::OWED)
    }

    /// Appends whatever this end owes: tickets, KeyUpdates, authentication messages, or the alert
    /// for a failure. Call it only once earlier output has been sent, so that replies coalesce.
    pub fn send_owed(&mut self, out: &mut Vec<u8>) {
        self.send_owed_before(FollowedBy::Nothing, out);
    }

    /// Appends what is owed and then `close_notify`, the first time that it is called.
    pub fn close(&mut self, out: &mut Vec<u8>) {
        self.send_owed_before(FollowedBy::CloseNotify, out);
        if !self.is_closed {
            self.end(Some(Alert::CLOSE_NOTIFY), out);
        }
    }

    /// Whether the peer's Finished or certificate, or a hook, is awaited. The I/O layer should then
    /// go on reading and call [`Receiver::poll_authentication`](super::Receiver::poll_authentication),
    /// even if the application only writes.
    #[inline]
    pub fn is_authenticating(&self) -> bool {
        self.control.0.is_authenticating()
    }

    /// Whether the peer may still send something that the application did not ask for: tickets, a
    /// KeyUpdate that we requested, or its part of an authentication.
    ///
    /// A TCP socket that is closed before such a message comes is reset, and loses what it had yet
    /// to send.
    pub fn expects_message(&self) -> bool {
        let now = self.control.counters();
        // Servers send tickets ahead of their data, except in an answer to early data.
        let may_be_early_answer =
            self.control.info().early_data() == EarlyData::Accepted && now.tickets_received == 0;
        let expects_tickets = self.at_finished.is_some_and(|then| {
            (now.bytes_received == then.bytes || may_be_early_answer)
                && now.tickets_received < then.tickets + USUAL_TICKETS
        });
        expects_tickets
            || self.updates.awaits_reply(now.key_updates_received)
            || self.is_authenticating()
    }

    /// Takes a write to the session store that sending tickets has left to do.
    #[inline]
    pub fn next_session_write(&mut self) -> Option<SessionWrite> {
        let write = self.issuer.as_mut()?.writes.pop();
        let has_batch_to_come = self.has_tickets
            || self.control.0.signals.is_raised(Signal::TICKETS)
            || matches!(self.control.0.auth, PostHandshakeAuth::Server(_));
        if write.is_none() && !has_batch_to_come {
            self.issuer = None;
        }
        write
    }

    fn send_owed_before(&mut self, followed: FollowedBy, out: &mut Vec<u8>) {
        let owed = self.control.0.signals.take(Signal::OWED);
        if self.is_closed {
            return;
        }
        if let Err(error) = self.control.check().and_then(|()| self.seal_owed(owed, followed, out))
        {
            let error = self.control.0.fail(error);
            self.end(error.alert(), out);
        }
    }

    fn end(&mut self, alert: Option<Alert>, out: &mut Vec<u8>) {
        self.is_closed = true;
        let shared = &self.control.0;
        shared.signals.take(Signal::OWED);
        if let Ok(mut server) = shared.auth.server() {
            server.output_ended(&shared.signals);
        }
        if let Some(alert) = alert
            && let Err(error) =
                self.writer.seal(ContentType::Alert, &alert_record(alert), self.shape, out)
        {
            shared.fail(error.into());
        }
    }

    #[inline]
    fn seal_data(
        &mut self,
        data: &[impl Deref<Target = [u8]>],
        max_out_len: usize,
        out: &mut Vec<u8>,
    ) -> Result<usize> {
        let total = data.iter().fold(0, |total: usize, slice| total.saturating_add(slice.len()));
        if total == 0 {
            return Ok(0);
        }
        if self.has_tickets || self.updates.is_waiting() || self.owes_records() {
            self.seal_owed(self.control.0.signals.take(Signal::MESSAGES), FollowedBy::Data, out)?;
        }
        let settings = &self.control.0.settings;
        let byte_limit = settings.update_after_bytes.unwrap_or(u64::MAX);
        if settings
            .update_after_time
            .is_some_and(|age| self.updates.is_as_old_as(age, settings.clock.now()))
        {
            self.update_key(Update::Unrequested, out)?;
        }

        let mut slices = data.iter().map(|slice| &**slice).filter(|slice| !slice.is_empty());
        let (mut current, mut taken): (&[u8], usize) = (&[], 0);
        while taken < total {
            let len = self.shape.limit.content_len().min(total - taken);
            let must_update = self.updates.has_protected(byte_limit) || self.is_key_worn();
            let mut room = self.writer.record_len(len, self.shape);
            if must_update {
                room += self.writer.record_len(KEY_UPDATE_LEN, self.shape);
            }
            if taken > 0 && out.len() + room > max_out_len {
                break;
            }
            if must_update {
                self.update_key(Update::Unrequested, out)?;
            }
            if current.is_empty() {
                current = slices.next().unwrap_or_default();
            }
            match current.split_off(..len) {
                Some(content) => {
                    self.writer.seal(ContentType::ApplicationData, content, self.shape, out)?
                }
                None => self.writer.seal_gathered(
                    ContentType::ApplicationData,
                    len,
                    self.shape,
                    out,
                    |out| {
                        gather(&mut current, &mut slices, len, out);
                    },
                )?,
            }
            self.updates.data_sealed(len);
            taken += len;
        }
        self.control.0.sent.bytes.add(taken);
        Ok(taken)
    }

    /// Whether the key is near its AEAD limit (section 5.5).
    fn is_key_worn(&self) -> bool {
        self.writer.records_left() < SPARE_RECORDS
    }

    fn seal_owed(&mut self, owed: Signal, followed: FollowedBy, out: &mut Vec<u8>) -> Result<()> {
        self.seal_key_updates(owed, followed, out)?;

        let (shared, mut messages) = (&*self.control.0, Vec::new());
        let is_early = shared.signals.is_raised(Signal::EARLY);
        let (mut ticket_terms, mut peer) = (None, shared.info.0.peer.get());
        match &shared.auth {
            PostHandshakeAuth::Client(client) => {
                lock(client).take_answers(&self.secret, &mut messages)?;
                if !messages.is_empty() {
                    let (bytes, tickets) = (&shared.received.bytes, &shared.received.tickets);
                    self.at_finished =
                        Some(ReceivedCount { bytes: bytes.get(), tickets: tickets.get() });
                }
            }
            // A CertificateRequest may only follow the client's Finished (section 4.6.2).
            PostHandshakeAuth::Server(server) if !is_early => {
                let mut server = lock(server);
                (messages, ticket_terms) =
                    (std::mem::take(&mut server.unsent), server.ticket_terms);
                // The other half may admit a client at any moment. Its certificate goes only into
                // tickets that are bound to the trust that admitted it.
                peer = ticket_terms.and(shared.info.0.peer.get());
            }
            _ => {}
        }
        // A client that authenticates while its tickets are held needs no second batch.
        self.has_tickets |= owed.has(Signal::TICKETS) && self.issuer.is_some();
        if let Some(issuer) = &mut self.issuer
            && self.has_tickets
            && match issuer.holds_tickets() {
                // Held tickets may lead an answer to early data (section 4.6.1).
                true => followed != FollowedBy::Nothing,
                false => !is_early || followed == FollowedBy::CloseNotify,
            }
        {
            self.has_tickets = false;
            if let Some((binding, trusted_until)) = ticket_terms {
                issuer.rebind(binding, trusted_until);
            }
            shared.sent.tickets.add(issuer.issue(&shared.info, peer, &mut messages)?);
        }
        Ok(self.writer.seal_all(ContentType::Handshake, &messages, self.shape, out)?)
    }

    fn seal_key_updates(
        &mut self,
        owed: Signal,
        followed: FollowedBy,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        if owed.has(Signal::UPDATE_REPLY) {
            self.updates.peer_asked();
        }
        if owed.has(Signal::UPDATE_BOTH) {
            self.updates.application_asked(KeyUpdate::Both);
        } else if owed.has(Signal::UPDATE_OURS) {
            self.updates.application_asked(KeyUpdate::Ours);
        }
        let received = &self.control.0.received;
        let peer =
            PeerProgress { bytes: received.bytes.get(), key_updates: received.key_updates.get() };
        while let Some(update) = self.updates.take_due(followed, peer) {
            self.update_key(update, out)?;
        }
        if self.is_key_worn() {
            self.update_key(Update::Unrequested, out)?;
        }
        Ok(())
    }

    fn update_key(&mut self, update: Update, out: &mut Vec<u8>) -> Result<()> {
        let (shared, asks_peer) = (&self.control.0, update == Update::Request);
        if shared.sent.key_updates.get() >= MAX_KEY_UPDATES {
            return Err(Error::Internal);
        }
        let message: [u8; KEY_UPDATE_LEN] =
            [HandshakeType::KEY_UPDATE.0, 0, 0, 1, asks_peer.into()];
        self.writer.seal(ContentType::Handshake, &message, self.shape, out)?;
        self.writer = RecordWriter::new(self.secret.update()?);
        self.updates.key_replaced(shared.settings.clock.now());
        shared.key_updates_invited.add(update.invites());
        shared.sent.key_updates.add(1);
        #[cfg(feature = "metrics")]
        metrics::counter!("tls_key_updates_total", "direction" => "sent").increment(1);
        tracing::trace!(asks_peer, "sent KeyUpdate");
        Ok(())
    }
}

/// Copies the next `len` bytes of `current` and `rest` to `out`.
fn gather<'a>(
    current: &mut &'a [u8],
    rest: &mut impl Iterator<Item = &'a [u8]>,
    mut len: usize,
    out: &mut Vec<u8>,
) {
    loop {
        let (part, after) = current.split_at(len.min(current.len()));
        out.extend_from_slice(part);
        (*current, len) = (after, len - part.len());
        if len == 0 {
            return;
        }
        let Some(next) = rest.next() else { return };
        *current = next;
    }
}

debug_fields!(Sender, |it| is_closed: it.is_closed);
