//! WAIT_EOED and WAIT_FINISHED of a server that has accepted early data (section 4.2.10).

use std::ops::Range;

use crate::auth::{ExpectedFinished, FinishedVerified};
use crate::error::{Result, UsageError, Violation};
use crate::record::{Content, Inbound, OpeningKey, ReadLevel, Reassembler};
use crate::wire::{HandshakeType, Message};

/// Opens the client's records up to its Finished, while the application already answers them.
pub(crate) struct EarlyStage {
    inbound: Inbound,
    messages: Reassembler,
    /// The key of the client's Finished, until EndOfEarlyData puts it to use.
    handshake_key: Option<OpeningKey>,
    finished: ExpectedFinished,
}

/// What a record of the early stage held.
pub(super) enum EarlyRecord {
    Data(Range<usize>),
    Handled,
    Finished(FinishedVerified),
}

impl EarlyStage {
    /// `inbound` must be at the early level.
    pub(crate) fn new(inbound: Inbound, key: OpeningKey, finished: ExpectedFinished) -> Self {
        Self { inbound, messages: Reassembler::default(), handshake_key: Some(key), finished }
    }

    /// Decrypts one whole record where it lies.
    pub(super) fn open(&mut self, record: &mut [u8]) -> Result<EarlyRecord> {
        let header = self.inbound.header(record)?.ok_or(UsageError::WrongStage)?;
        match self.inbound.read(header.kind, record, &self.messages)? {
            Content::EarlyData(data) => return Ok(EarlyRecord::Data(data)),
            Content::Messages(messages) => self.messages.push(&record[messages])?,
            Content::Nothing => {}
        }
        // Both messages precede a change of keys, so a record can complete only one (section 5.1).
        let Some(message) = self.messages.next()? else { return Ok(EarlyRecord::Handled) };
        let handled = match self.handshake_key.take() {
            Some(key) => end_early_data(&message, key, &mut self.inbound),
            None => self.finished.check(&message).map(EarlyRecord::Finished),
        };
        let handled =
            handled.and_then(|record| Ok(message.expect_record_end().map(|()| record)?));
        handled.map_err(|error| error.in_message(message.kind.name()))
    }
}

fn end_early_data(
    message: &Message<'_>,
    key: OpeningKey,
    inbound: &mut Inbound,
) -> Result<EarlyRecord> {
    Violation::Malformed.unless(message.expect(HandshakeType::END_OF_EARLY_DATA)?.is_empty())?;
    inbound.read_at(ReadLevel::Handshake(key))?;
    Ok(EarlyRecord::Handled)
}
