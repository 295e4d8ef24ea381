//! Sealed records that wait for the transport.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;

use super::pace::Pace;
use super::pool::{Buffer, LARGE, RECORD, smaller_capacity};

/// The most that is sealed at once for a peer that may stall.
const CAUTIOUS_BATCH: usize = 4 * RECORD;

#[derive(Default)]
pub(crate) struct Output {
    buffer: Buffer<Vec<u8>>,
    sent: usize,
    /// The transport may be holding bytes of ours.
    needs_flush: bool,
    pace: Pace,
}

impl Output {
    pub(crate) fn is_empty(&self) -> bool {
        self.buffer.is_empty()
    }

    /// The bytes in the buffer, some of which may have been sent.
    pub(crate) fn len(&self) -> usize {
        self.buffer.len()
    }

    pub(crate) fn needs_flush(&self) -> bool {
        self.needs_flush
    }

    /// Lends the buffer to `append`.
    #[inline]
    pub(crate) fn append<T>(&mut self, append: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        if self.buffer.is_empty() {
            self.buffer = Buffer::with_capacity(LARGE);
        }
        let outcome = append(&mut self.buffer);
        if self.buffer.is_empty() {
            self.buffer = Buffer::default();
        }
        outcome
    }

    /// Lends the buffer to `seal`, with the length to which that may fill it.
    #[inline]
    pub(crate) fn append_batch<T>(&mut self, seal: impl FnOnce(usize, &mut Vec<u8>) -> T) -> T {
        let max_len = if self.pace.is_fast() { LARGE } else { CAUTIOUS_BATCH };
        let outcome = self.append(|out| seal(max_len, out));
        self.pace.count(self.len());
        outcome
    }

    /// Hands everything to the transport.
    #[inline(always)]
    pub(crate) fn poll_drain(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        while !self.is_empty() {
            match Pin::new(&mut *io).poll_write(cx, &self.buffer[self.sent..])? {
                Poll::Ready(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                Poll::Ready(len) => self.sent += len,
                Poll::Pending => {
                    self.shrink();
                    return Poll::Pending;
                }
            }
            self.needs_flush = true;
            if self.sent >= self.buffer.len() {
                self.buffer = Buffer::default();
                self.sent = 0;
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Drains, and flushes the transport if it has been written to.
    pub(crate) fn poll_flush(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.poll_drain(io, cx))?;
        if self.needs_flush {
            ready!(Pin::new(io).poll_flush(cx))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    /// Keeps only what is unsent, for a wait that may be long.
    fn shrink(&mut self) {
        let unsent = &self.buffer[self.sent..];
        if let Some(capacity) = smaller_capacity(unsent.len(), self.buffer.capacity()) {
            let mut buffer = Buffer::<Vec<u8>>::with_capacity(capacity);
            buffer.extend_from_slice(unsent);
            (self.buffer, self.sent) = (buffer, 0);
        }
    }
}
