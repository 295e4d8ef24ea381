//! A stream that starts with early data, and completes its handshake as it is used.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::{ConnectionInfo, Io};
use crate::handshake::EarlyAccepted;
use crate::sticky::StickyError;
use crate::stream::TlsStream;

pub(super) struct EarlyStream<IO> {
    stage: Stage<IO>,
    /// The early data that was still unread when the handshake ended.
    unread: Vec<u8>,
    info: ConnectionInfo,
    waiters: Arc<Waiters>,
}

enum Stage<IO> {
    Early(Box<EarlyAccepted<IO>>),
    Established(Box<TlsStream<IO>>),
    Failed(StickyError),
}

#[derive(Clone, Copy)]
enum Direction {
    Read,
    Write,
}

/// A handshake keeps one waker, but the reader and the writer may be different tasks.
#[derive(Default)]
struct Waiters(Mutex<[Option<Waker>; 2]>);

impl Waiters {
    /// Gives a waker that wakes this direction's task, and the other's.
    fn register(self: &Arc<Self>, direction: Direction, cx: &Context<'_>) -> Waker {
        let mut wakers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        wakers[direction as usize] = Some(cx.waker().clone());
        Waker::from(Arc::clone(self))
    }
}

impl Wake for Waiters {
    fn wake(self: Arc<Self>) {
        let wakers = std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner));
        wakers.into_iter().flatten().for_each(Waker::wake);
    }
}

impl<IO> EarlyStream<IO> {
    pub(super) fn new(early: EarlyAccepted<IO>, info: ConnectionInfo) -> Self {
        let stage = Stage::Early(Box::new(early));
        Self { stage, unread: Vec::new(), info, waiters: Arc::default() }
    }

    pub(super) fn get_ref(&self) -> Option<&IO> {
        match &self.stage {
            Stage::Early(early) => Some(early.get_ref()),
            Stage::Established(tls) => Some(tls.get_ref()),
            Stage::Failed(_) => None,
        }
    }
}

impl<IO: Io> EarlyStream<IO> {
    /// Completes the handshake first, if need be.
    fn poll_stream(
        &mut self,
        direction: Direction,
        cx: &Context<'_>,
    ) -> Poll<io::Result<Pin<&mut TlsStream<IO>>>> {
        if let Stage::Early(early) = &mut self.stage {
            let waker = self.waiters.register(direction, cx);
            ready!(early.poll_completion(&mut Context::from_waker(&waker)))?;
            self.establish();
            waker.wake();
        }
        Poll::Ready(match &mut self.stage {
            Stage::Established(tls) => Ok(Pin::new(tls)),
            Stage::Failed(error) => Err(error.report()),
            Stage::Early(_) => unreachable!("`establish` has left this stage"),
        })
    }

    fn establish(&mut self) {
        let failed = |error| Stage::Failed(StickyError::new(error));
        self.stage = match std::mem::replace(&mut self.stage, failed(io::ErrorKind::Other.into())) {
            Stage::Early(early) => match early.into_stream() {
                Ok((tls, unread)) => {
                    self.info.set_established(tls.control());
                    self.unread = unread;
                    Stage::Established(Box::new(tls))
                }
                Err(error) => failed(error),
            },
            other => other,
        };
    }
}

impl<IO: Io> AsyncRead for EarlyStream<IO> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (this, room) = (self.get_mut(), buf.remaining());
        if let Stage::Early(early) = &mut this.stage {
            let waker = this.waiters.register(Direction::Read, cx);
            ready!(early.poll_read_early_data(&mut Context::from_waker(&waker), buf))?;
            if room == 0 || buf.remaining() < room {
                return Poll::Ready(Ok(()));
            }
        }
        if !this.unread.is_empty() {
            buf.put_slice(this.unread.drain(..room.min(this.unread.len())).as_slice());
            return Poll::Ready(Ok(()));
        }
        ready!(ready!(this.poll_stream(Direction::Read, cx))?.poll_read(cx, buf))?;
        if buf.remaining() < room {
            this.info.end_early_data();
        }
        Poll::Ready(Ok(()))
    }
}

impl<IO: Io> AsyncWrite for EarlyStream<IO> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        if let Stage::Early(early) = &mut this.stage {
            let Some(first) = bufs.iter().find(|buf| !buf.is_empty()) else {
                return Poll::Ready(Ok(0));
            };
            let waker = this.waiters.register(Direction::Write, cx);
            let written = Pin::new(early).poll_write(&mut Context::from_waker(&waker), first);
            // Nothing is taken once the limit on writes before the client's Finished is reached.
            if let taken @ 1.. = ready!(written)? {
                return Poll::Ready(Ok(taken));
            }
        }
        ready!(this.poll_stream(Direction::Write, cx))?.poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if let Stage::Early(early) = &mut this.stage {
            let waker = this.waiters.register(Direction::Write, cx);
            return Pin::new(early).poll_flush(&mut Context::from_waker(&waker));
        }
        ready!(this.poll_stream(Direction::Write, cx))?.poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.get_mut().poll_stream(Direction::Write, cx))?.poll_shutdown(cx)
    }
}
