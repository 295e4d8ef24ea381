//! Owned halves that can run on two cores.

use std::fmt;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::access::{SharedSide, SharedTransport};
use super::control::Control;
use super::engine::{Engine, Link};
use super::read_side::{ReadInto, ReadSide};
use super::waiters::Party;
use super::whole::TlsStream;
use super::write_side::WriteSide;
use crate::sync::Mutex;

struct Parts<IO> {
    io: Mutex<IO>,
    read: Mutex<ReadSide>,
    write: Mutex<WriteSide>,
    link: Link,
}

impl<IO> Parts<IO> {
    fn engine(
        &self,
    ) -> Engine<'_, SharedTransport<'_, IO>, SharedSide<'_, ReadSide>, SharedSide<'_, WriteSide>>
    {
        let waiters = &*self.link.control.waiters;
        let read = SharedSide { side: &self.read, waiters, guest: Party::Writer };
        let write = SharedSide { side: &self.write, waiters, guest: Party::Reader };
        Engine::new(SharedTransport(&self.io), read, write, &self.link)
    }
}

/// The reading half of a [`TlsStream`], from [`into_split`](TlsStream::into_split).
pub struct ReadHalf<IO>(Arc<Parts<IO>>);

/// The writing half of a [`TlsStream`], from [`into_split`](TlsStream::into_split).
///
/// Dropping the half sends nothing: call `shutdown` to end the data.
pub struct WriteHalf<IO>(Arc<Parts<IO>>);

/// Two halves that are not of one stream.
pub struct ReuniteError<IO>(pub ReadHalf<IO>, pub WriteHalf<IO>);

impl<IO> TlsStream<IO> {
    /// Splits the stream, so that one task can encrypt while another decrypts. The halves take turns only
    /// at the transport, and each still does the other's background work.
    pub fn into_split(self) -> (ReadHalf<IO>, WriteHalf<IO>) {
        let Self { io, read, write, link } = self;
        let parts = Arc::new(Parts {
            io: Mutex::new(io),
            read: Mutex::new(read),
            write: Mutex::new(write),
            link,
        });
        (ReadHalf(Arc::clone(&parts)), WriteHalf(parts))
    }
}

impl<IO> ReadHalf<IO> {
    /// The handle for facts, key updates and counters.
    pub fn control(&self) -> &Control {
        &self.0.link.control
    }

    /// Puts the stream back together.
    ///
    /// # Errors
    /// If the halves are of different streams.
    pub fn reunite(self, write: WriteHalf<IO>) -> Result<TlsStream<IO>, ReuniteError<IO>> {
        if !Arc::ptr_eq(&self.0, &write.0) {
            return Err(ReuniteError(self, write));
        }
        drop(write);
        let Parts { io, read, write, link } =
            Arc::into_inner(self.0).expect("only the two halves hold the parts");
        Ok(TlsStream {
            io: io.into_inner().unwrap_or_else(PoisonError::into_inner),
            read: read.into_inner().unwrap_or_else(PoisonError::into_inner),
            write: write.into_inner().unwrap_or_else(PoisonError::into_inner),
            link,
        })
    }
}

impl<IO> WriteHalf<IO> {
    /// The handle for facts, key updates and counters.
    pub fn control(&self) -> &Control {
        &self.0.link.control
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncRead for ReadHalf<IO> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.0.engine().poll_read(cx, ReadInto::Buffer(buf))
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncWrite for WriteHalf<IO> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.0.engine().poll_write(cx, &[buf])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.0.engine().poll_write(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.engine().poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.engine().poll_shutdown(cx)
    }
}

impl<IO> fmt::Debug for ReadHalf<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReadHalf").field(self.control().info()).finish()
    }
}

impl<IO> fmt::Debug for WriteHalf<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WriteHalf").field(self.control().info()).finish()
    }
}

impl<IO> fmt::Debug for ReuniteError<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReuniteError").field(&self.0).field(&self.1).finish()
    }
}

impl<IO> fmt::Display for ReuniteError<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the two halves are not of the same TLS stream")
    }
}

impl<IO> std::error::Error for ReuniteError<IO> {}
