//! A client's connection, as hyper reads and writes it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use tokio_tls13::{Control, TlsStream};

use super::refusal::{Unanswered, may_be_refusal};
use crate::is_http2;

/// A connection from an [`HttpsConnector`](super::HttpsConnector): TLS over `T`, or `T` alone for
/// an `http` URI that was allowed.
#[derive(Debug)]
pub struct HttpsStream<T>(Layers<T>, Option<Box<Unanswered>>);

#[derive(Debug)]
enum Layers<T> {
    Plain(T),
    Tls(Box<TokioIo<TlsStream<TokioIo<T>>>>),
}

/// Calls one method on whichever stream there is.
macro_rules! forward {
    ($this:ident.$method:ident($($argument:ident),*)) => {
        match &mut $this.0 {
            Layers::Plain(io) => Pin::new(io).$method($($argument),*),
            Layers::Tls(io) => Pin::new(&mut **io).$method($($argument),*),
        }
    };
}

impl<T> HttpsStream<T> {
    pub(super) fn plain(io: T) -> Self {
        Self(Layers::Plain(io), None)
    }

    pub(super) fn tls(stream: TlsStream<TokioIo<T>>, handshake_timeout: Option<Duration>) -> Self {
        let unanswered = Some(Box::new(Unanswered::new(stream.info(), handshake_timeout)));
        Self(Layers::Tls(Box::new(TokioIo::new(stream))), unanswered)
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
        if is_http2(control.info().alpn()) { connected.negotiated_h2() } else { connected }
    }
}

impl<T: Read + Write + Unpin> Read for HttpsStream<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        let outcome = ready!(forward!(self.poll_read(cx, buf)));
        if let (Err(error), Some(unanswered)) = (&outcome, &mut self.1)
            && unanswered.holds_back(error, cx)
        {
            return Poll::Pending;
        }
        self.1 = None;
        Poll::Ready(outcome)
    }
}

impl<T: Read + Write + Unpin> Write for HttpsStream<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = forward!(self.poll_write(cx, buf));
        match &mut self.1 {
            Some(unanswered) => unanswered.wrote(&[IoSlice::new(buf)], outcome),
            None => outcome,
        }
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = forward!(self.poll_write_vectored(cx, bufs));
        match &mut self.1 {
            Some(unanswered) => unanswered.wrote(bufs, outcome),
            None => outcome,
        }
    }

    fn is_write_vectored(&self) -> bool {
        match &self.0 {
            Layers::Plain(io) => io.is_write_vectored(),
            Layers::Tls(io) => io.is_write_vectored(),
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match ready!(forward!(self.poll_flush(cx))) {
            Err(error) if self.1.is_some() && may_be_refusal(&error) => Poll::Ready(Ok(())),
            outcome => Poll::Ready(outcome),
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        forward!(self.poll_shutdown(cx))
    }
}
