//! The byte stream under a client's connection.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};
use tokio::net::TcpStream;
#[cfg(unix)]
use tokio::net::UnixStream;
use tokio_util::sync::CancellationToken;

use crate::permit::{Permit, ReadAllowance};
use crate::route::Routing;

/// Any stream that can be given to a task.
pub(crate) trait Io: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<IO: AsyncRead + AsyncWrite + Unpin + Send + 'static> Io for IO {}

/// The byte stream under a [`Connection`](super::Connection): a TCP socket, a Unix socket or any
/// other. Make one from a socket with `into`, so that the socket stays within reach.
pub struct Transport {
    stream: Stream,
    /// The route travels here, so that it outlasts [`into_stream`](super::Connection::into_stream).
    pub(super) origin: Arc<Origin>,
    /// A listener counts the client until the allowance is dropped, after the socket has closed.
    allowance: Option<ReadAllowance>,
}

/// The facts that belong to a client's transport, and so hold whichever TLS runs over it.
#[derive(Default)]
pub(super) struct Origin {
    pub(super) local_addr: Option<SocketAddr>,
    /// On Unix, the socket's descriptor for as long as the socket is open.
    pub(super) socket: Mutex<Option<std::ffi::c_int>>,
    pub(super) bytes_written: AtomicU64,
    /// Only a listener that has route hooks sets this.
    pub(super) routing: OnceLock<Arc<Routing>>,
    pub(super) shutdown: OnceLock<CancellationToken>,
}

enum Stream {
    Tcp(TcpStream),
    #[cfg(unix)]
    Unix(UnixStream),
    Other(Box<dyn Io>),
}

impl Stream {
    fn io(&mut self) -> Pin<&mut dyn Io> {
        Pin::new(match self {
            Self::Tcp(tcp) => tcp,
            #[cfg(unix)]
            Self::Unix(unix) => unix,
            Self::Other(other) => &mut **other,
        })
    }
}

impl Transport {
    /// Wraps a stream that is not a plain socket.
    pub fn new(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> Self {
        Self::over(Stream::Other(Box::new(stream)), None)
    }

    fn over(stream: Stream, local_addr: Option<SocketAddr>) -> Self {
        let origin = Origin {
            local_addr,
            #[cfg(unix)]
            socket: Mutex::new(match &stream {
                Stream::Tcp(tcp) => Some(std::os::fd::AsRawFd::as_raw_fd(tcp)),
                Stream::Unix(unix) => Some(std::os::fd::AsRawFd::as_raw_fd(unix)),
                Stream::Other(_) => None,
            }),
            ..Origin::default()
        };
        Self { stream, origin: Arc::new(origin), allowance: None }
    }

    pub(crate) fn holding(mut self, permit: Arc<Permit>) -> Self {
        self.allowance = Some(ReadAllowance::new(permit));
        self
    }

    /// The TCP socket, if this is one. Reading or writing it breaks the connection.
    pub fn tcp(&self) -> Option<&TcpStream> {
        if let Stream::Tcp(tcp) = &self.stream { Some(tcp) } else { None }
    }

    /// The Unix socket, if this is one. Reading or writing it breaks the connection.
    #[cfg(unix)]
    pub fn unix(&self) -> Option<&UnixStream> {
        if let Stream::Unix(unix) = &self.stream { Some(unix) } else { None }
    }

    fn count_written(&self, len: usize) -> Poll<io::Result<usize>> {
        self.origin.bytes_written.fetch_add(len as u64, Relaxed);
        Poll::Ready(Ok(len))
    }
}

impl From<TcpStream> for Transport {
    fn from(tcp: TcpStream) -> Self {
        let local_addr = tcp.local_addr().ok();
        Self::over(Stream::Tcp(tcp), local_addr)
    }
}

#[cfg(unix)]
impl From<UnixStream> for Transport {
    fn from(unix: UnixStream) -> Self {
        Self::over(Stream::Unix(unix), None)
    }
}

impl From<DuplexStream> for Transport {
    fn from(duplex: DuplexStream) -> Self {
        Self::new(duplex)
    }
}

/// The system reuses the number of a closed socket, so no `ConnectionInfo` may keep it.
#[cfg(unix)]
impl Drop for Transport {
    fn drop(&mut self) {
        *self.origin.socket.lock().unwrap_or_else(std::sync::PoisonError::into_inner) = None;
    }
}

impl AsyncRead for Transport {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { stream, allowance, .. } = &mut *self;
        match allowance {
            Some(allowance) => allowance.poll_read(stream.io(), cx, buf),
            None => stream.io().poll_read(cx, buf),
        }
    }
}

impl AsyncWrite for Transport {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let len = ready!(self.stream.io().poll_write(cx, buf))?;
        self.count_written(len)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let len = ready!(self.stream.io().poll_write_vectored(cx, bufs))?;
        self.count_written(len)
    }

    fn is_write_vectored(&self) -> bool {
        if let Stream::Other(other) = &self.stream { other.is_write_vectored() } else { true }
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.io().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.io().poll_shutdown(cx)
    }
}

debug_fields!(Transport, |it| tcp: it.tcp());
