//! Runs a client's or a server's states over the caller's buffers.

mod channel;
mod step;

use std::task::{Context, Poll, ready};

pub(crate) use channel::{Channel, WriteLevel};
pub(crate) use step::{State, Step};

use crate::error::{Error, Result, Stage, UsageError};
use crate::hello::ClientHello;
use crate::record::{Content, Reassembler};
use crate::traffic::{Receiver, Sender};
use crate::wire::Message;

/// Why [`Handshake::advance`] stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// Send the output, and call again with more input.
    NeedsInput,
    /// Wait on [`Handshake::poll_hook`]. The output so far may be only part of a flight.
    NeedsHook,
    /// Send the output, and call [`Handshake::finish`]. A server that has accepted early data
    /// gets here before the client's Finished, which its [`Receiver`] then checks.
    Complete,
}

/// Whether the application lets a handshake use early data.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EarlyDataPolicy {
    Refuse,
    Allow,
}

/// A handshake in progress, from [`ClientConfig::connect`](crate::ClientConfig::connect) or
/// [`ServerConfig::accept`](crate::ServerConfig::accept).
///
/// When a call fails, the alert has been appended to its output, and every later call fails too.
pub struct Handshake(Box<Running>);

struct Running {
    channel: Channel,
    messages: Reassembler,
    step: Result<Step>,
}

impl Handshake {
    pub(crate) fn new(channel: Channel, first: Step) -> Self {
        Self(Box::new(Running { channel, messages: Reassembler::default(), step: Ok(first) }))
    }

    /// Runs `start` at once, for the side that speaks first.
    pub(crate) fn starting(
        mut channel: Channel,
        out: &mut Vec<u8>,
        start: impl FnOnce(&mut Channel) -> Result<Step>,
    ) -> Result<Self> {
        std::mem::swap(&mut channel.out, out);
        let step = start(&mut channel);
        std::mem::swap(&mut channel.out, out);
        Ok(Self::new(channel, step?))
    }

    /// Has a new server handshake serve `hello`, by which its connection was routed. The input must
    /// still start with the bytes that `hello` was read from, or the handshake fails.
    ///
    /// Encrypted Client Hello then stays as it was for the router: accepted if
    /// [`decrypt_hello`](crate::ServerConfig::decrypt_hello) opened it, and otherwise not, whatever
    /// keys this handshake's configuration has.
    pub fn set_client_hello(&mut self, hello: ClientHello) {
        self.0.channel.routed_hello = Some(hello);
    }

    /// Handles the whole records at the start of `input`, and appends ours to `out`. Gives the
    /// number of input bytes that are used up, and what to do next.
    ///
    /// # Errors
    /// If the handshake fails.
    pub fn advance(&mut self, input: &mut [u8], out: &mut Vec<u8>) -> Result<(usize, Status)> {
        self.0.with_output(out, |running| running.advance(input))
    }

    /// Waits for the hook that [`Status::NeedsHook`] reported, and acts on its answer. Dropping the
    /// handshake cancels the hook.
    ///
    /// # Errors
    /// If the handshake fails.
    pub fn poll_hook(&mut self, cx: &mut Context<'_>, out: &mut Vec<u8>) -> Poll<Result<()>> {
        let Ok(Step::Pause(hook)) = &mut self.0.step else { return Poll::Ready(Ok(())) };
        let next = ready!(hook.poll(cx));
        Poll::Ready(self.0.with_output(out, |running| {
            running.step = Ok(next(&mut running.channel)?);
            Ok(())
        }))
    }

    /// How much more [`send_early`](Self::send_early) would take. Record padding uses it up too.
    pub fn early_allowance(&self) -> usize {
        self.0.channel.early_allowance
    }

    /// Appends a client's early data, until its limit or the ServerHello, and gives how much was
    /// taken.
    ///
    /// # Errors
    /// If the handshake has failed.
    pub fn send_early(&mut self, data: &[u8], out: &mut Vec<u8>) -> Result<usize> {
        self.0.with_output(out, |running| running.channel.send_early(data))
    }

    /// What the handshake is waiting for, to name in [`Error::TimedOut`].
    pub fn stage(&self) -> Stage {
        match self.0.step {
            Ok(Step::Pause(_)) => Stage::Hook,
            _ if self.0.channel.inbound.is_plaintext() => Stage::Hello,
            _ => Stage::Finished,
        }
    }

    /// Fills `output` from the early exporter (section 7.5), which has no replay protection.
    ///
    /// # Errors
    /// If there is no early data, the handshake has failed, or `label` or `output` is out of range.
    pub fn export_early_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> Result<()> {
        self.0.step.as_ref().map_err(Error::clone)?;
        self.0
            .channel
            .early_exporter
            .as_ref()
            .ok_or(UsageError::WrongStage)?
            .export(label, context, output)
    }

    /// Frees the handshake's state, and gives the two halves of the connection.
    ///
    /// # Errors
    /// Unless [`advance`](Self::advance) has reported [`Status::Complete`].
    pub fn finish(self) -> Result<(Sender, Receiver)> {
        let Running { mut channel, step, .. } = *self.0;
        let (Step::Done(established), Some(records)) = (step?, channel.take_record_layer()) else {
            return Err(UsageError::WrongStage.into());
        };
        Ok(established.into_halves(records, channel.early_exporter))
    }
}

impl Running {
    /// Runs `work` with `out` in the channel. A failure ends the handshake, with its alert.
    fn with_output<T>(
        &mut self,
        out: &mut Vec<u8>,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.step.as_ref().map_err(Error::clone)?;
        std::mem::swap(&mut self.channel.out, out);
        let outcome = work(self);
        if let Err(error) = &outcome {
            self.channel.fail(error.alert());
            self.step = Err(error.clone());
        }
        std::mem::swap(&mut self.channel.out, out);
        outcome
    }

    fn advance(&mut self, input: &mut [u8]) -> Result<(usize, Status)> {
        let mut used = 0;
        loop {
            match &self.step {
                Ok(Step::Wait(_)) => self.channel.flush()?,
                Ok(Step::Pause(_)) => return Ok((used, Status::NeedsHook)),
                Ok(Step::Done(_)) => return Ok((used, Status::Complete)),
                Err(error) => return Err(error.clone()),
            }
            if let Some(message) = self.messages.next()? {
                handle(&mut self.step, &message, &mut self.channel)?;
                continue;
            }
            let inbound = &mut self.channel.inbound;
            let Some(header) = inbound.header(&input[used..])? else {
                return Ok((used, Status::NeedsInput));
            };
            let record = &mut input[used..][..header.record_len];
            used += header.record_len;
            match inbound.read(header.kind, record, &self.messages)? {
                Content::Nothing => {}
                Content::Messages(messages) => self.messages.push(&record[messages])?,
                // A handshake that accepts early data ends before it reads any.
                Content::EarlyData(_) => return Err(Error::Internal),
            }
        }
    }
}

/// Gives `message` to the state that waits for it.
fn handle(step: &mut Result<Step>, message: &Message<'_>, channel: &mut Channel) -> Result<()> {
    let name = message.kind.name();
    tracing::trace!(message = name, len = message.bytes.len(), "received");
    let Ok(Step::Wait(state)) = std::mem::replace(step, Err(Error::Internal)) else {
        return Err(Error::Internal);
    };
    channel.inbound.is_mid_record = !message.ends_record;
    *step = Ok(state.handle(message, channel).map_err(|error| error.in_message(name))?);
    Ok(())
}

debug_fields!(Handshake);
