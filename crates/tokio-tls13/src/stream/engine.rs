//! The stream's operations, in which each direction also drives the other without waiting for it.

use std::future::{Future, poll_fn};
use std::io;
use std::ops::Deref;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};
use std::task::{Context, Poll, Waker, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::coop;

use super::Control;
use super::held::Held;
use super::linger::{Occasion, is_unanswered_upload};
use super::read_side::ReadSide;
use super::wakers::{Party, Wakers};
use super::write_side::WriteSide;

/// Of Tokio's 128 units, so a writer yields every 256 KiB or so. Other tasks then wait less, and a
/// reader on this machine finds the bytes still in the processor's cache.
const BYTES_PER_BUDGET_UNIT: usize = 2048;

/// What both directions use without a lock.
pub(super) struct Link {
    pub(super) control: Control,
    pub(super) proxy: Waker,
}

impl Link {
    pub(super) fn new(core: tls13_core::Control) -> Self {
        let wakers = Arc::<Wakers>::default();
        Self { proxy: Waker::from(Arc::clone(&wakers)), control: Control { core, wakers } }
    }

    /// Whether no other task needs to hear of input, so that the proxy can be left out.
    fn is_reader_alone(&self) -> bool {
        let Control { core, wakers } = &self.control;
        !wakers.is_parked(Party::Writer)
            && !wakers.is_parked(Party::Keeper)
            && !core.is_authenticating()
    }

    /// While a client's certificate is awaited, a task stays parked even when its call is done: it
    /// may be the only one that can read the answer.
    fn release(&self, party: Party) {
        if !self.control.core.is_authenticating() {
            self.control.wakers.unpark(party);
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.control.wakers.forget_everyone();
    }
}

/// A stream's parts, for the length of one call. Neither side is ever locked inside the other.
pub(super) struct Engine<'a, IO, R, W> {
    pub(super) io: IO,
    pub(super) read: R,
    pub(super) write: W,
    pub(super) link: &'a Link,
}

impl<'a, IO, R, W> Engine<'a, IO, R, W>
where
    IO: AsyncRead + AsyncWrite + Unpin,
    R: Held<Part = ReadSide>,
    W: Held<Part = WriteSide>,
{
    /// Without a `buf`, the data stays in the read side.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buf: Option<&mut ReadBuf<'_>>,
    ) -> Poll<io::Result<()>> {
        if buf.as_ref().is_some_and(|buf| buf.remaining() == 0) {
            return Poll::Ready(Ok(()));
        }
        let (link, wakers) = (self.link, self.wakers());
        let outcome = {
            let mut read = self.read.lock();
            wakers.park(Party::Reader, cx.waker(), &mut read.waker);
            let is_alone = link.is_reader_alone();
            let waker = if is_alone { cx.waker() } else { &link.proxy };
            let outcome =
                read.poll_read(&mut self.io, &mut Context::from_waker(waker), wakers, buf);
            if is_alone {
                // Whoever comes to wait next must give the transport the proxy again.
                wakers.set_read_armed(false);
            }
            outcome
        };
        wakers.note_read();
        if outcome.is_ready() {
            self.link.release(Party::Reader);
        }
        if matches!(outcome, Poll::Ready(Err(_))) && self.link.control.core.check().is_err() {
            wakers.wake_once(Party::Writer);
        }
        self.poll_hooks();
        // A reader that is about to wait may be waiting for a reply to what is still unsent.
        self.serve_writes(!matches!(outcome, Poll::Ready(Ok(()))));
        outcome
    }

    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        data: &[impl Deref<Target = [u8]>],
    ) -> Poll<io::Result<usize>> {
        let wakers = self.wakers();
        // The next write pays, so that a flush or a read after the last still has some budget.
        spend_budget(cx, wakers.take_write_debt());
        let budget = ready!(coop::poll_proceed(cx));
        self.catch_up();
        let outcome = self.writing(cx, |write, io, proxy| {
            // A waiting reader would have flushed this, had it come second.
            let flush = wakers.is_parked(Party::Reader) || wakers.is_parked(Party::Keeper);
            write.poll_write(io, proxy, data, flush)
        });
        if outcome.is_ready() {
            budget.made_progress();
        }
        if let Poll::Ready(Ok(len)) = outcome {
            wakers.set_write_debt(u8::try_from(len / BYTES_PER_BUDGET_UNIT).unwrap_or(u8::MAX));
        }
        outcome
    }

    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.catch_up();
        ready!(self.poll_flush_only(cx))?;
        let counters = self.link.control.core.counters();
        if is_unanswered_upload(counters) {
            return self.poll_linger(cx, Occasion::flush(counters.bytes_sent));
        }
        Poll::Ready(Ok(()))
    }

    /// Reads ahead only if it has to wait.
    pub(super) fn poll_flush_only(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.writing(cx, |write, io, proxy| write.poll_flush(io, proxy))
    }

    pub(super) fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // Closing a socket with unread bytes resets it, which discards what it had yet to send.
        self.read_ahead(false);
        ready!(self.writing(cx, |write, io, proxy| write.poll_shutdown(io, proxy)))?;
        if self.may_get_tickets() && self.write.lock().patience.wait_a_turn(cx) {
            return Poll::Pending;
        }
        if is_unanswered_upload(self.link.control.core.counters()) {
            return self.poll_linger(cx, Occasion::SHUTDOWN);
        }
        Poll::Ready(Ok(()))
    }

    /// Anything from the peer ends the pause.
    fn poll_linger(&mut self, cx: &mut Context<'_>, occasion: Occasion) -> Poll<io::Result<()>> {
        let (link, core) = (self.link, &self.link.control.core);
        // With no deadline set, the runtime may have no timer.
        if core.handshake_timeout().is_none() || !self.may_get_tickets() {
            return Poll::Ready(Ok(()));
        }
        let is_over = {
            let mut write = self.write.lock();
            link.control.wakers.park(Party::Writer, cx.waker(), &mut write.waker);
            write.linger.is_over(cx, occasion)
        };
        if !is_over {
            self.serve();
            if core.check().is_ok()
                && is_unanswered_upload(core.counters())
                && self.may_get_tickets()
            {
                return Poll::Pending;
            }
        }
        link.release(Party::Writer);
        Poll::Ready(core.check().map_err(io::Error::from))
    }

    /// If the other half is reading, it collects them.
    fn may_get_tickets(&mut self) -> bool {
        self.read.try_lock(false).is_some_and(|read| read.may_get_tickets())
    }

    /// Does the background work of both directions, and has the parked tasks woken for more.
    pub(super) fn serve(&mut self) {
        self.read_ahead(true);
        self.serve_writes(true);
    }

    /// `idle` says that the caller will do no more for now, so everything must be flushed.
    pub(super) fn serve_writes(&mut self, idle: bool) {
        let (wakers, mut proxy) = (self.wakers(), self.proxy());
        let Some(mut write) = self.write.try_lock(idle) else { return };
        if write.has_work(idle) && write.serve(&mut self.io, &mut proxy, idle) {
            drop(write);
            wakers.wake_if_parked(Party::Writer);
        }
    }

    fn writing<T>(
        &mut self,
        cx: &mut Context<'_>,
        mut operation: impl FnMut(&mut WriteSide, &mut IO, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let (link, mut proxy) = (self.link, self.proxy());
        let outcome = {
            let mut write = self.write.lock();
            link.control.wakers.park(Party::Writer, cx.waker(), &mut write.waker);
            // It sends one buffer or two, and must not leave them behind for want of budget.
            let sending = poll_fn(|proxy| operation(&mut write, &mut self.io, proxy));
            pin!(coop::unconstrained(sending)).poll(&mut proxy)
        };
        let outcome = match outcome {
            Poll::Ready(Ok(value)) => Ok(value),
            Poll::Ready(Err(error)) => Err(ready!(self.poll_blame(cx, error))),
            Poll::Pending => {
                // The peer may be stuck in turn, on tickets that we have not read.
                self.read_ahead(true);
                let Err(error) = link.control.core.check() else { return Poll::Pending };
                self.serve_writes(true);
                Err(error.into())
            }
        };
        link.release(Party::Writer);
        Poll::Ready(outcome)
    }

    /// A peer that refuses us sends an alert and leaves. The alert says more than a broken pipe.
    fn poll_blame(&mut self, cx: &mut Context<'_>, error: io::Error) -> Poll<io::Error> {
        if error.get_ref().is_some_and(|inner| inner.is::<tls13_core::Error>()) {
            return Poll::Ready(error);
        }
        let (wakers, mut proxy) = (self.wakers(), self.proxy());
        wakers.set_read_armed(false);
        let (progressed, has_ended) = {
            let mut read = self.read.lock();
            (read.read_ahead(&mut self.io, &mut proxy, wakers, false), read.has_ended())
        };
        if progressed {
            wakers.wake_if_parked(Party::Reader);
        }
        if let Err(failure) = self.link.control.core.check() {
            return Poll::Ready(failure.into());
        }
        let mut write = self.write.lock();
        if has_ended || !write.patience.wait_a_turn(cx) {
            return Poll::Ready(error);
        }
        write.break_off(error);
        Poll::Pending
    }

    /// Reads ahead, unless the application is reading for itself.
    fn catch_up(&mut self) {
        let wakers = self.wakers();
        if !wakers.spend_read_credit() && !wakers.is_read_armed()
            || self.link.control.core.is_authenticating()
        {
            self.read_ahead(false);
        }
    }

    /// `idle` says that the caller will wait, and needs a wake when there is more to read.
    fn read_ahead(&mut self, idle: bool) {
        let (wakers, mut proxy) = (self.wakers(), self.proxy());
        let is_authenticating = self.link.control.core.is_authenticating();
        if idle {
            // With the fence in the proxy: either it sees us parked, or we see the read disarmed.
            fence(Ordering::SeqCst);
        }
        let read = self.read.try_lock(idle || is_authenticating);
        if read.is_some_and(|mut read| {
            read.read_ahead(&mut self.io, &mut proxy, wakers, is_authenticating)
        }) {
            wakers.wake_if_parked(Party::Reader);
            if self.link.control.core.check().is_err() {
                wakers.wake_if_parked(Party::Writer);
            }
        }
        self.poll_hooks();
    }

    fn poll_hooks(&mut self) {
        let core = &self.link.control.core;
        // Only a new failure wakes anyone: a client's signer may still be at work after an old one.
        if core.is_authenticating() && core.check().is_ok() {
            core.poll_hooks(&mut self.proxy());
            if core.check().is_err() {
                self.link.proxy.wake_by_ref();
            }
        }
    }

    fn wakers(&self) -> &'a Wakers {
        &self.link.control.wakers
    }

    fn proxy(&self) -> Context<'a> {
        Context::from_waker(&self.link.proxy)
    }
}

/// Takes up to `units` from the task's budget, without waiting.
fn spend_budget(cx: &mut Context<'_>, units: u8) {
    for _ in (0..units).take_while(|_| coop::has_budget_remaining()) {
        if let Poll::Ready(unit) = coop::poll_proceed(cx) {
            unit.made_progress();
        }
    }
}
