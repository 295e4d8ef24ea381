//! Moves a handshake's bytes over a transport, within its deadline.

use std::io;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tls13_core::{ClientConfig, ClientHello, Error, Handshake, ServerConfig, Stage, Status};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::coop;
use tracing::Span;

use super::error::HandshakeError;
use crate::buffer::{Filled, Input, LARGE, Output};
use crate::deadline::{Deadline, Turns};
use crate::sticky::StickyError;
use crate::stream::TlsStream;
use crate::telemetry::{HandshakeMeter, Role};

/// How long a failure waits for a peer that does not take its alert.
const ALERT_TIMEOUT: Duration = Duration::from_secs(1);

/// Early data is sealed in pieces that leave room in the buffer for the handshake's own records.
pub(super) const MAX_EARLY_WRITE: usize = LARGE / 8;

pub(crate) struct Driver<IO> {
    pub(super) io: IO,
    pub(super) handshake: Handshake,
    pub(super) input: Input,
    pub(super) output: Output,
    span: Span,
    deadline: Deadline,
    health: Health,
    /// The `handshake_timeout`, which the stream goes on to use.
    timeout: Option<Duration>,
    meter: HandshakeMeter,
}

enum Health {
    Good,
    /// A write has failed. The peer's alert, if it sent one, explains more.
    CannotWrite(io::Error, Turns),
    /// Our alert is on its way.
    Alerting(Error),
    Failed(StickyError),
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Driver<IO> {
    pub(crate) fn server(
        io: IO,
        handshake: Handshake,
        config: &ServerConfig,
        input: Input,
        meter: HandshakeMeter,
    ) -> Self {
        let (span, deadline) = (
            tracing::debug_span!("tls_handshake", role = "server"),
            Deadline::new(config.handshake_timeout()),
        );
        Self {
            io,
            handshake,
            input,
            output: Output::default(),
            span,
            deadline,
            health: Health::Good,
            timeout: config.handshake_timeout(),
            meter,
        }
    }

    /// Has a server serve the hello by which the connection was routed.
    pub(crate) fn with_client_hello(mut self, hello: ClientHello) -> Self {
        self.handshake.set_client_hello(hello);
        self
    }

    pub(crate) fn client(
        io: IO,
        config: &ClientConfig,
        name: &str,
        start: fn(&ClientConfig, &str, &mut Vec<u8>) -> Result<Handshake, Error>,
    ) -> Result<Self, HandshakeError<IO>> {
        let span = tracing::debug_span!("tls_handshake", role = "client", server_name = ?name);
        let (mut output, deadline) = (Output::default(), Deadline::new(config.handshake_timeout()));
        match span.in_scope(|| output.append(|out| start(config, name, out))) {
            Ok(handshake) => Ok(Self {
                io,
                handshake,
                input: Input::default(),
                output,
                span,
                deadline,
                health: Health::Good,
                timeout: config.handshake_timeout(),
                meter: HandshakeMeter::start(Role::Client),
            }),
            Err(error) => Err(HandshakeError { error: error.into(), io }),
        }
    }

    /// Replaces the configuration's deadline, for a handshake that has used some of its time.
    pub(crate) fn with_timeout(self, timeout: Option<Duration>) -> Self {
        Self { deadline: Deadline::new(timeout), ..self }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let span = self.span.clone();
        let _entered = span.enter();
        loop {
            let error = match &mut self.health {
                Health::Failed(error) => return Poll::Ready(Err(error.report())),
                Health::Alerting(error) => {
                    if self.output.poll_flush(&mut self.io, cx).is_pending()
                        && !self.deadline.has_passed(cx)
                    {
                        // The peer may read only once the rest of its flight has been taken.
                        discard_input(&mut self.input, &mut self.io, cx);
                        return Poll::Pending;
                    }
                    error.clone().into()
                }
                Health::Good | Health::CannotWrite(..) => match self.poll_completion(cx) {
                    Poll::Ready(Ok(())) => return Poll::Ready(Ok(())),
                    Poll::Ready(Err(Stop::Transport(error))) => error,
                    Poll::Ready(Err(Stop::Tls(error))) if error.alert().is_none() => error.into(),
                    Poll::Ready(Err(Stop::Tls(error))) => {
                        if !matches!(self.deadline, Deadline::Never) {
                            self.deadline = Deadline::After(ALERT_TIMEOUT);
                        }
                        self.health = Health::Alerting(error);
                        continue;
                    }
                    Poll::Pending if self.deadline.has_passed(cx) => {
                        Error::TimedOut(self.stage()).into()
                    }
                    Poll::Pending => return Poll::Pending,
                },
            };
            tracing::debug!(%error, "the handshake failed");
            self.meter.fail(&error);
            self.health = Health::Failed(StickyError::new(error));
        }
    }

    fn stage(&self) -> Stage {
        match self.handshake.stage() {
            Stage::Hello | Stage::Finished if !self.output.is_empty() => Stage::Sending,
            stage => stage,
        }
    }

    /// Sends what is buffered, and meanwhile lets the handshake go on, so that neither end blocks
    /// the other.
    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Health::Good = self.health {
            match self.output.poll_flush(&mut self.io, cx) {
                Poll::Ready(Ok(())) => return Poll::Ready(Ok(())),
                Poll::Ready(Err(error)) => self.health = Health::CannotWrite(error, Turns::FEW),
                Poll::Pending => {}
            }
        }
        let step = self.poll(cx)?;
        match &self.health {
            Health::Good => match self.output.poll_flush(&mut self.io, cx) {
                Poll::Pending if self.deadline.has_passed(cx) => {
                    Poll::Ready(Err(Error::TimedOut(Stage::Sending).into()))
                }
                flushed => flushed,
            },
            Health::CannotWrite(error, _) if step.is_ready() => {
                Poll::Ready(Err(error.kind().into()))
            }
            _ => Poll::Pending,
        }
    }

