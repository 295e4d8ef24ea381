//! A connection that reports its reads and writes to its [`Activity`].

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tls13::{Connection, Error};
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::activity::Activity;
use super::frames::Frames;
use crate::is_http2;

pub(super) struct Watched {
    io: Connection,
    activity: Arc<Activity>,
    /// Under HTTP/2, the frames that are read and those that are written.
    frames: Option<(Frames, Frames)>,
    /// This token tells the server when a handler has dropped an upgraded connection.
    _open: TaskTrackerToken,
}

impl Watched {
    pub(super) fn new(io: Connection, activity: Arc<Activity>, open: TaskTrackerToken) -> Self {
        let frames = is_http2(io.info().alpn()).then(|| (Frames::of_client(), Frames::default()));
        Self { io, activity, frames, _open: open }
    }

    fn note_if_pending<T>(&self, outcome: Poll<T>) -> Poll<T> {
        self.activity.counts.is_write_pending.store(outcome.is_pending(), Relaxed);
        outcome
    }

    fn note_write(
        &mut self,
        bufs: &[IoSlice<'_>],
        outcome: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        let len = ready!(self.note_if_pending(outcome))?;
        let sent = self.frames.as_mut().map_or(len as u64, |(_, frames)| {
            let mut left = len;
            let count = |buf: &IoSlice<'_>| {
                let written = &buf[..left.min(buf.len())];
                left -= written.len();
                frames.count(written).data
            };
            bufs.iter().map(count).sum()
        });
        self.activity.counts.bytes_sent.fetch_add(sent, Relaxed);
        Poll::Ready(Ok(len))
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (Self { io, activity, frames, .. }, start) = (&mut *self, buf.filled().len());
        ready!(Pin::new(io).poll_read(cx, buf)).inspect_err(Error::keep_findable)?;
        let read = &buf.filled()[start..];
        activity.counts.bytes_read.fetch_add(read.len() as u64, Relaxed);
        if let Some((frames, _)) = frames {
            activity.note_received(frames.count(read));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.io).poll_write(cx, buf);
        self.note_write(&[IoSlice::new(buf)], outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.io).poll_write_vectored(cx, bufs);
        self.note_write(bufs, outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outcome = Pin::new(&mut self.io).poll_flush(cx);
        self.note_if_pending(outcome)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outcome = Pin::new(&mut self.io).poll_shutdown(cx);
        self.note_if_pending(outcome)
    }
}
