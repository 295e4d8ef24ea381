//! Joins records into handshake messages (section 5.1).

use crate::error::Violation;
use crate::limits::{MAX_CERTIFICATE_MESSAGE, MAX_HANDSHAKE_MESSAGE};
use crate::wire::{HandshakeType, MESSAGE_HEADER_LEN, Message, Reader};

/// The buffer grows only by bytes that have arrived, to at most one message and one record.
#[derive(Default)]
pub(crate) struct Reassembler {
    buffer: Vec<u8>,
    taken: usize,
}

impl Reassembler {
    pub(crate) fn is_empty(&self) -> bool {
        self.taken == self.buffer.len()
    }

    /// Adds a record's content. Every whole message must have been taken.
    pub(crate) fn push(&mut self, fragment: &[u8]) -> Result<(), Violation> {
        if fragment.is_empty() {
            return Err(Violation::EmptyControlRecord);
        }
        self.buffer.drain(..std::mem::take(&mut self.taken));
        self.buffer.extend_from_slice(fragment);
        Ok(())
    }

    pub(crate) fn next(&mut self) -> Result<Option<Message<'_>>, Violation> {
        let unread = &self.buffer[self.taken..];
        let mut header = Reader::new(unread);
        let (Ok(kind), Ok(len)) = (header.u8().map(HandshakeType), header.u24()) else {
            return Ok(None);
        };
        let limit = match kind {
            HandshakeType::CERTIFICATE | HandshakeType::COMPRESSED_CERTIFICATE => {
                MAX_CERTIFICATE_MESSAGE
            }
            _ => MAX_HANDSHAKE_MESSAGE,
        };
        Violation::MessageTooLarge.unless(len <= limit)?;
        let Some(bytes) = unread.get(..MESSAGE_HEADER_LEN + len) else { return Ok(None) };
        self.taken += bytes.len();
        Ok(Some(Message { kind, bytes, ends_record: bytes.len() == unread.len() }))
    }
}
