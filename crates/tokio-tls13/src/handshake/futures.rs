//! The futures that run a handshake to its end.

use std::future::Future;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tls13_core::{Error, Stage};
use tokio::io::{AsyncRead, AsyncWrite};

use super::driver::Driver;
use super::{HandshakeError, polled_after_completion};
use crate::deadline::Deadline;
use crate::stream::{EarlyDataStream, TlsStream};

/// A server's handshake, from [`TlsAcceptor::accept`](crate::TlsAcceptor::accept).
#[must_use = "a handshake does nothing until it is awaited"]
pub struct Accept<IO>(Fallible<IO>);

/// A client's handshake, from [`TlsConnector::connect`](crate::TlsConnector::connect).
#[must_use = "a handshake does nothing until it is awaited"]
pub struct Connect<IO>(Fallible<IO>);

/// A handshake that hands the transport back if it fails.
#[must_use = "a handshake does nothing until it is awaited"]
pub struct Fallible<IO>(State<IO>);

enum State<IO> {
    Accepting(Driver<IO>),
    Connecting(Driver<IO>),
    /// The transport did not take a client's last flight at once.
    Flushing(Box<TlsStream<IO>>, Deadline),
    Failed(HandshakeError<IO>),
    Finished,
}

impl<IO> Accept<IO> {
    pub(crate) fn new(driver: Driver<IO>) -> Self {
        Self(Fallible(State::Accepting(driver)))
    }

    /// Makes a failure hand the transport back.
    pub fn into_fallible(self) -> Fallible<IO> {
        self.0
    }
}

impl<IO> Connect<IO> {
    pub(crate) fn new(started: Result<Driver<IO>, HandshakeError<IO>>) -> Self {
        Self(Fallible(started.map_or_else(State::Failed, State::Connecting)))
    }

    /// Makes a failure hand the transport back.
    pub fn into_fallible(self) -> Fallible<IO> {
        self.0
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Future for Fallible<IO> {
    type Output = Result<TlsStream<IO>, HandshakeError<IO>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let outcome = match &mut self.0 {
            State::Accepting(driver) | State::Connecting(driver) => {
                ready!(driver.poll(cx))
            }
            _ => Ok(()),
        };
        let (mut stream, mut deadline) =
            match (std::mem::replace(&mut self.0, State::Finished), outcome) {
                (State::Accepting(driver) | State::Connecting(driver), Err(error)) => {
                    return Poll::Ready(Err(HandshakeError { error, io: driver.io }));
                }
                (State::Accepting(driver), Ok(())) => {
                    // A flight that accepts early data is still unsent, as are tickets that are not held.
                    let (mut stream, _) = driver.into_stream()?;
                    stream.start_sending();
                    return Poll::Ready(Ok(stream));
                }
                (State::Connecting(driver), Ok(())) => driver.into_stream()?,
                (State::Flushing(stream, deadline), _) => (*stream, deadline),
                (State::Failed(failure), _) => return Poll::Ready(Err(failure)),
                (State::Finished, _) => polled_after_completion(),
            };
        let error = match stream.poll_last_flight(cx) {
            Poll::Ready(Ok(())) => return Poll::Ready(Ok(stream)),
            Poll::Ready(Err(error)) => error,
            Poll::Pending if deadline.has_passed(cx) => Error::TimedOut(Stage::Sending).into(),
            Poll::Pending => {
                self.0 = State::Flushing(Box::new(stream), deadline);
                return Poll::Pending;
            }
        };
        Poll::Ready(Err(HandshakeError { error, io: stream.into_inner() }))
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Accept<IO> {
    /// Keeps the stream's early data from passing for ordinary data.
    pub(crate) async fn with_early_data(self) -> io::Result<EarlyDataStream<IO>> {
        self.await.map(EarlyDataStream)
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Future for Accept<IO> {
    type Output = io::Result<TlsStream<IO>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map_err(io::Error::from)
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Future for Connect<IO> {
    type Output = io::Result<TlsStream<IO>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map_err(io::Error::from)
    }
}

debug_fields!(Accept<IO>);

debug_fields!(Connect<IO>);

debug_fields!(Fallible<IO>);
