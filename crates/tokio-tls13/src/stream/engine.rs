//! The stream's operations, in which each direction also drives the other without waiting for it.
//!
//! The path of a record, from here down to the cipher and the transport, is marked `#[inline]`.
//! Without those marks, round trips over TCP are 4% slower.

use std::future::{Future, poll_fn};
use std::io;
use std::ops::Deref;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::coop;

use super::access::Access;
use super::control::Control;
use super::read_credit::ReadCredit;
use super::read_side::{ReadInto, ReadSide};
use super::waiters::{Events, Party};
use super::write_debt::WriteDebt;
use super::write_side::{Flush, WriteSide};

/// What both directions use without locking a side.
pub(super) struct Link {
    pub(super) control: Control,
    /// The waker that the sides get, which wakes every party that is waiting.
    waker: Waker,
    read_credit: ReadCredit,
    write_debt: WriteDebt,
    /// Values that are dropped with the connection, in whichever form it ends.
    pub(super) guards: Option<Box<dyn Send + Sync>>,
}

impl Link {
    pub(super) fn new(control: Control) -> Self {
        Self {
            waker: Waker::from(Arc::clone(&control.waiters)),
            control,
            read_credit: ReadCredit::default(),
            write_debt: WriteDebt::default(),
            guards: None,
        }
    }

    fn context(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.control.waiters.clear();
    }
}

/// A stream's parts, for the length of one call. Neither side is ever locked inside the other.
pub(super) struct Engine<'a, IO, R, W> {
    io: IO,
    read: R,
    write: W,
    link: &'a Link,
    /// What the sides have reported so far in this call.
    events: Events,
}

impl<'a, IO, R, W> Engine<'a, IO, R, W> {
    pub(super) fn new(io: IO, read: R, write: W, link: &'a Link) -> Self {
        Self { io, read, write, link, events: Events::NONE }
    }
}

