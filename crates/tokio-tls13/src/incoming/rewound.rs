//! A transport with its first bytes put back.

use std::fmt;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A transport that reads as if it were new: first the bytes already taken from it, then the rest.
pub struct Rewound<IO> {
    io: IO,
    taken: Vec<u8>,
    replayed: usize,
}

impl<IO> Rewound<IO> {
    pub(super) fn new(io: IO, taken: &[u8]) -> Self {
        Self { io, taken: taken.to_vec(), replayed: 0 }
    }

    /// The transport.
    pub fn get_ref(&self) -> &IO {
        &self.io
    }

    /// Whether no bytes wait to be read again.
    pub(crate) fn is_empty(&self) -> bool {
        self.taken.is_empty()
    }

    /// The transport, and the bytes that have yet to be read again.
    pub fn into_parts(mut self) -> (IO, Vec<u8>) {
        (self.io, self.taken.split_off(self.replayed))
    }
}

impl<IO: AsyncRead + Unpin> AsyncRead for Rewound<IO> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let unread = &self.taken[self.replayed..];
        if unread.is_empty() {
            return Pin::new(&mut self.io).poll_read(cx, buf);
        }
        let len = unread.len().min(buf.remaining());
        buf.put_slice(&unread[..len]);
        self.replayed += len;
        if self.replayed == self.taken.len() {
            (self.taken, self.replayed) = (Vec::new(), 0);
        }
        Poll::Ready(Ok(()))
    }
}

impl<IO: AsyncWrite + Unpin> AsyncWrite for Rewound<IO> {
    forward_writes!(io);
}

impl<IO: fmt::Debug> fmt::Debug for Rewound<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rewound").field("io", &self.io).finish_non_exhaustive()
    }
}
