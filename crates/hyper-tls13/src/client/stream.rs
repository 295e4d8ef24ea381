//! A client's connection, as hyper reads and writes it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use tokio_tls13::{Control, Error, TlsStream};

use super::refusal::RefusalDelay;
use crate::is_http2;

/// A connection from an [`HttpsConnector`](super::HttpsConnector): TLS over `T`, or `T` alone for
/// an `http` URI that was allowed.
#[derive(Debug)]
pub struct HttpsStream<T> {
    layers: Layers<T>,
    /// The first read that completes ends the delay.
    delay: Option<RefusalDelay>,
}

#[derive(Debug)]
enum Layers<T> {
    Plain(T),
    Tls(Box<TokioIo<TlsStream<TokioIo<T>>>>),
}

/// Calls one method on whichever stream there is.
macro_rules! forward {
    ($this:ident.$method:ident($($argument:ident),*)) => {
        match &mut $this.layers {
            Layers::Plain(io) => Pin::new(io).$method($($argument),*),
            Layers::Tls(io) => Pin::new(&mut **io).$method($($argument),*),
        }
    };
}

impl<T> HttpsStream<T> {
    pub(super) fn plain(io: T) -> Self {
        Self { layers: Layers::Plain(io), delay: None }
    }

    /// A connector without a handshake timeout may run on a runtime that has no timer.
    pub(super) fn tls(stream: TlsStream<TokioIo<T>>, has_timer: bool) -> Self {
        let layers = Layers::Tls(Box::new(TokioIo::new(stream)));
        Self { layers, delay: has_timer.then(RefusalDelay::default) }
    }

    /// Passes on the outcome of a write or a flush, once it is time to.
    fn report_write<R>(
        &mut self,
        outcome: io::Result<R>,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<R>> {
        if let (Err(error), Some(delay)) = (&outcome, &mut self.delay) {
            ready!(delay.poll_write(error, cx));
        }
        Poll::Ready(outcome.inspect_err(Error::keep_findable))
    }

    /// The TLS connection's handle, which also has what was negotiated; `None` without TLS.
    pub fn control(&self) -> Option<&Control> {
        match &self.layers {
            Layers::Plain(_) => None,
            Layers::Tls(io) => Some(io.inner().control()),
        }
    }

    /// The inner connector's connection.
    pub fn get_ref(&self) -> &T {
        match &self.layers {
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
        if let (Err(error), Some(delay)) = (&outcome, &mut self.delay) {
            ready!(delay.poll_read(error, cx));
        }
        self.delay = None;
        Poll::Ready(outcome.inspect_err(Error::keep_findable))
    }
}

impl<T: Read + Write + Unpin> Write for HttpsStream<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = ready!(forward!(self.poll_write(cx, buf)));
        self.report_write(outcome, cx)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = ready!(forward!(self.poll_write_vectored(cx, bufs)));
        self.report_write(outcome, cx)
    }

    fn is_write_vectored(&self) -> bool {
        match &self.layers {
            Layers::Plain(io) => io.is_write_vectored(),
            Layers::Tls(io) => io.is_write_vectored(),
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outcome = ready!(forward!(self.poll_flush(cx)));
        self.report_write(outcome, cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        forward!(self.poll_shutdown(cx))
    }
}
