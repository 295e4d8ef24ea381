//! The record layer during a handshake. Keys change only through [`Channel::read_at`] and
//! [`Channel::write_at`].

use crate::alert::Alert;
use crate::error::{Error, Result};
use crate::hello::ClientHello;
use crate::keys::{ExporterSecret, Transcript};
use crate::record::{
    ContentType, Inbound, ReadLevel, RecordLimit, RecordPadding, RecordShape, RecordWriter,
    SealingKey, alert_record, write_plaintext,
};
use crate::role::Role;
use crate::session::EarlyTerms;
use crate::traffic::RecordLayer;
use crate::wire::{TLS_1_0, TLS_1_2, Writer};

/// What protects the records that we send next.
pub(crate) enum WriteLevel<'a> {
    Plaintext,
    /// A client sends early data within these terms.
    Early(SealingKey, &'a EarlyTerms),
    Handshake(SealingKey),
    Application(SealingKey),
}

pub(crate) struct Channel {
    /// Messages that wait to share records, until the flight ends or the key changes.
    pub(crate) flight: Vec<u8>,
    /// The early exporter secret, while early data is offered or accepted.
    pub(crate) early_exporter: Option<Box<ExporterSecret>>,
    /// The first ClientHello, if the application has routed by it.
    pub(crate) routed_hello: Option<ClientHello>,
    /// How much more early data a client may send.
    pub(super) early_allowance: usize,
    pub(super) inbound: Inbound,
    /// The caller's output buffer, while a call is in progress.
    pub(super) out: Vec<u8>,
    writer: Option<RecordWriter>,
    shape: RecordShape,
    owes_change_cipher_spec: bool,
}

impl Channel {
    pub(crate) fn new(role: Role, padding: RecordPadding) -> Self {
        Self {
            flight: Vec::new(),
            early_exporter: None,
            routed_hello: None,
            early_allowance: 0,
            inbound: Inbound::new(role),
            out: Vec::new(),
            writer: None,
            shape: RecordShape { limit: RecordLimit::FULL, padding, ech_slack: None },
            owes_change_cipher_spec: false,
        }
    }

    /// Opens the peer's next records at `level`. Fails unless the latest message ended its record
    /// (section 5.1).
    pub(crate) fn read_at(&mut self, level: ReadLevel) -> Result<()> {
        Ok(self.inbound.read_at(level)?)
    }

    /// Sends what is queued at the old level, and what follows at `level`.
    pub(crate) fn write_at(&mut self, level: WriteLevel<'_>) -> Result<()> {
        self.flush()?;
        self.writer = match level {
            WriteLevel::Plaintext => None,
            WriteLevel::Early(key, terms) => {
                self.send_owed_change_cipher_spec();
                self.shape.limit = terms.record_limit;
                self.early_allowance = terms.limit as usize;
                Some(RecordWriter::new(key))
            }
            WriteLevel::Handshake(key) | WriteLevel::Application(key) => {
                Some(RecordWriter::new(key))
            }
        };
        Ok(())
    }

    pub(crate) fn write_limit(&self) -> RecordLimit {
        self.shape.limit
    }

    pub(crate) fn limit_writes(&mut self, limit: RecordLimit) {
        self.shape.limit = limit;
    }

    pub(crate) fn limit_reads(&mut self, limit: RecordLimit) {
        self.inbound.limit = limit;
    }

    /// A client sends no more early data once the server has answered. The key stays, as
    /// EndOfEarlyData may need it.
    pub(crate) fn stop_early_data(&mut self) {
        (self.early_allowance, self.shape.limit) = (0, RecordLimit::FULL);
    }

    /// Gives away the receiving side at its early level, and starts a new one.
    pub(crate) fn take_early_inbound(&mut self) -> Inbound {
        let early = std::mem::replace(&mut self.inbound, Inbound::new(Role::Server));
        self.inbound.limit = early.limit;
        early
    }

    /// Queues the messages that `write` makes, and adds them to the transcript.
    pub(crate) fn send(
        &mut self,
        transcript: &mut Transcript,
        write: impl FnOnce(&mut Writer<'_>),
    ) -> Result<()> {
        let start = self.flight.len();
        Writer::append(&mut self.flight, write)?;
        transcript.add(&self.flight[start..]);
        Ok(())
    }

    /// Sends a message that is a whole flight. The caller adds it to the transcript.
    pub(crate) fn send_now(&mut self, message: &[u8]) -> Result<()> {
        self.write(ContentType::Handshake, message)
    }

    /// Section 5.1 allows the first hello's records an older version, and some middleboxes insist.
    pub(crate) fn send_first_client_hello(&mut self, hello: &[u8]) {
        let max_len = self.shape.limit.content_len();
        write_plaintext(ContentType::Handshake, TLS_1_0, hello, max_len, &mut self.out);
    }

    /// Has a ChangeCipherSpec go out before our next encrypted record (appendix D.4).
    pub(crate) fn owe_change_cipher_spec(&mut self) {
        self.owes_change_cipher_spec = true;
    }

    pub(crate) fn send_owed_change_cipher_spec(&mut self) {
        if std::mem::take(&mut self.owes_change_cipher_spec) {
            write_plaintext(ContentType::ChangeCipherSpec, TLS_1_2, &[1], 1, &mut self.out);
        }
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        if self.flight.is_empty() {
            return Ok(());
        }
        let flight = std::mem::take(&mut self.flight);
        self.write(ContentType::Handshake, &flight)
    }

    /// Pads the handshake messages that are sent from now on, so that their length shows nothing
    /// that ECH hides. They count as `slack` bytes longer than they are.
    pub(crate) fn pad_for_ech(&mut self, slack: u16) {
        self.shape.ech_slack = Some(slack);
    }

    /// Padding counts against the allowance, as a server that rejects early data cannot tell it
    /// from data (section 4.2.10).
    pub(super) fn send_early(&mut self, data: &[u8]) -> Result<usize> {
        let mut taken = 0;
        while taken < data.len() && self.early_allowance > 0 {
            let shape = self.shape.within(self.early_allowance);
            let content = &data[taken..data.len().min(taken + shape.limit.content_len())];
            let writer = self.writer.as_mut().ok_or(Error::Internal)?;
            writer.seal_all(ContentType::ApplicationData, content, shape, &mut self.out)?;
            self.early_allowance -= content.len() + shape.padding_after(content.len());
            taken += content.len();
        }
        Ok(taken)
    }

    /// Sends the alert, if there is one, and forgets every secret (section 6).
    pub(super) fn fail(&mut self, alert: Option<Alert>) {
        if let Some(alert) = alert
            && self.write(ContentType::Alert, &alert_record(alert)).is_err()
        {
            tracing::debug!(%alert, "could not seal the alert");
        }
        (self.writer, self.early_exporter) = (None, None);
        self.inbound.take_reader();
    }

    /// Hands both directions on to the established connection.
    pub(super) fn take_record_layer(&mut self) -> Option<RecordLayer> {
        Some(RecordLayer {
            writer: self.writer.take()?,
            shape: self.shape,
            reader: self.inbound.take_reader()?,
            limit: self.inbound.limit,
        })
    }

    fn write(&mut self, kind: ContentType, content: &[u8]) -> Result<()> {
        if self.writer.is_some() {
            self.send_owed_change_cipher_spec();
        }
        let Self { writer, shape, out, .. } = self;
        match writer {
            Some(writer) => writer.seal_all(kind, content, *shape, out)?,
            None => write_plaintext(kind, TLS_1_2, content, shape.limit.content_len(), out),
        }
        Ok(())
    }
}
