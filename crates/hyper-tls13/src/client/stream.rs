//! A client's connection, as hyper reads and writes it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use tokio_tls13::{Control, TlsStream};

use crate::is_http2;

/// A connection from an [`HttpsConnector`](super::HttpsConnector): TLS over `T`, or `T` alone for
/// an `http` URI that was allowed.
#[derive(Debug)]
pub struct HttpsStream<T>(Layers<T>);

#[derive(Debug)]
enum Layers<T> {
    Plain(T),
    Tls(Box<TokioIo<TlsStream<TokioIo<T>>>>),
}

/// Calls one method on whichever stream there is.
macro_rules! forward {
    ($this:ident.$method:ident($($argument:ident),*)) => {
        match &mut $this.get_mut().0 {
            Layers::Plain(io) => Pin::new(io).$method($($argument),*),
            Layers::Tls(io) => Pin::new(&mut **io).$method($($argument),*),
        }
    };
}

impl<T> HttpsStream<T> {
    pub(super) fn plain(io: T) -> Self {
        Self(Layers::Plain(io))
    }

    pub(super) fn tls(stream: TlsStream<TokioIo<T>>) -> Self {
        Self(Layers::Tls(Box::new(TokioIo::new(stream))))
    }

    /// The TLS connection's handle, which also has what was negotiated; `None` without TLS.
    pub fn control(&self) -> Option<&Control> {
        match &self.0 {
            Layers::Plain(_) => None,
            Layers::Tls(io) => Some(io.inner().control()),
        }
    }

    /// The inner connector's connection.
    pub fn get_ref(&self) -> &T {
        match &self.0 {
            Layers::Plain(io) => io,
            Layers::Tls(io) => io.inner().get_ref().inner(),
        }
    }
}

impl<T: Connection> Connection for HttpsStream<T> {
    fn connected(&self) -> Connected {
        let connected = self.get_ref().connected();
        let Some(control) = self.control() else { return connected };
        let connected = connected.extra(control.info().clone()).extra(control.clone());
        if is_http2(control.info()) { connected.negotiated_h2() } else { connected }
    }
}

impl<T: Read + Write + Unpin> Read for HttpsStream<T> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        forward!(self.poll_read(cx, buf))
    }
}

impl<T: Read + Write + Unpin> Write for HttpsStream<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        forward!(self.poll_write(cx, buf))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        forward!(self.poll_write_vectored(cx, bufs))
    }

    fn is_write_vectored(&self) -> bool {
        match &self.0 {
            Layers::Plain(io) => io.is_write_vectored(),
            Layers::Tls(io) => io.is_write_vectored(),
        }
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        forward!(self.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        forward!(self.poll_shutdown(cx))
    }
}
