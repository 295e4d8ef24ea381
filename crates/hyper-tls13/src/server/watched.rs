//! A foreign connection, which reports its writes to the connection's [`Activity`].

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tls13::Connection;

use super::activity::{Activity, Unsent};

pub(super) struct Watched {
    io: Connection,
    activity: Arc<Activity>,
    /// This is held while a write, a flush or a shutdown waits.
    waiting: Option<Unsent>,
}

impl Watched {
    /// The result is a `Connection` again, so that a handler can downcast an upgraded one.
    pub(super) fn wrap(io: Connection, activity: Arc<Activity>) -> Connection {
        let (info, alpn) = (io.info().clone(), io.info().alpn().map(Vec::from));
        Connection::foreign(Self { io, activity, waiting: None }, info, alpn)
    }

    fn note<T>(&mut self, outcome: Poll<T>) -> Poll<T> {
        self.waiting = outcome.is_pending().then(|| Unsent::new(&self.activity));
        outcome
    }

    fn note_write(&mut self, outcome: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if let Poll::Ready(Ok(len)) = outcome {
            self.activity.note_sent(len);
        }
        self.note(outcome)
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(cx, buf)
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.io).poll_write(cx, buf);
        self.note_write(outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.io).poll_write_vectored(cx, bufs);
        self.note_write(outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outcome = Pin::new(&mut self.io).poll_flush(cx);
        self.note(outcome)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outcome = Pin::new(&mut self.io).poll_shutdown(cx);
        self.note(outcome)
    }
}
