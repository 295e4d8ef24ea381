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

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::coop;

use super::access::Access;
use super::control::Control;
use super::linger::is_unanswered_upload;
use super::read_credit::ReadCredit;
use super::read_side::{Progress, ReadSide};
use super::waiters::{Party, Waiters};
use super::withheld::explain;
use super::write_debt::WriteDebt;
use super::write_side::{Flush, WriteSide};

/// What both directions use without locking a side.
pub(super) struct Link {
    pub(super) control: Control,
    /// The waker that the transport and the hooks get. It wakes every party that is waiting.
    waker: Waker,
    read_credit: ReadCredit,
    write_debt: WriteDebt,
    /// These are dropped with the connection, in whichever form it ends.
    pub(super) guards: Option<Box<dyn Send + Sync>>,
}

impl Link {
    pub(super) fn new(core: tls13_core::Control) -> Self {
        let waiters = Arc::<Waiters>::default();
        Self {
            waker: Waker::from(Arc::clone(&waiters)),
            control: Control { core, waiters },
            read_credit: ReadCredit::default(),
            write_debt: WriteDebt::default(),
            guards: None,
        }
    }

    fn context(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    /// While a client's certificate is awaited, a party goes on waiting after its call has
    /// returned: it may be the only one that can read the answer.
    #[inline]
    fn call_returns(&self, party: Party) {
        if !self.control.core.is_authenticating() || self.control.core.check().is_err() {
            self.control.waiters.stop_waiting(party);
        }
    }

    #[inline]
    fn poll_hooks(&self) {
        let core = &self.control.core;
        // Only a new failure wakes anyone: a client's signer may still be at work after an old one.
        if core.is_authenticating() && core.check().is_ok() {
            core.poll_hooks(&mut self.context());
            if core.check().is_err() {
                self.waker.wake_by_ref();
            }
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.control.waiters.clear();
    }
}

/// A stream's parts, for the length of one call. Neither side is ever locked inside the other.
pub(super) struct Engine<'a, IO, R, W> {
    pub(super) io: IO,
    pub(super) read: R,
    pub(super) write: W,
    pub(super) link: &'a Link,
}

impl<IO, R, W> Engine<'_, IO, R, W>
where
    IO: AsyncRead + AsyncWrite + Unpin,
    R: Access<Side = ReadSide>,
    W: Access<Side = WriteSide>,
{
    /// Reads into `buf`. Without one, the data stays in the read side.
    #[inline(always)]
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buf: Option<&mut ReadBuf<'_>>,
    ) -> Poll<io::Result<()>> {
        if buf.as_ref().is_some_and(|buf| buf.remaining() == 0) {
            return Poll::Ready(Ok(()));
        }
        let (link, Control { core, waiters }) = (self.link, &self.link.control);
        waiters.wait(Party::Reader, cx.waker());
        let outcome = self.read.lock().poll_read(&mut self.io, &mut link.context(), buf);
        link.read_credit.renew();
        if outcome.is_ready() {
            link.call_returns(Party::Reader);
        }
        if matches!(outcome, Poll::Ready(Err(_))) && core.check().is_err() {
            waiters.wake_party(Party::Writer);
        }
        link.poll_hooks();
        self.serve_writes(match outcome {
            Poll::Ready(Ok(())) => Flush::OwnRecords,
            // A reader that is about to wait may be waiting for a reply to what is still unsent.
            Poll::Pending | Poll::Ready(Err(_)) => Flush::Everything,
        });
        outcome.map_err(|error| explain(error, core))
    }

