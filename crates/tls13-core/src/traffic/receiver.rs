//! The receiving half of a connection.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::early::{EarlyRecord, EarlyStage};
use super::post_handshake::{NextKey, PostHandshakeMessages};
use super::shared::Shared;
use super::signals;
use super::tickets::Tickets;
use crate::error::{Error, Result, Stage, UsageError, Violation};
use crate::keys::{ApplicationSecret, Receiving};
use crate::record::{ContentType, HEADER_LEN, Header, Inner, RecordLimit, RecordReader, Signal};

/// What a record held.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Received {
    /// Application data, now in this range of the buffer that it was opened into. The range is not
    /// empty.
    Data(Range<usize>),
    /// Like `Data`, but sent before the client's Finished, so an attacker may have replayed it.
    EarlyData(Range<usize>),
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
    /// Takes every record until the client's Finished, if early data was accepted.
    early: Option<Box<EarlyStage>>,
    is_closed: bool,
}

impl Receiver {
    pub(super) fn new(
        shared: Arc<Shared>,
        secret: ApplicationSecret<Receiving>,
        reader: RecordReader,
        limit: RecordLimit,
        tickets: Tickets,
        early: Option<Box<EarlyStage>>,
    ) -> Self {
        let messages = PostHandshakeMessages::new(tickets);
        Self { shared, secret, reader, limit, messages, early, is_closed: false }
    }

    /// Whether this server has accepted early data, and has yet to verify the client's Finished.
    #[inline]
    pub fn is_early(&self) -> bool {
        self.early.is_some()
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
            Some(Header { record_len, .. }) if self.is_early() => Ok(Some(record_len)),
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
        if let Some(early) = &mut self.early {
            let opened = early.open(record).map_err(|error| self.shared.fail(error))?;
            return Ok(self.accept_early(opened));
        }
        let opened = self.reader.open_in_place(record, self.limit);
        self.accept(opened, record, HEADER_LEN)
    }

    /// Decrypts exactly one record into the start of `text`. Nothing but application data is left
    /// there: anything else is wiped.
    ///
    /// # Errors
    /// If the record is refused, `record` is not exactly one, `text` is too short, or this half
    /// [`is_early`](Self::is_early).
    #[inline]
    pub fn open_into(&mut self, record: &[u8], text: &mut [u8]) -> Result<Received> {
        self.expect_one(record)?;
        let text = text.get_mut(..self.opened_len(record.len())).filter(|_| !self.is_early());
        let text = text.ok_or(UsageError::WrongStage)?;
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
    /// An end before the client's Finished fails the whole connection.
    pub fn end_of_input(&mut self, mid_record: bool) -> Result<()> {
        if self.is_early() {
            return Err(self.shared.fail(Error::ClosedDuringHandshake));
        }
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

    /// Like [`Sender::is_authenticating`](super::Sender::is_authenticating).
    #[inline]
    pub fn is_authenticating(&self) -> bool {
        self.shared.is_authenticating()
    }

    /// Drives the signer or verifier of post-handshake authentication. It is `Pending` while such a
    /// hook or the client's Finished is awaited, and the I/O layer should put a deadline on that.
    pub fn poll_authentication(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if !self.is_authenticating() {
            return Poll::Ready(());
        }
        if self.is_early() {
            return Poll::Pending;
        }
        let Shared { auth, info, signals, .. } = &*self.shared;
        auth.poll_hooks(info, signals, cx)
            .map(|outcome| drop(outcome.map_err(|error| self.shared.fail(error))))
    }

    /// Reports that [`poll_authentication`](Self::poll_authentication) has passed its deadline. A
    /// server drops its verifier, and goes on with the client unknown. Any other wait fails the
    /// connection.
    pub fn time_out(&mut self) {
        let error = Error::TimedOut(if self.is_early() { Stage::Finished } else { Stage::Hook });
        match self.shared.auth.server().is_ok() && !self.is_early() {
            true => self.shared.auth.abandon(&self.shared.signals, &error),
            false => drop(self.shared.fail(error)),
        }
    }

    fn accept_early(&mut self, record: EarlyRecord) -> Received {
        match record {
            EarlyRecord::Data(data) => return Received::EarlyData(data),
            EarlyRecord::Handled => {}
            EarlyRecord::Finished(_proof) => {
                self.early = None;
                self.shared.signals.take(signals::Signal::EARLY);
                // A CertificateRequest or tickets may have been waiting for the Finished.
                self.shared.signals.raise(signals::Signal::AUTH_MESSAGES);
            }
        }
        Received::Handled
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

debug_fields!(Receiver, |it| is_closed: it.is_closed);
