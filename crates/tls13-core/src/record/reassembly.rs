//! Joins records into handshake messages (section 5.1).

use crate::error::Violation;
use crate::limits::{MAX_CERTIFICATE_MESSAGE, MAX_HANDSHAKE_MESSAGE};
use crate::wire::{HandshakeType, MESSAGE_HEADER_LEN, Message, Reader};

/// Grows only by bytes that have arrived, to at most one message and one record.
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
        Violation::EmptyControlRecord.unless(!fragment.is_empty())?;
        self.buffer.drain(..std::mem::take(&mut self.taken));
        self.buffer.extend_from_slice(fragment);
        Ok(())
    }

    pub(crate) fn next(&mut self) -> Result<Option<Message<'_>>, Violation> {
        let message = Self::first_in(&self.buffer[self.taken..])?;
        self.taken += message.map_or(0, |message| message.bytes.len());
        Ok(message)
    }

    /// Takes a message off the front of `fragment` without copying it, if it lies there whole.
    /// [`push`](Self::push) whatever is left in the end.
    pub(crate) fn next_in_place<'a>(
        &self,
        fragment: &mut &'a [u8],
    ) -> Result<Option<Message<'a>>, Violation> {
        if !self.is_empty() {
            return Ok(None);
        }
        let message = Self::first_in(fragment)?;
        *fragment = &fragment[message.map_or(0, |message| message.bytes.len())..];
        Ok(message)
    }

    fn first_in(unread: &[u8]) -> Result<Option<Message<'_>>, Violation> {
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
        Ok(Some(Message { kind, bytes, ends_record: bytes.len() == unread.len() }))
    }
}