    #[inline(always)]
    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        data: &[impl Deref<Target = [u8]>],
    ) -> Poll<io::Result<usize>> {
        let link = self.link;
        link.write_debt.pay(cx);
        let budget = ready!(coop::poll_proceed(cx));
        self.link.control.waiters.wait(Party::Writer, cx.waker());
        self.read_ahead_unless_reading();
        let outcome = ready!(self.poll_write_side(cx, |write, io, cx| {
            // A reader that comes after this finds the side locked or the data in it, and flushes.
            let is_reply_awaited = link.control.waiters.is_reply_awaited();
            let flush = if is_reply_awaited { Flush::Everything } else { Flush::OwnRecords };
            write.poll_write(io, cx, data, flush)
        }));
        budget.made_progress();
        Poll::Ready(outcome.inspect(|&len| link.write_debt.charge(len)))
    }

    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.link.control.waiters.wait(Party::Writer, cx.waker());
        self.read_ahead_unless_reading();
        ready!(self.poll_write_side(cx, |write, io, cx| write.poll_flush(io, cx)))?;
        // A flush may be the last call before a drop.
        if is_unanswered_upload(self.link.control.core.counters()) {
            ready!(self.poll_turns_for_tickets(cx));
        }
        Poll::Ready(Ok(()))
    }

    /// Flushes, and reads ahead only if it has to wait.
    pub(super) fn poll_flush_only(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.link.control.waiters.wait(Party::Writer, cx.waker());
        self.poll_write_side(cx, |write, io, cx| write.poll_flush(io, cx))
    }

    pub(super) fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.link.control.waiters.wait(Party::Writer, cx.waker());
        // Closing a socket with unread bytes resets it, which discards what it had yet to send.
        self.read_ahead();
        ready!(self.poll_write_side(cx, |write, io, cx| write.poll_shutdown(io, cx)))?;
        ready!(self.poll_turns_for_tickets(cx));
        self.poll_linger(cx)
    }

    /// Does the background work of both directions, for a party that is about to sleep.
    pub(super) fn serve(&mut self) {
        self.read_ahead();
        self.serve_writes(Flush::Everything);
    }

    /// Sends what it can on the writer's behalf.
    #[inline]
    pub(super) fn serve_writes(&mut self, flush: Flush) {
        let Some(mut write) = self.write.try_lock() else { return };
        if !write.has_work(flush) {
            return;
        }
        let (link, Control { core, waiters }) = (self.link, &self.link.control);
        let was_sound = core.check().is_ok();
        let sent = write.poll_send(&mut self.io, &mut link.context(), flush);
        if was_sound && core.check().is_err() {
            link.waker.wake_by_ref();
        } else if sent.is_ready() {
            waiters.wake_party(Party::Writer);
        }
    }

    /// Runs `operation` for a writer that is marked as waiting, and serves the read side if it has
    /// to wait.
    #[inline(always)]
    fn poll_write_side<T>(
        &mut self,
        cx: &mut Context<'_>,
        mut operation: impl FnMut(&mut WriteSide, &mut IO, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let link = self.link;
        // An operation sends one buffer or two, and must not leave them behind for want of budget.
        let sending = poll_fn(|cx| operation(&mut self.write.lock(), &mut self.io, cx));
        let outcome = pin!(coop::unconstrained(sending)).poll(&mut link.context());
        let outcome = match outcome {
            Poll::Ready(Ok(value)) => Ok(value),
            Poll::Ready(Err(error)) => Err(ready!(self.poll_cause(cx, error))),
            Poll::Pending => {
                // The peer may be stuck in turn, on tickets that we have not read.
                self.read_ahead();
                match self.write.lock().check(&mut self.io, &mut link.context()) {
                    Ok(()) => return Poll::Pending,
                    Err(error) => Err(error.into()),
                }
            }
        };
        link.call_returns(Party::Writer);
        if outcome.is_err() && link.control.core.check().is_err() {
            link.control.waiters.wake_party(Party::Reader);
        }
        Poll::Ready(outcome.map_err(|error| explain(error, &link.control.core)))
    }

    /// Looks for the cause of a failed write. A peer that refuses us sends an alert and leaves, and
    /// the alert says more than a broken pipe.
    fn poll_cause(&mut self, cx: &mut Context<'_>, error: io::Error) -> Poll<io::Error> {
        if error.get_ref().is_some_and(|inner| inner.is::<tls13_core::Error>()) {
            return Poll::Ready(error);
        }
        let has_ended = {
            let mut read = self.read.lock();
            Self::read_ahead_on(&mut read, &mut self.io, self.link);
            read.has_ended()
        };
        if let Err(failure) = self.link.control.core.check() {
            return Poll::Ready(failure.into());
        }
        let mut write = self.write.lock();
        if has_ended || !write.alert_turns.wait(cx) {
            return Poll::Ready(error);
        }
        write.break_off(error);
        Poll::Pending
    }

    /// Yields, so that the next poll can see tickets that are already in the kernel.
    fn poll_turns_for_tickets(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let sent = self.link.control.core.counters().bytes_sent;
        if self.may_get_tickets() && self.write.lock().ticket_turns.wait(cx, sent) {
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    /// Pauses at the end of an unanswered upload, until anything comes from the peer.
    fn poll_linger(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let (link, Control { core, waiters }) = (self.link, &self.link.control);
        if !is_unanswered_upload(core.counters()) {
            return Poll::Ready(Ok(()));
        }
        waiters.wait(Party::Writer, cx.waker());
        self.read_ahead();
        if core.check().is_ok()
            && is_unanswered_upload(core.counters())
            && self.may_get_tickets()
            && !self.write.lock().linger.is_over(cx)
        {
            return Poll::Pending;
        }
        link.call_returns(Party::Writer);
        Poll::Ready(core.check().map_err(|error| explain(error.into(), core)))
    }

    /// This waits for the read side, as a reader that holds it now may be about to stop.
    fn may_get_tickets(&mut self) -> bool {
        self.read.lock().may_get_tickets()
    }

    fn read_ahead_unless_reading(&mut self) {
        if !self.link.read_credit.spend() || self.link.control.core.is_authenticating() {
            self.read_ahead();
        }
    }

    /// Handles what has arrived on the reader's behalf, and keeps its data.
    fn read_ahead(&mut self) {
        if let Some(mut read) = self.read.try_lock() {
            Self::read_ahead_on(&mut read, &mut self.io, self.link);
        }
        self.link.poll_hooks();
    }

    fn read_ahead_on(read: &mut ReadSide, io: &mut IO, link: &Link) {
        let Control { core, waiters } = &link.control;
        if read.read_ahead(io, &mut link.context(), core) == Progress::Made {
            waiters.wake_party(Party::Reader);
            if core.check().is_err() {
                waiters.wake_party(Party::Writer);
            }
        }
    }
}