impl<IO, R, W> Engine<'_, IO, R, W>
where
    IO: AsyncRead + AsyncWrite + Unpin,
    R: Access<Side = ReadSide>,
    W: Access<Side = WriteSide>,
{
    #[inline(always)]
    pub(super) fn poll_read(
        self,
        cx: &mut Context<'_>,
        into: ReadInto<'_, '_>,
    ) -> Poll<io::Result<()>> {
        if matches!(&into, ReadInto::Buffer(buf) if buf.remaining() == 0) {
            return Poll::Ready(Ok(()));
        }
        self.call(Party::Reader, Events::RECEIVED, cx, |this, _| {
            let link = this.link;
            let (outcome, events) =
                this.read.lock().poll_read(&mut this.io, &mut link.context(), into, &link.control);
            this.events |= events;
            link.read_credit.renew();
            this.serve_writes(match outcome {
                Poll::Ready(Ok(())) => Flush::OwnRecords,
                // A reader that is about to wait may be waiting for a reply to what is still unsent.
                Poll::Pending | Poll::Ready(Err(_)) => Flush::Everything,
            });
            outcome
        })
    }

    #[inline(always)]
    pub(super) fn poll_write(
        self,
        cx: &mut Context<'_>,
        data: &[impl Deref<Target = [u8]>],
    ) -> Poll<io::Result<usize>> {
        let link = self.link;
        link.write_debt.pay(cx);
        let budget = ready!(coop::poll_proceed(cx));
        let outcome = ready!(self.call(Party::Writer, Events::SENT, cx, |this, cx| {
            this.read_ahead_unless_reading();
            this.poll_write_side(cx, |write, io, cx| {
                // A reader that comes later finds the side locked or the data in it, and flushes.
                let is_reply_awaited = link.control.waiters.is_reply_awaited();
                let flush = if is_reply_awaited { Flush::Everything } else { Flush::OwnRecords };
                write.poll_write(io, cx, data, flush)
            })
        }));
        budget.made_progress();
        Poll::Ready(outcome.inspect(|&len| link.write_debt.charge(len)))
    }

    pub(super) fn poll_flush(self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.call(Party::Writer, Events::SENT, cx, |this, cx| {
            this.read_ahead_unless_reading();
            this.poll_write_side(cx, WriteSide::poll_flush)
        })
    }

    /// Flushes a client's last flight. Reading ahead first would let a quick refusal of its
    /// certificate fail the handshake, and a slower one the first read.
    pub(super) fn poll_flush_handshake(self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.call(Party::Writer, Events::SENT, cx, |this, cx| {
            this.poll_write_side(cx, WriteSide::poll_flush)
        })
    }

    pub(super) fn poll_shutdown(self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.call(Party::Writer, Events::SENT | Events::RECEIVED, cx, |this, cx| {
            this.read_ahead();
            ready!(this.poll_write_side(cx, WriteSide::poll_shutdown))?;
            if !this.read.lock().has_ended() {
                ready!(this.write.lock().poll_linger(&mut this.link.context()));
            }
            Poll::Ready(Ok(()))
        })
    }

    /// Does the background work of both directions, and then lets `party` wait for `outcome`.
    pub(super) fn serve<T>(
        self,
        party: Party,
        cx: &mut Context<'_>,
        outcome: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        // Another party's read can use up the transport's waker, and `party` then sets it again.
        self.call(party, Events::RECEIVED, cx, |this, cx| {
            this.read_ahead();
            this.serve_writes(Flush::Everything);
            outcome(cx)
        })
    }

    /// Sends what the transport takes at once, on a stream that has no party yet.
    pub(super) fn start_sending(mut self) {
        self.serve_writes(Flush::Everything);
    }

    /// Runs `work` as a call by `party`. This is the one place where parties wake each other.
    #[inline(always)]
    fn call<T>(
        mut self,
        party: Party,
        awaited: Events,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Self, &mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let Control { core, waiters, .. } = &self.link.control;
        waiters.wait(party, awaited, cx.waker());
        let outcome = work(&mut self, cx);
        let events = self.events | Events::FAILED.only_if(core.check().is_err());
        waiters.end_call(party, outcome.is_ready(), events);
        outcome
    }

    /// Sends what it can on the writer's behalf.
    #[inline]
    fn serve_writes(&mut self, flush: Flush) {
        if let Some(mut write) = self.write.try_lock() {
            self.events |= write.send(&mut self.io, &mut self.link.context(), flush);
        }
    }

    /// Runs the writer's `operation`, and serves the read side if that has to wait.
    #[inline(always)]
    fn poll_write_side<T>(
        &mut self,
        cx: &mut Context<'_>,
        mut operation: impl FnMut(&mut WriteSide, &mut IO, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        // An operation sends one buffer or two, and must not leave them behind for want of budget.
        let sending = poll_fn(|cx| operation(&mut self.write.lock(), &mut self.io, cx));
        let outcome = pin!(coop::unconstrained(sending)).poll(&mut self.link.context());
        match outcome {
            Poll::Ready(Ok(value)) => Poll::Ready(Ok(value)),
            Poll::Ready(Err(error)) if tls13_core::Error::find(&error).is_some() => {
                Poll::Ready(Err(error))
            }
            Poll::Ready(Err(error)) => {
                // A peer that refuses us sends an alert and leaves, and the alert says more than a
                // broken pipe.
                let mut read = self.read.lock();
                let link = self.link;
                self.events |= read.read_ahead(&mut self.io, &mut link.context(), &link.control);
                let has_ended = read.has_ended();
                drop(read);
                self.write.lock().poll_cause(cx, error, has_ended).map(Err)
            }
            Poll::Pending => {
                // The peer may be stuck in turn, on tickets that we have not read.
                self.read_ahead();
                Poll::Pending
            }
        }
    }

    fn read_ahead_unless_reading(&mut self) {
        let is_authenticating = self.write.lock().is_authenticating();
        self.events |= Events::AUTHENTICATING.only_if(is_authenticating);
        if !self.link.read_credit.spend() || is_authenticating {
            self.read_ahead();
        }
    }

    /// Handles what has arrived on the reader's behalf, and keeps its data.
    fn read_ahead(&mut self) {
        if let Some(mut read) = self.read.try_lock() {
            let link = self.link;
            self.events |= read.read_ahead(&mut self.io, &mut link.context(), &link.control);
        }
    }
}
