//! A stream that one owner holds, which needs no lock on its parts.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tls13_core::{Error, Info, PeerCertificates, Receiver, Sender, Stage};
use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, ReadBuf};

use super::control::Control;
use super::engine::{Engine, Link};
use super::read_side::{OnFinished, ReadInto, ReadSide};
use super::waiters::Party;
use super::write_side::WriteSide;
use crate::buffer::{Input, Output};
use crate::deadline::Deadline;

/// A TLS 1.3 connection over `IO`, for a client or a server.
///
/// - Whichever direction is polled also drives the other: a read sends what earlier writes left
///   behind, and a write collects tickets and answers key updates.
/// - Reads and writes are cancel-safe. An idle stream holds no buffer.
/// - `shutdown` sends `close_notify` and leaves reading open. Call it before dropping the stream: a
///   drop sends nothing, and the peer then sees a truncation.
/// - While the peer may still send tickets, a KeyUpdate that we requested or its certificate,
///   `shutdown` then waits up to 3 s on a Tokio runtime, for that or for a close. TCP would answer
///   such a message to a closed socket with a reset, and discard what had yet to be sent.
/// - An end without `close_notify` gives all the data, and then [`io::ErrorKind::UnexpectedEof`].
pub struct TlsStream<IO> {
    pub(super) io: IO,
    pub(super) read: ReadSide,
    pub(super) write: WriteSide,
    pub(super) link: Link,
}

impl<IO> TlsStream<IO> {
    pub(crate) fn new(
        io: IO,
        (sender, receiver): (Sender, Receiver),
        mut input: Input,
        output: Output,
        timeout: Option<Duration>,
    ) -> Self {
        input.shrink();
        let control = Control { core: sender.control().clone(), waiters: Arc::default(), timeout };
        Self {
            io,
            read: ReadSide::new(receiver, input),
            write: WriteSide::new(sender, output, timeout),
            link: Link::new(control),
        }
    }

    /// Whether the stream started with early data, and has opened no ordinary data yet.
    pub(crate) fn is_in_early_data(&self) -> bool {
        self.read.is_in_early_data
    }

    /// Takes over the rest of a handshake that has accepted early data.
    pub(crate) fn await_finished(&mut self, deadline: Deadline, on_finished: OnFinished) {
        self.read.await_finished(deadline, on_finished);
    }

    /// Keeps `guard` for as long as the connection, so that it can count the connection as open.
    pub(crate) fn hold(&mut self, guard: impl Send + Sync + 'static) {
        self.link.guards = Some(match self.link.guards.take() {
            None => Box::new(guard),
            Some(others) => Box::new((others, guard)),
        });
    }

    pub(crate) fn map_transport<T>(self, convert: impl FnOnce(IO) -> T) -> TlsStream<T> {
        let Self { io, read, write, link } = self;
        TlsStream { io: convert(io), read, write, link }
    }

    /// What the handshake negotiated.
    pub fn info(&self) -> &Info {
        self.link.control.info()
    }

    /// The handle for key updates and counters. Clone it to keep it past the stream.
    pub fn control(&self) -> &Control {
        &self.link.control
    }

    /// Fills `output` with keying material that the peer can derive too (section 7.5).
    ///
    /// # Errors
    /// If `label` is not 1 to 249 bytes, `output` is over 255 hash lengths, or the connection has
    /// failed.
    pub fn export_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> io::Result<()> {
        self.link.control.export_keying_material(label, context, output)
    }

    /// The transport.
    pub fn get_ref(&self) -> &IO {
        &self.io
    }

    /// The transport. Reading or writing it breaks the connection.
    pub fn get_mut(&mut self) -> &mut IO {
        &mut self.io
    }

    /// Drops the connection, with whatever it has buffered either way, and gives the transport.
    pub fn into_inner(self) -> IO {
        self.io
    }

    pub(super) fn engine(&mut self) -> Engine<'_, &mut IO, &mut ReadSide, &mut WriteSide> {
        let Self { io, read, write, link } = self;
        Engine::new(io, read, write, link)
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> TlsStream<IO> {
    /// Shuts down, and waits up to `limit` for the peer's `close_notify`, which shows that it is
    /// done. Data that is unread, or arrives meanwhile, is discarded.
    ///
    /// # Errors
    /// If data went unsent, the peer leaves without `close_notify`, or `limit` passes.
    pub async fn close_gracefully(&mut self, limit: Duration) -> io::Result<()> {
        close_gracefully(self, limit).await
    }

    /// Like [`Control::request_client_certificate`], and drives this stream meanwhile.
    ///
    /// # Errors
    /// Those of [`Control::request_client_certificate`].
    pub async fn request_client_certificate(&mut self) -> io::Result<Option<PeerCertificates>> {
        let mut answer = self.link.control.ask_for_certificate()?;
        poll_fn(|cx| self.engine().serve(Party::Reader, cx, &mut answer)).await
    }

    /// Sends what the handshake left, without waiting.
    pub(crate) fn start_sending(&mut self) {
        self.engine().start_sending();
    }

    /// Sends what the handshake left.
    pub(crate) fn poll_last_flight(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.engine().poll_flush_handshake(cx)
    }
}

pub(super) async fn close_gracefully(
    stream: &mut (impl AsyncBufRead + AsyncWrite + Unpin),
    limit: Duration,
) -> io::Result<()> {
    let mut deadline = Deadline::new(Some(limit));
    let mut stream = Pin::new(stream);
    poll_fn(|cx| {
        // Reading goes on during the shutdown, or two ends with full buffers would wait for each other.
        let shutdown = stream.as_mut().poll_shutdown(cx)?;
        while let Poll::Ready(unread) = stream.as_mut().poll_fill_buf(cx)?.map(<[u8]>::len) {
            match (unread, shutdown) {
                (0, Poll::Ready(())) => return Poll::Ready(Ok(())),
                (0, Poll::Pending) => break,
                _ => stream.as_mut().consume(unread),
            }
        }
        if deadline.has_passed(cx) {
            Poll::Ready(Err(Error::TimedOut(Stage::Close).into()))
        } else {
            Poll::Pending
        }
    })
    .await
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncRead for TlsStream<IO> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.get_mut().engine().poll_read(cx, ReadInto::Buffer(buf))
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncBufRead for TlsStream<IO> {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let this = self.get_mut();
        ready!(this.engine().poll_read(cx, ReadInto::Input))?;
        Poll::Ready(Ok(this.read.input.plaintext()))
    }

    fn consume(mut self: Pin<&mut Self>, amount: usize) {
        self.read.input.consume(amount);
        self.read.input.trim();
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncWrite for TlsStream<IO> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().engine().poll_write(cx, &[buf])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().engine().poll_write(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().engine().poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().engine().poll_shutdown(cx)
    }
}

/// The descriptor is for socket options. Reading or writing it would corrupt the TLS stream.
#[cfg(unix)]
impl<IO: std::os::fd::AsFd> std::os::fd::AsFd for TlsStream<IO> {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.get_ref().as_fd()
    }
}

#[cfg(unix)]
impl<IO: std::os::fd::AsRawFd> std::os::fd::AsRawFd for TlsStream<IO> {
    fn as_raw_fd(&self) -> std::os::fd::RawFd {
        self.get_ref().as_raw_fd()
    }
}

impl<IO: fmt::Debug> fmt::Debug for TlsStream<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsStream")
            .field("io", &self.io)
            .field("info", self.info())
            .finish_non_exhaustive()
    }
}
