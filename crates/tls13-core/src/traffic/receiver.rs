//! The receiving half of a connection.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::post_handshake::{NextKey, PostHandshakeMessages};
use super::shared::Shared;
use super::tickets::Tickets;
use crate::error::{Error, Result, UsageError, Violation};
use crate::keys::{ApplicationSecret, Receiving};
use crate::record::{ContentType, HEADER_LEN, Header, Inner, RecordLimit, RecordReader, Signal};

/// What a record held.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Received {
    /// Application data, now in this range of the buffer that it was opened into. It is not empty.
    Data(Range<usize>),
    /// Nothing for the application. The [`Sender`](super::Sender) may now owe a reply.
    Handled,
    /// `close_notify`. Whatever follows it must be ignored.
    Closed,
}

/// Decrypts what one end receives, and handles the messages among it.
///
/// A failure ends the connection, and leaves its alert with the [`Sender`](super::Sender).
pub struct Receiver {
    shared: Arc<Shared>,
    secret: ApplicationSecret<Receiving>,
    pub(super) reader: RecordReader,
    limit: RecordLimit,
    messages: PostHandshakeMessages,
    is_closed: bool,
}

impl Receiver {
    pub(super) fn new(
        shared: Arc<Shared>,
        secret: ApplicationSecret<Receiving>,
        reader: RecordReader,
        limit: RecordLimit,
        tickets: Tickets,
    ) -> Self {
        let messages = PostHandshakeMessages::new(tickets);
        Self { shared, secret, reader, limit, messages, is_closed: false }
    }

    /// The length of the record at the start of `input`, once all of it is there.
    ///
    /// # Errors
    /// If its header is not acceptable, or the connection has failed.
    #[inline]
    pub fn record_len(&self, input: &[u8]) -> Result<Option<usize>> {
        self.shared.check()?;
        let len = Header::of_whole_record(input).and_then(|header| match header {
            None => Ok(None),
            Some(Header { kind: ContentType::ApplicationData, record_len }) => Ok(Some(record_len)),
            Some(Header { kind: ContentType::ChangeCipherSpec, .. }) => {
                Err(Violation::UnexpectedChangeCipherSpec)
            }
            Some(_) => Err(Violation::PlaintextRecord),
        });
        len.map_err(|violation| self.shared.fail(violation.into()))
    }

    /// The room that [`open_into`](Self::open_into) needs for a record of `record_len` bytes.
    #[inline]
    pub fn opened_len(&self, record_len: usize) -> usize {
        self.reader.opened_len(record_len)
    }

    /// Decrypts exactly one record where it lies.
    ///
    /// # Errors
    /// If the record is refused, or `record` is not exactly one.
    pub fn open_in_place(&mut self, record: &mut [u8]) -> Result<Received> {
        self.expect_one(record)?;
        let opened = self.reader.open_in_place(record, self.limit);
        self.accept(opened, record, HEADER_LEN)
    }

    /// Decrypts exactly one record into the start of `text`. Nothing but application data is left
    /// there: anything else is wiped.
    ///
    /// # Errors
    /// If the record is refused, `record` is not exactly one, or `text` is too short.
    #[inline]
    pub fn open_into(&mut self, record: &[u8], text: &mut [u8]) -> Result<Received> {
        self.expect_one(record)?;
        let text = text.get_mut(..self.opened_len(record.len())).ok_or(UsageError::WrongStage)?;
        let opened = self.reader.open_into(record, text, self.limit);
        let received = self.accept(opened, text, 0);
        match &received {
            Ok(Received::Data(data)) => text[data.end] = 0,
            _ => text.fill(0),
        }
        received
    }

    /// Reports that the transport has ended, without `close_notify`. `mid_record` says that part of
    /// a record is left over.
    ///
    /// # Errors
    /// [`Error::Truncated`], unless the configuration allows this end. The sender is not affected.
    pub fn end_of_input(&mut self, mid_record: bool) -> Result<()> {
        self.close();
        let is_clean = self.shared.settings.eof_without_close_notify
            && !mid_record
            && self.messages.are_whole();
        if is_clean { Ok(()) } else { Err(Error::Truncated) }
    }

    /// Reports that the I/O layer can read no further ahead, so that whoever waits for a client's
    /// certificate behind that data is told.
    pub fn report_backlog(&self) {
        if let Ok(mut server) = self.shared.auth.server() {
            server.report_backlog();
        }
    }

    /// Frees the cipher's expanded key, about 600 bytes, ahead of a wait. The next record expands it
    /// again, which costs about as much as opening a short one.
    pub fn release_expanded_key(&mut self) {
        self.reader.release_expanded_key();
    }

    /// Whether this is a client's half that has had no ticket yet.
    pub fn may_get_tickets(&self) -> bool {
        self.messages.may_be_tickets() && self.shared.received.tickets.get() == 0 && !self.is_closed
    }

    #[inline]
    fn expect_one(&self, record: &[u8]) -> Result<()> {
        let is_one = self.record_len(record)? == Some(record.len()) && !self.is_closed;
        if is_one { Ok(()) } else { Err(UsageError::WrongStage.into()) }
    }

    #[inline]
    fn accept(
        &mut self,
        opened: Result<Inner, Violation>,
        buffer: &[u8],
        start: usize,
    ) -> Result<Received> {
        match opened {
            Ok(Inner { kind: ContentType::ApplicationData, len: len @ 1.. })
                if self.messages.are_whole() =>
            {
                self.shared.received.bytes.add(len);
                Ok(Received::Data(start..start + len))
            }
            Ok(Inner { kind, len }) => self
                .handle(kind, &buffer[start..start + len])
                .map_err(|error| self.shared.fail(error)),
            Err(violation) => Err(self.shared.fail(violation.into())),
        }
    }

    /// Handles a record that carries no data.
    fn handle(&mut self, kind: ContentType, content: &[u8]) -> Result<Received> {
        let (shared, messages) = (&*self.shared, &mut self.messages);
        let now = shared.settings.clock.exact_now();
        let bytes_moved = shared.sent.bytes.get().wrapping_add(shared.received.bytes.get());
        messages.burst.advance(now.into(), bytes_moved);
        match kind {
            ContentType::ChangeCipherSpec => {
                return Err(Violation::UnexpectedChangeCipherSpec.into());
            }
            ContentType::ApplicationData => {
                Violation::InterleavedRecord.unless(messages.are_whole())?;
                messages.burst.count_empty_record()?;
            }
            ContentType::Alert => {
                let mid_message = !messages.are_whole();
                if let Signal::Close = messages.burst.alerts.read(content, mid_message)? {
                    self.close();
                    return Ok(Received::Closed);
                }
            }
            ContentType::Handshake => {
                if messages.receive(content, &self.secret, shared, now)? == NextKey::Updated {
                    self.reader = RecordReader::new(self.secret.update()?);
                }
            }
        }
        Ok(Received::Handled)
    }

    fn close(&mut self) {
        self.is_closed = true;
        if let Ok(mut server) = self.shared.auth.server() {
            server.input_ended(&self.shared.signals);
        }
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.shared.auth.abandon(&self.shared.signals, &UsageError::Closed.into());
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("is_closed", &self.is_closed).finish_non_exhaustive()
    }
}
