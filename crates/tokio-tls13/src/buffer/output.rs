//! Sealed records that wait for the transport.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;

use super::pool::{Buffer, LARGE};

#[derive(Default)]
pub(crate) struct Output {
    buffer: Buffer<Vec<u8>>,
    sent: usize,
    /// The transport may be holding bytes of ours.
    needs_flush: bool,
}

impl Output {
    pub(crate) fn is_empty(&self) -> bool {
        self.buffer.is_empty()
    }

    /// The memory in use, which is freed only once all of it has been sent.
    pub(crate) fn len(&self) -> usize {
        self.buffer.len()
    }

    pub(crate) fn needs_flush(&self) -> bool {
        self.needs_flush
    }

    /// Lends the buffer to `append`.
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

    /// Hands everything to the transport.
    pub(crate) fn poll_drain(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        while !self.is_empty() {
            match ready!(Pin::new(&mut *io).poll_write(cx, &self.buffer[self.sent..])) {
                Ok(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                Ok(len) => self.sent += len,
                Err(error) => return Poll::Ready(Err(error)),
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
}