    /// Seals part of a client's early data.
    pub(super) fn send_early(&mut self, data: &[u8]) -> io::Result<usize> {
        let data = &data[..data.len().min(MAX_EARLY_WRITE)];
        Ok(self.output.append(|out| self.handshake.send_early(data, out))?)
    }

    /// Gives the stream once [`poll`](Self::poll) has succeeded, with the deadline that has yet to
    /// cover a client's last flight.
    pub(super) fn into_stream(self) -> Result<(TlsStream<IO>, Deadline), HandshakeError<IO>> {
        let Self { io, handshake, input, output, span, deadline, timeout, mut meter, .. } = self;
        let mut stream = match span.in_scope(|| handshake.finish()) {
            Ok(halves) => TlsStream::new(io, halves, input, output, timeout),
            Err(error) => return Err(HandshakeError { error: error.into(), io }),
        };
        if !stream.is_in_early_data() {
            stream.hold(meter.succeed(stream.info()));
            return Ok((stream, deadline));
        }
        // A handshake that has accepted early data is counted once the stream has seen its end.
        let (info, open) = (stream.info().clone(), Arc::new(OnceLock::new()));
        stream.hold(Arc::clone(&open));
        let count = move |outcome: Result<(), Error>| match outcome {
            Ok(()) => drop(open.set(meter.succeed(&info))),
            Err(error) => meter.fail(&error.into()),
        };
        stream.await_finished(deadline, Box::new(count));
        Ok((stream, Deadline::Never))
    }

    fn poll_completion(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Stop>> {
        loop {
            let (used, status) =
                self.output.append(|out| self.handshake.advance(self.input.records(), out))?;
            self.input.advance(used, 0..0);
            match status {
                Status::Complete => return Poll::Ready(Ok(())),
                Status::NeedsHook => {
                    self.input.shrink();
                    ready!(self.output.append(|out| self.handshake.poll_hook(cx, out)))?;
                }
                Status::NeedsInput => {
                    self.send(cx);
                    ready!(self.poll_receive(cx))?;
                }
                _ => {}
            }
        }
    }

    /// Sends what the transport takes, without waiting: the peer may be writing too, and need us to read first.
    fn send(&mut self, cx: &mut Context<'_>) {
        if let Health::Good = self.health
            && let Poll::Ready(Err(error)) = self.output.poll_flush(&mut self.io, cx)
        {
            self.health = Health::CannotWrite(error, Turns::FEW);
        }
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Stop>> {
        let budget = ready!(coop::poll_proceed(cx));
        // The core takes each whole record, so the buffer never grows for want of room.
        match self.input.poll_fill(&mut self.io, cx, usize::MAX) {
            Poll::Ready(Ok(Filled::Bytes(_))) => {
                budget.made_progress();
                Poll::Ready(Ok(()))
            }
            Poll::Ready(Ok(Filled::Eof | Filled::NoRoom)) => {
                Poll::Ready(Err(Error::ClosedDuringHandshake.into()))
            }
            Poll::Ready(Err(error)) => Poll::Ready(Err(Stop::Transport(error))),
            Poll::Pending => {
                let Health::CannotWrite(error, turns) = &mut self.health else {
                    return Poll::Pending;
                };
                if turns.wait(cx) {
                    return Poll::Pending;
                }
                Poll::Ready(Err(Stop::Transport(std::mem::replace(error, error.kind().into()))))
            }
        }
    }
}

fn discard_input(input: &mut Input, io: &mut (impl AsyncRead + Unpin), cx: &mut Context<'_>) {
    input.discard_records();
    while let Poll::Ready(Ok(Filled::Bytes(_))) = input.poll_fill_fairly(io, cx, LARGE) {
        input.discard_records();
    }
}

enum Stop {
    Tls(Error),
    Transport(io::Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Tls(error)
    }
}
