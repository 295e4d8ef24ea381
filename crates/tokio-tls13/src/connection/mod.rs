//! One type for a client's connection, whatever its transport and however far its handshake is.

mod info;
mod transport;

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::task::{Context, Poll};

pub use info::ConnectionInfo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
pub(crate) use transport::Io;
pub use transport::Transport;

use self::info::Protocol;
use crate::stream::{EarlyDataStream, TlsStream};

/// A client's connection, as a [`TlsListener`](crate::TlsListener) gives it. It reads and writes the
/// application's bytes as a [`TlsStream`] does, and knows the route by which the client came.
pub struct Connection {
    stream: Stream,
    info: ConnectionInfo,
}

enum Stream {
    Ours(Box<TlsStream<Transport>>),
    Foreign(Box<dyn Io>),
}

impl Connection {
    /// Wraps the outcome of an [`accept`](crate::TlsAcceptor::accept) or an
    /// [`accept_early`](crate::TlsAcceptor::accept_early). Early data is read first, and
    /// [`ConnectionInfo::is_early`] tells it from the rest.
    pub fn new<IO: Into<Transport>>(tls: impl Into<EarlyDataStream<IO>>, peer: SocketAddr) -> Self {
        let tls = Box::new(tls.into().0.map_transport(IO::into));
        let is_early = AtomicBool::new(tls.is_in_early_data());
        let protocol = Protocol::Ours { control: tls.control().clone(), is_early };
        let info = ConnectionInfo::new(peer, protocol, &tls.get_ref().origin);
        Self { stream: Stream::Ours(tls), info }
    }

    /// Wraps a stream that this library does not protect, such as a TLS 1.2 stream of rustls, with
    /// the application protocol that it agreed.
    ///
    /// `client` is the [`info`](crate::HandedOver::info) of the client that was handed over, from
    /// which the connection takes its route and its socket.
    pub fn foreign(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        client: ConnectionInfo,
        alpn: Option<Vec<u8>>,
    ) -> Self {
        let info = client.to_foreign(alpn.map(Box::from));
        Self { stream: Stream::Foreign(Box::new(stream)), info }
    }

    /// Like [`foreign`](Self::foreign), for a stream that came through no listener. The connection
    /// has no route, and so [serves](ConnectionInfo::serves_host) every host.
    pub fn unrouted(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        peer: SocketAddr,
        alpn: Option<Vec<u8>>,
    ) -> Self {
        let info = ConnectionInfo::new(peer, Protocol::Foreign { alpn: None }, &Arc::default());
        Self::foreign(stream, info, alpn)
    }

    /// The client's address and route, and what was negotiated.
    pub fn info(&self) -> &ConnectionInfo {
        &self.info
    }

    /// The transport under this library's TLS. A foreign connection has none.
    pub fn get_ref(&self) -> Option<&Transport> {
        match &self.stream {
            Stream::Ours(tls) => Some(tls.get_ref()),
            Stream::Foreign(_) => None,
        }
    }

    /// Gives the stream itself, as for [`into_split`](TlsStream::into_split). The stream still
    /// counts towards the listener's `max_connections`, and [`new`](Self::new) finds its route again.
    ///
    /// # Errors
    /// Gives the connection back if it is foreign or [`is_early`](ConnectionInfo::is_early).
    pub fn into_stream(self) -> Result<TlsStream<Transport>, Self> {
        if self.info.is_early() {
            return Err(self);
        }
        let Stream::Ours(tls) = self.stream else { return Err(self) };
        Ok(*tls)
    }

    fn io(&mut self) -> Pin<&mut dyn Io> {
        Pin::new(match &mut self.stream {
            Stream::Ours(tls) => &mut **tls,
            Stream::Foreign(foreign) => &mut **foreign,
        })
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buf.remaining();
        let outcome = self.io().poll_read(cx, buf);
        if buf.remaining() < room
            && matches!(&self.stream, Stream::Ours(tls) if !tls.is_in_early_data())
        {
            self.info.end_early_data();
        }
        outcome
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.io().poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.io().poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        if let Stream::Foreign(foreign) = &self.stream { foreign.is_write_vectored() } else { true }
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io().poll_shutdown(cx)
    }
}

debug_fields!(Connection, |it| info: it.info);
