//! A stream that a task serves while nobody polls it.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tls13_core::Info;
use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, ReadBuf};

use super::control::Control;
use super::waiters::Party;
use super::whole::{TlsStream, close_gracefully};
use crate::sync::{Mutex, lock};

/// The stream is taken out once the handle has been dropped, so that the transport closes at once.
type Served<IO> = Mutex<Option<TlsStream<IO>>>;

/// A [`TlsStream`] with a Tokio task behind it, from [`into_background`](TlsStream::into_background).
pub struct BackgroundStream<IO> {
    stream: Arc<Served<IO>>,
    control: Control,
    /// What `poll_fill_buf` has lent out, which cannot stay behind the lock.
    lent: Bytes,
}

impl<IO: AsyncRead + AsyncWrite + Unpin + Send + 'static> TlsStream<IO> {
    /// Gives the stream a task that collects tickets, answers key updates, sends what writes left
    /// behind and notices a close, all while the stream lies idle, as in a pool. The task ends when
    /// the stream is dropped.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn into_background(self) -> BackgroundStream<IO> {
        let (stream, task) = self.with_task();
        tokio::spawn(task);
        stream
    }

    /// Gives the stream, and the task that serves it until it is dropped.
    pub(crate) fn with_task(self) -> (BackgroundStream<IO>, impl Future<Output = ()>) {
        let (control, stream) = (self.control().clone(), Arc::new(Mutex::new(Some(self))));
        let served = Arc::clone(&stream);
        let task = poll_fn(move |cx| match &mut *lock(&served) {
            Some(stream) => stream.engine().serve(Party::BackgroundTask, cx, |_| Poll::Pending),
            None => Poll::Ready(()),
        });
        (BackgroundStream { stream, control, lent: Bytes::new() }, task)
    }
}

impl<IO> BackgroundStream<IO> {
    /// What the handshake negotiated.
    pub fn info(&self) -> &Info {
        self.control.info()
    }

    /// The handle for key updates, counters, exporters and client authentication.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Whether the peer has closed or the connection has failed, so that it is no good for another
    /// request. Data from before that can still be read.
    pub fn is_closed(&self) -> bool {
        self.control.core.check().is_err()
            || lock(&self.stream).as_ref().is_none_or(|stream| stream.read.has_ended())
    }

    fn with<T>(
        &self,
        operation: impl FnOnce(Pin<&mut TlsStream<IO>>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>>
    where
        IO: Unpin,
    {
        match &mut *lock(&self.stream) {
            Some(stream) => operation(Pin::new(stream)),
            None => Poll::Ready(Err(io::ErrorKind::NotConnected.into())),
        }
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> BackgroundStream<IO> {
    /// Like [`TlsStream::close_gracefully`].
    ///
    /// # Errors
    /// Those of [`TlsStream::close_gracefully`].
    pub async fn close_gracefully(&mut self, limit: Duration) -> io::Result<()> {
        close_gracefully(self, limit).await
    }
}

impl<IO> Drop for BackgroundStream<IO> {
    fn drop(&mut self) {
        let stream = lock(&self.stream).take();
        // The task finds the stream gone, and ends. Dropping the stream first would lose its waker.
        self.control.waiters.wake_all();
        drop(stream);
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncRead for BackgroundStream<IO> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.lent.is_empty() {
            return self.with(|stream| stream.poll_read(cx, buf));
        }
        let len = self.lent.len().min(buf.remaining());
        buf.put_slice(&self.lent[..len]);
        self.consume(len);
        Poll::Ready(Ok(()))
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncBufRead for BackgroundStream<IO> {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let this = self.get_mut();
        if this.lent.is_empty() {
            this.lent = ready!(this.with(|mut stream| {
                let copy = Bytes::copy_from_slice(ready!(stream.as_mut().poll_fill_buf(cx))?);
                stream.consume(copy.len());
                Poll::Ready(Ok(copy))
            }))?;
        }
        Poll::Ready(Ok(&this.lent))
    }

    fn consume(mut self: Pin<&mut Self>, amount: usize) {
        if amount < self.lent.len() {
            self.lent.advance(amount);
        } else {
            self.lent = Bytes::new();
        }
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncWrite for BackgroundStream<IO> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.with(|stream| stream.poll_write(cx, buf))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.with(|stream| stream.poll_write_vectored(cx, bufs))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.with(|stream| stream.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.with(|stream| stream.poll_shutdown(cx))
    }
}

debug_fields!(BackgroundStream<IO>, |it| info: it.info());
