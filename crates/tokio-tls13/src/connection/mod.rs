//! One type for a client's connection, whatever its transport and however far its handshake is.

mod early;
mod info;

use std::any::Any;
use std::fmt;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::task::{Context, Poll};

pub use info::ConnectionInfo;
pub(crate) use info::Routing;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedSemaphorePermit;

use self::early::EarlyStream;
use self::info::Protocol;
use crate::handshake::Accepted;
use crate::stream::{Control, TlsStream};

/// Any stream that can be given to a task.
pub(crate) trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Any {}

impl<IO: AsyncRead + AsyncWrite + Unpin + Send + Any> Transport for IO {}

/// A client's connection over any transport: a [`TlsStream`], a handshake that has taken early
/// data, or another library's stream. It reads and writes the application's bytes.
pub struct Connection {
    stream: Box<dyn Transport>,
    info: ConnectionInfo,
    /// Its place under the listener's `max_connections`.
    slot: Option<OwnedSemaphorePermit>,
}

impl Connection {
    /// Wraps the outcome of an [`accept`](crate::TlsAcceptor::accept) or an
    /// [`accept_early`](crate::TlsAcceptor::accept_early). Early data is read first, and
    /// [`ConnectionInfo::is_early`] tells it from the rest.
    pub fn new<IO>(accepted: impl Into<Accepted<IO>>, peer: SocketAddr) -> Self
    where
        IO: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        match accepted.into() {
            Accepted::Established(tls) => {
                let info = ConnectionInfo::new(peer, Protocol::Established(tls.control().clone()));
                Self { stream: Box::new(tls), info, slot: None }
            }
            Accepted::Early(early) => {
                let protocol = Protocol::Early {
                    before: Control::before_finished(early.info().clone()),
                    after: OnceLock::new(),
                    is_early: AtomicBool::new(true),
                };
                let info = ConnectionInfo::new(peer, protocol);
                Self { stream: Box::new(EarlyStream::new(early, info.clone())), info, slot: None }
            }
        }
    }

    /// Wraps a stream that this library does not protect, such as a TLS 1.2 stream of rustls, with
    /// the application protocol that it agreed.
    pub fn foreign(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        peer: SocketAddr,
        alpn: Option<Vec<u8>>,
    ) -> Self {
        let info = ConnectionInfo::new(peer, Protocol::Foreign { alpn: alpn.map(Box::from) });
        Self { stream: Box::new(stream), info, slot: None }
    }

    /// The client's address, and what was negotiated.
    pub fn info(&self) -> &ConnectionInfo {
        &self.info
    }

    /// The transport under this library's TLS, if it is an `IO`.
    pub fn get_ref<IO: 'static>(&self) -> Option<&IO> {
        let stream: &dyn Any = &*self.stream;
        match stream.downcast_ref::<TlsStream<IO>>() {
            Some(tls) => Some(tls.get_ref()),
            None => stream.downcast_ref::<EarlyStream<IO>>()?.get_ref(),
        }
    }

    /// Gives the stream itself, which still counts towards the listener's `max_connections`.
    ///
    /// # Errors
    /// Gives the connection back if it is foreign, took early data, or does not run over an `IO`.
    pub fn into_stream<IO: 'static>(self) -> Result<TlsStream<IO>, Self> {
        if !(&*self.stream as &dyn Any).is::<TlsStream<IO>>() {
            return Err(self);
        }
        let stream: Box<dyn Any> = self.stream;
        let mut tls = stream.downcast::<TlsStream<IO>>().expect("the type was just checked");
        if let Some(slot) = self.slot {
            tls.hold(slot);
        }
        Ok(*tls)
    }

    pub(crate) fn holding(self, slot: OwnedSemaphorePermit) -> Self {
        Self { slot: Some(slot), ..self }
    }
}

impl<IO> From<TlsStream<IO>> for Accepted<IO> {
    fn from(tls: TlsStream<IO>) -> Self {
        Self::Established(tls)
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buf)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("info", &self.info).finish_non_exhaustive()
    }
}
