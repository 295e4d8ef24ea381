//! Received bytes: plaintext that waits for the application, then records that wait to be opened.

use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::coop;

use super::pace::Pace;
use super::pool::{Buffer, LARGE, MEDIUM, SMALL, smaller_capacity};

/// Unread plaintext is moved only for this much room, so that small reads do not each move it.
const WORTH_MOVING: usize = 4096;

#[derive(Default)]
pub(crate) struct Input {
    buffer: Buffer<BytesMut>,
    plaintext: Range<usize>,
    /// Where the records start. They run to the buffer's end.
    cursor: usize,
    pace: Pace,
}

pub(crate) enum Filled {
    Bytes(usize),
    Eof,
    NoRoom,
}

impl Input {
    #[inline]
    pub(crate) fn plaintext(&self) -> &[u8] {
        &self.buffer[self.plaintext.clone()]
    }

    #[inline]
    pub(crate) fn records(&mut self) -> &mut [u8] {
        &mut self.buffer[self.cursor..]
    }

    /// Uses up `len` bytes of records, and keeps the `data` among them as plaintext.
    #[inline]
    pub(crate) fn advance(&mut self, len: usize, data: Range<usize>) {
        let data = self.cursor + data.start..self.cursor + data.end;
        self.cursor += len;
        if self.plaintext.is_empty() {
            self.plaintext = data;
        } else {
            self.buffer.copy_within(data.clone(), self.plaintext.end);
            self.plaintext.end += data.len();
        }
    }

    pub(crate) fn consume(&mut self, len: usize) {
        self.plaintext.start += len.min(self.plaintext.len());
    }

    pub(crate) fn read_plaintext(&mut self, buf: &mut ReadBuf<'_>) {
        let len = self.plaintext.len().min(buf.remaining());
        buf.put_slice(&self.plaintext()[..len]);
        self.consume(len);
    }

    pub(crate) fn discard_records(&mut self) {
        self.cursor = self.buffer.len();
    }

    /// Reads once. The buffer grows past its usual size only up to `max_len`.
    #[inline(always)]
    pub(crate) fn poll_fill(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        max_len: usize,
    ) -> Poll<io::Result<Filled>> {
        if !self.make_room(max_len) {
            return Poll::Ready(Ok(Filled::NoRoom));
        }
        let read = tokio_util::io::poll_read_buf(Pin::new(io), cx, &mut *self.buffer);
        match read {
            Poll::Ready(Ok(len @ 1..)) => self.pace.count(len),
            _ => self.shrink(),
        }
        read.map_ok(|len| if len == 0 { Filled::Eof } else { Filled::Bytes(len) })
    }

    /// Reads once, and spends the task's budget, as the transport may not.
    pub(crate) fn poll_fill_fairly(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        max_len: usize,
    ) -> Poll<io::Result<Filled>> {
        let budget = ready!(coop::poll_proceed(cx));
        let filled = ready!(self.poll_fill(io, cx, max_len));
        budget.made_progress();
        Poll::Ready(filled)
    }

    /// Says whether there is now room behind what is held.
    #[inline]
    fn make_room(&mut self, max_len: usize) -> bool {
        let usual = if self.pace.is_fast() { LARGE } else { MEDIUM };
        let (capacity, slack) = (self.buffer.capacity(), self.buffer.len() - self.held());
        if capacity < usual || capacity > usual && self.held() < usual / 2 {
            self.move_into(usual);
        } else if slack > 0 && (self.plaintext.is_empty() || slack >= WORTH_MOVING) {
            self.compact();
        }
        let len = self.buffer.len();
        if len == self.buffer.capacity() && len < max_len {
            self.move_into(max_len.min(LARGE.max(2 * len)));
        }
        self.buffer.len() < self.buffer.capacity()
    }

    /// Gives up a buffer that is empty or nearly so. That is cheap enough for the end of each call.
    #[inline]
    pub(crate) fn trim(&mut self) {
        match self.held() {
            0 => (self.buffer, self.plaintext, self.cursor) = (Buffer::default(), 0..0, 0),
            1..=SMALL if self.buffer.capacity() > SMALL => self.move_into(SMALL),
            _ => {}
        }
    }

    /// Holds little more than part of a record needs, for a wait that may be long. Much unread
    /// data stays where it is, or each look for more would copy it twice.
    #[inline]
    pub(crate) fn shrink(&mut self) {
        self.trim();
        if self.plaintext.is_empty()
            && let Some(capacity) = smaller_capacity(self.held(), self.buffer.capacity())
        {
            self.move_into(capacity);
        }
    }

    #[inline]
    fn held(&self) -> usize {
        self.plaintext.len() + self.buffer.len() - self.cursor
    }

    fn compact(&mut self) {
        let (held, unread) = (self.held(), self.plaintext.len());
        self.buffer.copy_within(self.plaintext.clone(), 0);
        self.buffer.copy_within(self.cursor.., unread);
        self.buffer.truncate(held);
        (self.plaintext, self.cursor) = (0..unread, unread);
    }

    #[inline]
    fn move_into(&mut self, capacity: usize) {
        let (mut buffer, unread) =
            (Buffer::<BytesMut>::with_capacity(capacity), self.plaintext.len());
        if self.held() > 0 {
            buffer.extend_from_slice(self.plaintext());
            buffer.extend_from_slice(self.records());
        }
        (self.buffer, self.plaintext, self.cursor) = (buffer, 0..unread, unread);
    }
}
