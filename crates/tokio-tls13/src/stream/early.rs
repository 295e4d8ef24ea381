//! A server's stream while the client's early data is read (section 2.3).

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tls13_core::Info;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::control::Control;
use super::read_side::ReadInto;
use super::whole::TlsStream;

/// A server's stream that may start with early data, from
/// [`TlsAcceptor::accept_early`](crate::TlsAcceptor::accept_early).
///
/// The stream has no [`AsyncRead`], so that early data cannot pass for ordinary data. The replay
/// store lets each ClientHello through once, but a client that sees no answer may send the same
/// request again on a new connection. So act early only on requests that are safe to repeat.
///
/// Writes go out at once, ahead of the client's Finished, which saves the round trip.
#[derive(Debug)]
pub struct EarlyDataStream<IO>(pub(crate) TlsStream<IO>);

impl<IO> EarlyDataStream<IO> {
    /// What the handshake negotiated. [`Info::early_data`] says whether early data was accepted.
    pub fn info(&self) -> &Info {
        self.0.info()
    }

    /// The handle for exporters, key updates and counters.
    pub fn control(&self) -> &Control {
        self.0.control()
    }

    /// The transport.
    pub fn get_ref(&self) -> &IO {
        self.0.get_ref()
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> EarlyDataStream<IO> {
    /// Reads early data, and gives 0 once there is no more and the client has finished its
    /// handshake. That takes a round trip, so answer a whole request without waiting for it.
    ///
    /// # Errors
    /// If the handshake fails, or its deadline passes.
    pub async fn read_early_data(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let mut buf = ReadBuf::new(buf);
        poll_fn(|cx| self.poll_read_early_data(cx, &mut buf)).await?;
        Ok(buf.filled().len())
    }

    /// The poll form of [`read_early_data`](Self::read_early_data).
    ///
    /// # Errors
    /// If the handshake fails, or its deadline passes.
    pub fn poll_read_early_data(
        &mut self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.0.engine().poll_read(cx, ReadInto::InputIfEarly))?;
        if self.0.is_in_early_data() {
            self.0.read.input.read_plaintext(buf);
        }
        Poll::Ready(Ok(()))
    }

    /// Completes the handshake. Gives the stream, and the early data that was left unread, which
    /// comes before the stream's own.
    ///
    /// # Errors
    /// If the handshake fails, or its deadline passes.
    pub async fn finish(self) -> io::Result<(TlsStream<IO>, Vec<u8>)> {
        let (mut tls, mut unread) = (self.0, Vec::new());
        loop {
            poll_fn(|cx| tls.engine().poll_read(cx, ReadInto::InputIfEarly)).await?;
            if !tls.is_in_early_data() {
                return Ok((tls, unread));
            }
            unread.extend_from_slice(tls.read.input.plaintext());
            tls.read.input.consume(usize::MAX);
        }
    }
}

/// A stream from [`accept`](crate::TlsAcceptor::accept) is one with no early data.
impl<IO> From<TlsStream<IO>> for EarlyDataStream<IO> {
    fn from(tls: TlsStream<IO>) -> Self {
        Self(tls)
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncWrite for EarlyDataStream<IO> {
    forward_writes!(0);
}
