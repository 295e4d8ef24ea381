//! Lets hyper read early data, and tells the service when it is doing so.

use std::future::Future;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_tls13::{EarlyAccepted, TlsStream};

type Finished = (TlsStream<TcpStream>, Vec<u8>);

pub struct EarlyIo {
    stage: Stage,
    is_early: Arc<AtomicBool>,
}

enum Stage {
    Early(Box<EarlyAccepted<TcpStream>>),
    Finishing(Pin<Box<dyn Future<Output = io::Result<Finished>> + Send>>),
    /// With the early data that is still unread.
    Established(Box<Finished>),
    Failed,
}

impl EarlyIo {
    /// `is_early` is cleared when the first byte that is not early data is read.
    pub fn new(early: EarlyAccepted<TcpStream>, is_early: Arc<AtomicBool>) -> Self {
        Self { stage: Stage::Early(Box::new(early)), is_early }
    }

    fn poll_established(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<&mut Finished>> {
        self.stage = match std::mem::replace(&mut self.stage, Stage::Failed) {
            Stage::Early(early) => Stage::Finishing(Box::pin(early.finish())),
            other => other,
        };
        if let Stage::Finishing(finish) = &mut self.stage {
            let finished = ready!(finish.as_mut().poll(cx));
            self.stage = Stage::Failed;
            self.stage = Stage::Established(Box::new(finished?));
        }
        match &mut self.stage {
            Stage::Established(finished) => Poll::Ready(Ok(finished)),
            _ => Poll::Ready(Err(io::ErrorKind::NotConnected.into())),
        }
    }
}

impl AsyncRead for EarlyIo {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buf.remaining();
        if let Stage::Early(early) = &mut self.stage {
            ready!(early.poll_read_early_data(cx, buf))?;
            if buf.remaining() < room {
                return Poll::Ready(Ok(()));
            }
        }
        let (stream, unread) = ready!(self.poll_established(cx))?;
        if !unread.is_empty() {
            buf.put_slice(unread.drain(..room.min(unread.len())).as_slice());
            return Poll::Ready(Ok(()));
        }
        ready!(Pin::new(stream).poll_read(cx, buf))?;
        if buf.remaining() < room {
            self.is_early.store(false, Ordering::Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for EarlyIo {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Stage::Early(early) = &mut self.stage
            && let taken @ 1.. = ready!(Pin::new(early).poll_write(cx, buf))?
        {
            return Poll::Ready(Ok(taken));
        }
        Pin::new(&mut ready!(self.poll_established(cx))?.0).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Stage::Early(early) = &mut self.stage {
            return Pin::new(early).poll_flush(cx);
        }
        Pin::new(&mut ready!(self.poll_established(cx))?.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut ready!(self.poll_established(cx))?.0).poll_shutdown(cx)
    }
}
