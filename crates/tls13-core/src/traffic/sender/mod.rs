//! The sending half of a connection.

#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::shared::{Shared, Signals};
use super::{Chore, Control, PostHandshakeAuth, TicketIssuer};
use crate::alert::Alert;
use crate::error::{Error, Result, UsageError};
use crate::keys::{ApplicationSecret, Sending};
use crate::limits::MAX_KEY_UPDATES;
use crate::lock::lock;
use crate::record::{ContentType, RecordShape, SealingKey, alert_record};
use crate::time::Timestamp;
use crate::wire::HandshakeType;

/// A key is retired this many records early, so that it can finish any handshake message.
const SPARE_RECORDS: u64 = 1 << 16;

const NEVER_ASKED: u64 = u64::MAX;

/// A KeyUpdate message.
const KEY_UPDATE_LEN: usize = 5;

/// Encrypts what one end sends. It can run on another thread than its [`Receiver`](super::Receiver).
pub struct Sender {
    control: Control,
    secret: ApplicationSecret<Sending>,
    key: SealingKey,
    shape: RecordShape,
    issuer: Option<Box<TicketIssuer>>,
    /// What waits to go out ahead of our next data.
    deferred: Signals,
    bytes_under_key: u64,
    /// It is read only if keys are updated by age.
    key_made: Timestamp,
    /// How much had been received when we last asked the peer for an update.
    received_when_asked: u64,
    is_closed: bool,
    /// Stands for the millions of records that a test has no time to seal.
    #[cfg(test)]
    records_skipped: u64,
}

impl Sender {
    pub(super) fn new(
        shared: Arc<Shared>,
        secret: ApplicationSecret<Sending>,
        key: SealingKey,
        shape: RecordShape,
        issuer: Option<Box<TicketIssuer>>,
    ) -> Self {
        let mut deferred = Signals::NONE;
        match &issuer {
            Some(issuer) if issuer.waits_for_data() => deferred = Signals::TICKETS,
            Some(_) => shared.raise(Signals::TICKETS),
            None => {}
        }
        let settings = &shared.settings;
        let key_made = settings.update_after_time.map_or(Timestamp(0), |_| settings.clock.now());
        Self {
            control: Control(shared),
            secret,
            key,
            shape,
            issuer,
            deferred,
            bytes_under_key: 0,
            key_made,
            received_when_asked: NEVER_ASKED,
            is_closed: false,
            #[cfg(test)]
            records_skipped: 0,
        }
    }

    /// The connection's handle.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Appends what is owed and then records of `data`, and gives how much of `data` was taken.
    ///
    /// Small slices share a record. It takes at least one record's worth, and more while `out` stays
    /// within `max_out_len`.
    ///
    /// # Errors
    /// If the connection has failed, or this half is closed.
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

    /// Appends whatever this end owes: tickets, KeyUpdates, authentication messages, or the alert
    /// for a failure. Call it only once earlier output has been sent, so that replies coalesce.
    pub fn send_owed(&mut self, out: &mut Vec<u8>) {
        let mut owed = self.control.0.take(Signals::OWED);
        if self.is_closed {
            return;
        }
        // A run of updates with no data between them would look like a flood to the peer.
        let is_fresh = self.bytes_under_key == 0 && self.control.0.sent.key_updates.get() > 0;
        let is_awaiting = self.control.0.is_raised(Signals::AWAITING_UPDATE);
        let is_theirs_fresh = self.control.0.received.bytes.get() == self.received_when_asked;
        let unasked = if is_awaiting || is_theirs_fresh {
            Signals::UPDATE_OURS | Signals::UPDATE_BOTH
        } else {
            Signals::UPDATE_OURS
        };
        if is_fresh {
            self.deferred = self.deferred | owed.only(unasked);
            owed = owed.without(unasked);
        }
        let outcome = self.control.check().and_then(|()| self.seal_owed(owed, out));
        if let Err(error) = outcome {
            let error = self.control.0.fail(error);
            self.end(error.alert(), out);
        }
    }

    /// Appends what is owed and then `close_notify`, the first time that it is called.
    pub fn close(&mut self, out: &mut Vec<u8>) {
        self.send_owed(out);
        if !self.is_closed {
            self.end(Some(Alert::CLOSE_NOTIFY), out);
        }
    }

    /// Takes a write to the session store that sending tickets has left to do.
    pub fn next_chore(&mut self) -> Option<Chore> {
        let chore = self.issuer.as_mut()?.chores.pop();
        let has_batch_to_come = self.deferred.has(Signals::TICKETS)
            || self.control.0.is_raised(Signals::TICKETS)
            || matches!(self.control.0.post_handshake_auth, PostHandshakeAuth::Server(_));
        if chore.is_none() && !has_batch_to_come {
            self.issuer = None;
        }
        chore
    }

