//! The sending side of the record layer during a handshake, and the keys that states install.

use super::inbound::Inbound;
use crate::alert::Alert;
use crate::error::{Error, Result};
use crate::info::Info;
use crate::keys::{ExporterSecret, Transcript};
use crate::record::{
    ContentType, RecordLimit, RecordPadding, RecordShape, SealingKey, alert_record, write_plaintext,
};
use crate::wire::{TLS_1_2, Writer};

pub(crate) struct Channel {
    pub(crate) inbound: Inbound,
    /// Messages that wait to share records.
    pub(crate) flight: Vec<u8>,
    pub(crate) shape: RecordShape,
    pub(crate) plaintext_version: u16,
    /// Appendix D.4: one goes out before our next encrypted record.
    pub(crate) owes_change_cipher_spec: bool,
    /// How much application data may be sent before the handshake is complete.
    pub(crate) early_allowance: usize,
    pub(crate) early_exporter: Option<Box<ExporterSecret>>,
    /// Set once a server has accepted early data.
    pub(crate) early_info: Option<Info>,
    pub(super) sealing: Option<SealingKey>,
    /// The caller's buffer, while a call is in progress.
    pub(super) out: Vec<u8>,
}

impl Channel {
    pub(crate) fn new(inbound: Inbound, padding: RecordPadding) -> Self {
        Self {
            inbound,
            flight: Vec::new(),
            shape: RecordShape { limit: RecordLimit::FULL, padding },
            plaintext_version: TLS_1_2,
            owes_change_cipher_spec: false,
            early_allowance: 0,
            early_exporter: None,
            early_info: None,
            sealing: None,
            out: Vec::new(),
        }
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

    /// Sends a message that is a whole flight, and is in the transcript already.
    pub(crate) fn send_now(&mut self, message: &[u8]) -> Result<()> {
        self.write(ContentType::Handshake, message)
    }

    /// Sends what is queued under the old key, and what follows under `key`.
    pub(crate) fn switch_key(&mut self, key: Option<SealingKey>) -> Result<()> {
        self.flush()?;
        self.sealing = key;
        Ok(())
    }

    /// Goes back to sending in the clear.
    pub(crate) fn take_key(&mut self) -> Option<SealingKey> {
        self.sealing.take()
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        if self.flight.is_empty() {
            return Ok(());
        }
        let flight = std::mem::take(&mut self.flight);
        self.write(ContentType::Handshake, &flight)
    }

    pub(crate) fn settle_change_cipher_spec(&mut self) {
        if std::mem::take(&mut self.owes_change_cipher_spec) {
            write_plaintext(ContentType::ChangeCipherSpec, TLS_1_2, &[1], 1, &mut self.out);
        }
    }

    pub(super) fn send_alert(&mut self, alert: Alert) {
        if self.write(ContentType::Alert, &alert_record(alert)).is_err() {
            tracing::debug!(%alert, "could not seal the alert");
        }
    }

    /// Padding counts against the allowance, as a server that rejects early data cannot tell it
    /// from data (section 4.2.10).
    pub(super) fn send_early(&mut self, data: &[u8]) -> Result<usize> {
        let mut taken = 0;
        while taken < data.len() && self.early_allowance > 0 {
            self.settle_change_cipher_spec();
            let shape = self.shape.within(self.early_allowance);
            let content = &data[taken..data.len().min(taken + shape.limit.content_len())];
            let key = self.sealing.as_mut().ok_or(Error::Internal)?;
            key.seal_all(ContentType::ApplicationData, content, shape, &mut self.out)?;
            self.early_allowance -= content.len() + shape.padding_after(content.len());
            taken += content.len();
        }
        Ok(taken)
    }

    fn write(&mut self, kind: ContentType, content: &[u8]) -> Result<()> {
        if self.sealing.is_some() {
            self.settle_change_cipher_spec();
        }
        match &mut self.sealing {
            Some(key) => key.seal_all(kind, content, self.shape, &mut self.out)?,
            None => write_plaintext(
                kind,
                self.plaintext_version,
                content,
                self.shape.limit.content_len(),
                &mut self.out,
            ),
        }
        Ok(())
    }
}
