//! A server's early data, and its answer before the client's Finished (section 2.3).

use std::future::{Future, poll_fn};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use tls13_core::{Error, Info, UsageError};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::driver::{Driver, Goal};
use super::polled_after_completion;
use crate::stream::TlsStream;

/// A server's handshake that may stop for early data, from
/// [`TlsAcceptor::accept_early`](crate::TlsAcceptor::accept_early).
#[must_use = "a handshake does nothing until it is awaited"]
pub struct AcceptEarly<IO>(Option<Driver<IO>>);

/// How far [`AcceptEarly`] got.
#[derive(Debug)]
#[expect(
    clippy::large_enum_variant,
    reason = "it is matched at once, so a box would only add an allocation"
)]
pub enum Accepted<IO> {
    /// Early data was accepted, and the handshake is not yet complete.
    Early(EarlyAccepted<IO>),
    /// There was no early data to take, and the handshake is complete.
    Established(TlsStream<IO>),
}

/// A server's connection while the client's early data is read.
///
/// It has no [`AsyncRead`], so that early data cannot pass for ordinary data. The replay store lets
/// each ClientHello through once, but a client that sees no answer may send the same request again
/// on a new connection. So act early only on requests that are safe to repeat.
///
/// Writes go out at once, ahead of the client's Finished, which saves the round trip. They stop
/// after 2 MiB, and cannot shut down; [`finish`](Self::finish) lifts both limits.
pub struct EarlyAccepted<IO> {
    driver: Driver<IO>,
    info: Info,
}

impl<IO> AcceptEarly<IO> {
    pub(crate) fn new(driver: Driver<IO>) -> Self {
        Self(Some(driver))
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Future for AcceptEarly<IO> {
    type Output = io::Result<Accepted<IO>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Some(driver) = &mut self.0 else { polled_after_completion() };
        let outcome = ready!(driver.poll(cx, Goal::EarlyAcceptance));
        let Some(driver) = self.0.take() else { polled_after_completion() };
        outcome?;
        Poll::Ready(Ok(match driver.handshake.early_info().cloned() {
            Some(info) => Accepted::Early(EarlyAccepted { driver, info }),
            None => Accepted::Established(driver.into_server_stream()?),
        }))
    }
}

impl<IO> EarlyAccepted<IO> {
    /// What the handshake negotiated.
    pub fn info(&self) -> &Info {
        &self.info
    }

    pub(crate) fn map_transport<T>(self, convert: impl FnOnce(IO) -> T) -> EarlyAccepted<T> {
        EarlyAccepted { driver: self.driver.map_transport(convert), info: self.info }
    }

    /// The transport.
    pub fn get_ref(&self) -> &IO {
        &self.driver.io
    }

    /// Fills `output` from the early exporter (section 7.5), which has no protection against replay.
    ///
    /// # Errors
    /// If `label` or `output` is out of range.
    pub fn export_early_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> io::Result<()> {
        Ok(self.driver.handshake.export_early_keying_material(label, context, output)?)
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> EarlyAccepted<IO> {
    /// Reads early data. It gives 0 once there is no more and the client has finished its
    /// handshake, which takes a round trip: answer a whole request without waiting for that.
    ///
    /// # Errors
    /// If the handshake fails, or its deadline passes.
    pub async fn read_early_data(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let mut buf = ReadBuf::new(buf);
        poll_fn(|cx| self.poll_read_early_data(cx, &mut buf)).await?;
        Ok(buf.filled().len())
    }

    /// The poll form of [`read_early_data`](Self::read_early_data). Reads and writes must be polled
    /// from one task.
    ///
    /// # Errors
    /// As there.
    pub fn poll_read_early_data(
        &mut self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.driver.poll(cx, Goal::EarlyData))?;
        self.driver.input.read_plaintext(buf);
        Poll::Ready(Ok(()))
    }

    /// Completes the handshake. Gives the stream, and the early data that was left unread, which
    /// comes before the stream's own.
    ///
    /// # Errors
    /// If the handshake fails, or its deadline passes.
    pub async fn finish(mut self) -> io::Result<(TlsStream<IO>, Vec<u8>)> {
        poll_fn(|cx| self.poll_completion(cx)).await?;
        self.into_stream()
    }

    pub(crate) fn poll_completion(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.driver.poll(cx, Goal::Completion)
    }

    /// Call it once [`poll_completion`](Self::poll_completion) has succeeded.
    pub(crate) fn into_stream(self) -> io::Result<(TlsStream<IO>, Vec<u8>)> {
        let mut driver = self.driver;
        let unread = driver.input.plaintext().to_vec();
        driver.input.consume(unread.len());
        Ok((driver.into_server_stream()?, unread))
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncWrite for EarlyAccepted<IO> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.driver.poll_flush(cx))?;
        let taken = self.driver.send_early(buf)?;
        // The data is taken either way: the next call sends the rest.
        let _sent = self.driver.poll_flush(cx)?;
        Poll::Ready(Ok(taken))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.driver.poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Err(Error::Usage(UsageError::WrongStage).into()))
    }
}

impl<IO> fmt::Debug for AcceptEarly<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AcceptEarly").finish_non_exhaustive()
    }
}

impl<IO> fmt::Debug for EarlyAccepted<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EarlyAccepted").field("info", &self.info).finish_non_exhaustive()
    }
}
