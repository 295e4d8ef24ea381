//! The receiving side of the record layer during a handshake (section 5).

use std::ops::Range;

use super::{
    AlertReader, ContentType, HEADER_LEN, Header, OpeningKey, Reassembler, RecordLimit,
    RecordReader, Signal,
};
use crate::error::{Error, Result, Violation};
use crate::limits::{MAX_CHANGE_CIPHER_SPECS, MAX_EMPTY_RECORDS};
use crate::role::Role;

/// What protects the records that we receive next.
pub(crate) enum ReadLevel {
    /// A server has read a ClientHello, and has no key for what follows. The server skips up to
    /// `skip` bytes of early data, if the hello announced any (section 4.2.10).
    AfterClientHello {
        skip: Option<u32>,
    },
    /// A server takes up to `max_bytes` of early data.
    Early {
        key: OpeningKey,
        max_bytes: u32,
    },
    Handshake(OpeningKey),
    Application(OpeningKey),
}

/// What a server does with a client's early data (section 4.2.10).
#[derive(Clone, Copy)]
enum EarlyInput {
    None,
    Accept { bytes_left: u32 },
    Skip { bytes_left: u32 },
}

/// The content of a record that the caller has to handle, with its range in the record.
pub(crate) enum Content {
    Nothing,
    Messages(Range<usize>),
    EarlyData(Range<usize>),
}

/// Opens the records of a handshake, and refuses those that do not belong at its level.
pub(crate) struct Inbound {
    pub(crate) limit: RecordLimit,
    /// Whether more handshake data followed the latest message in its record.
    pub(crate) is_mid_record: bool,
    reader: Option<RecordReader>,
    early: EarlyInput,
    /// Section 5 allows ChangeCipherSpec only once a ClientHello has passed.
    hello_passed: bool,
    /// A client that refuses our ServerHello has no keys for its alert.
    plaintext_alert_allowed: bool,
    is_first_record: bool,
    change_cipher_specs: u8,
    empty_records: u8,
    alerts: AlertReader,
}

impl Inbound {
    pub(crate) fn new(role: Role) -> Self {
        Self {
            limit: RecordLimit::FULL,
            is_mid_record: false,
            reader: None,
            early: EarlyInput::None,
            hello_passed: role == Role::Client,
            plaintext_alert_allowed: role == Role::Server,
            is_first_record: true,
            change_cipher_specs: 0,
            empty_records: 0,
            alerts: AlertReader::default(),
        }
    }

    pub(crate) fn read_at(&mut self, level: ReadLevel) -> Result<(), Violation> {
        if self.is_mid_record {
            return Err(Violation::DataAcrossKeyChange);
        }
        match level {
            ReadLevel::AfterClientHello { skip } => {
                self.hello_passed = true;
                self.early =
                    skip.map_or(EarlyInput::None, |bytes_left| EarlyInput::Skip { bytes_left });
            }
            ReadLevel::Early { key, max_bytes } => {
                self.reader = Some(RecordReader::new(key));
                self.early = EarlyInput::Accept { bytes_left: max_bytes };
            }
            ReadLevel::Handshake(key) | ReadLevel::Application(key) => {
                self.reader = Some(RecordReader::new(key));
                // Rejected early data may still be on its way, but accepted early data has ended.
                if let EarlyInput::Accept { .. } = self.early {
                    self.early = EarlyInput::None;
                }
            }
        }
        Ok(())
    }

    /// Whether the peer's hello has yet to give a key for its records.
    pub(crate) fn is_plaintext(&self) -> bool {
        self.reader.is_none()
    }

    pub(crate) fn take_reader(&mut self) -> Option<RecordReader> {
        self.reader.take()
    }

    pub(crate) fn header(&mut self, input: &[u8]) -> Result<Option<Header>> {
        let header = match self.is_first_record {
            true => Header::of_first_record(input)?,
            false => Header::of_whole_record(input)?,
        };
        self.is_first_record &= header.is_none();
        Ok(header)
    }

    /// Takes one whole record. `messages` holds what earlier records left unfinished.
    pub(crate) fn read(
        &mut self,
        outer: ContentType,
        record: &mut [u8],
        messages: &Reassembler,
    ) -> Result<Content> {
        let Some((kind, len)) = self.unprotect(outer, record)? else {
            Violation::InterleavedRecord.unless(messages.is_empty())?;
            return Ok(Content::Nothing);
        };
        let range = HEADER_LEN..HEADER_LEN + len;
        let content = &record[range.clone()];
        match kind {
            ContentType::Handshake => return Ok(Content::Messages(range)),
            ContentType::Alert => match self.alerts.read(content, !messages.is_empty())? {
                Signal::Close => return Err(Error::ClosedDuringHandshake),
                Signal::Ignored => {}
            },
            ContentType::ChangeCipherSpec => {
                let in_place = self.hello_passed && outer == kind && messages.is_empty();
                Violation::UnexpectedChangeCipherSpec.unless(in_place && content == [1])?;
                Violation::TooManyChangeCipherSpecs
                    .count(&mut self.change_cipher_specs, MAX_CHANGE_CIPHER_SPECS)?;
            }
            ContentType::ApplicationData => {
                let EarlyInput::Accept { bytes_left } = &mut self.early else {
                    return Err(Violation::UnexpectedApplicationData.into());
                };
                Violation::InterleavedRecord.unless(messages.is_empty())?;
                *bytes_left =
                    bytes_left.checked_sub(len as u32).ok_or(Violation::TooMuchEarlyData)?;
                if len > 0 {
                    self.empty_records = 0;
                    return Ok(Content::EarlyData(range));
                }
                Violation::TooManyEmptyRecords.count(&mut self.empty_records, MAX_EMPTY_RECORDS)?;
            }
        }
        Ok(Content::Nothing)
    }

    /// The record's true type and length, or `None` if it is rejected early data.
    fn unprotect(
        &mut self,
        outer: ContentType,
        record: &mut [u8],
    ) -> Result<Option<(ContentType, usize)>, Violation> {
        let body_len = record.len() - HEADER_LEN;
        if outer != ContentType::ApplicationData {
            let exempt = outer == ContentType::ChangeCipherSpec
                || outer == ContentType::Alert && self.plaintext_alert_allowed;
            Violation::PlaintextRecord.unless(self.reader.is_none() || exempt)?;
            return Ok(Some((outer, body_len)));
        }
        let limit = match self.early {
            // The client sent its early data before it knew this handshake's limit.
            EarlyInput::Accept { .. } => RecordLimit::FULL,
            EarlyInput::None | EarlyInput::Skip { .. } => self.limit,
        };
        let opened = match &mut self.reader {
            Some(reader) => reader.open_in_place(record, limit),
            None => Err(Violation::UnexpectedApplicationData),
        };
        match (opened, &mut self.early) {
            (
                Err(Violation::BadRecordMac | Violation::UnexpectedApplicationData),
                EarlyInput::Skip { bytes_left },
            ) => {
                // The type and the tag do not count, but every record costs something.
                let cost = body_len.saturating_sub(17).max(1) as u32;
                *bytes_left =
                    bytes_left.checked_sub(cost).ok_or(Violation::TooMuchSkippedEarlyData)?;
                Ok(None)
            }
            (opened, early) => {
                let inner = opened?;
                if let EarlyInput::Skip { .. } = early {
                    *early = EarlyInput::None;
                }
                self.plaintext_alert_allowed = false;
                Ok(Some((inner.kind, inner.len)))
            }
        }
    }
}