    fn end(&mut self, alert: Option<Alert>, out: &mut Vec<u8>) {
        self.is_closed = true;
        let shared = &self.control.0;
        shared.take(Signals::OWED);
        if let Ok(mut server) = shared.post_handshake_auth.server() {
            server.output_ended(shared);
        }
        if let Some(alert) = alert
            && let Err(error) =
                self.key.seal(ContentType::Alert, &alert_record(alert), self.shape, out)
        {
            shared.fail(error.into());
        }
    }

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
        if self.deferred != Signals::NONE || self.control.owes_records() {
            let owed = std::mem::replace(&mut self.deferred, Signals::NONE)
                | self.control.0.take(Signals::OWED.without(Signals::ALERT));
            self.seal_owed(owed, out)?;
        }
        let settings = &self.control.0.settings;
        let byte_limit = settings.update_after_bytes.unwrap_or(u64::MAX);
        if settings
            .update_after_time
            .is_some_and(|age| settings.clock.now().distance(self.key_made) >= age)
        {
            self.update_key(false, out)?;
        }

        let mut slices = data.iter().map(|slice| &**slice).filter(|slice| !slice.is_empty());
        let (mut current, mut taken): (&[u8], usize) = (&[], 0);
        while taken < total {
            let len = self.shape.limit.content_len().min(total - taken);
            let must_update = self.bytes_under_key >= byte_limit || self.is_key_worn();
            let mut room = self.key.record_len(len, self.shape);
            if must_update {
                room += self.key.record_len(KEY_UPDATE_LEN, self.shape);
            }
            if taken > 0 && out.len() + room > max_out_len {
                break;
            }
            if must_update {
                self.update_key(false, out)?;
            }
            if current.is_empty() {
                current = slices.next().unwrap_or_default();
            }
            match current.split_off(..len) {
                Some(content) => {
                    self.key.seal(ContentType::ApplicationData, content, self.shape, out)?
                }
                None => self.key.seal_gathered(
                    ContentType::ApplicationData,
                    len,
                    self.shape,
                    out,
                    |out| {
                        gather(&mut current, &mut slices, len, out);
                    },
                )?,
            }
            self.bytes_under_key += len as u64;
            taken += len;
        }
        self.control.0.sent.bytes.add(taken);
        Ok(taken)
    }

    /// Section 5.5.
    fn is_key_worn(&self) -> bool {
        let left = self.key.records_left();
        #[cfg(test)]
        let left = left.saturating_sub(self.records_skipped);
        left < SPARE_RECORDS
    }

    fn seal_owed(&mut self, owed: Signals, out: &mut Vec<u8>) -> Result<()> {
        // RFC 9846: only one request may be outstanding.
        let asks =
            owed.has(Signals::UPDATE_BOTH) && !self.control.0.is_raised(Signals::AWAITING_UPDATE);
        let wants_update =
            owed.has(Signals::UPDATE_OURS | Signals::UPDATE_BOTH) || self.is_key_worn();
        // Section 4.6.3: a reply never asks.
        if owed.has(Signals::UPDATE_REPLY) || wants_update && !asks {
            self.update_key(false, out)?;
        }
        if asks {
            self.control.0.raise(Signals::AWAITING_UPDATE);
            self.received_when_asked = self.control.0.received.bytes.get();
            self.update_key(true, out)?;
        }

        let (shared, mut messages) = (&*self.control.0, Vec::new());
        let mut ticket_terms = None;
        match &shared.post_handshake_auth {
            PostHandshakeAuth::Client(client) => {
                lock(client).take_answers(&self.secret, &mut messages)?
            }
            PostHandshakeAuth::Server(server) => {
                let mut server = lock(server);
                (messages, ticket_terms) =
                    (std::mem::take(&mut server.unsent), server.ticket_terms);
            }
            _ => {}
        }
        if let Some(issuer) = self.issuer.as_mut().filter(|_| owed.has(Signals::TICKETS)) {
            if let Some((binding, trusted_until)) = ticket_terms {
                issuer.rebind(binding, trusted_until);
            }
            // The other half may admit a client at any moment. Its certificate goes only into
            // tickets that are bound to the trust that admitted it.
            let is_settled = ticket_terms.is_some()
                || !matches!(shared.post_handshake_auth, PostHandshakeAuth::Server(_));
            let peer = shared.info.0.peer.get().filter(|_| is_settled);
            shared.sent.tickets.add(issuer.issue(&shared.info, peer, &mut messages)?);
        }
        Ok(self.key.seal_all(ContentType::Handshake, &messages, self.shape, out)?)
    }

    fn update_key(&mut self, asks_peer: bool, out: &mut Vec<u8>) -> Result<()> {
        let shared = &self.control.0;
        if shared.sent.key_updates.get() >= MAX_KEY_UPDATES {
            return Err(Error::Internal);
        }
        let message: [u8; KEY_UPDATE_LEN] =
            [HandshakeType::KEY_UPDATE.0, 0, 0, 1, asks_peer.into()];
        self.key.seal(ContentType::Handshake, &message, self.shape, out)?;
        self.key = self.secret.update()?;
        (self.bytes_under_key, self.key_made) = (0, shared.settings.clock.now());
        #[cfg(test)]
        std::mem::take(&mut self.records_skipped);
        shared.sent.key_updates.add(1);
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
        let Some(next) = (len > 0).then(|| rest.next()).flatten() else { return };
        *current = next;
    }
}

impl fmt::Debug for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("is_closed", &self.is_closed).finish_non_exhaustive()
    }
}
