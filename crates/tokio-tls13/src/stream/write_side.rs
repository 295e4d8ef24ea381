//! From the application to the transport.

use std::future::Future;
use std::io;
use std::ops::Deref;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use tls13_core::{EarlyData, Error, Sender, SessionWrite};
use tokio::io::AsyncWrite;
use tokio::runtime::Handle;

use super::linger::{Linger, linger};
use super::waiters::Events;
use crate::buffer::Output;
use crate::deadline::Turns;
use crate::sticky::StickyError;

/// The sending direction. Records are sealed only into an empty buffer, which bounds the memory under back-pressure.
pub(super) struct WriteSide {
    sender: Sender,
    output: Output,
    data: Data,
    phase: Phase,
    /// There are records that the application did not write, and so will not flush.
    flush_owed: bool,
    /// The transport's write error. Reads go on.
    broken: Option<StickyError>,
    /// A failed write or a shutdown yields this often, for an alert that Tokio has yet to notice.
    alert_turns: Turns,
    /// The `handshake_timeout`. Without one, the runtime may have no timer.
    timeout: Option<Duration>,
}

/// What the transport is flushed for, once it has taken the output.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Flush {
    /// Only tickets, KeyUpdates and the like. The application flushes its own data.
    OwnRecords,
    Everything,
}

/// How far the application's latest data has got.
#[derive(Clone, Copy, PartialEq)]
enum Data {
    InOutput,
    InTransport,
    Flushed,
}

enum Phase {
    Open,
    /// `close_notify` has been sealed, and the transport has yet to shut down.
    Closing,
    /// The peer may still send something. The bound on the wait starts when it is first needed.
    Lingering(Option<Linger>),
    Closed,
}

impl WriteSide {
    /// What the handshake left in `output` counts as data: the connection is no good without it.
    pub(super) fn new(sender: Sender, output: Output, timeout: Option<Duration>) -> Self {
        let data = match (output.is_empty(), output.needs_flush()) {
            (false, _) => Data::InOutput,
            (true, true) => Data::InTransport,
            (true, false) => Data::Flushed,
        };
        Self {
            sender,
            output,
            data,
            phase: Phase::Open,
            flush_owed: false,
            broken: None,
            alert_turns: Turns::FEW,
            timeout,
        }
    }

    #[inline]
    pub(super) fn is_authenticating(&self) -> bool {
        self.sender.is_authenticating()
    }

    /// Sends what it can for a party that does not wait for the outcome.
    #[inline]
    pub(super) fn send(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
        flush: Flush,
    ) -> Events {
        Events::SENT.only_if(self.has_work(flush) && self.poll_send(io, cx, flush).is_ready())
    }

    /// Whether [`poll_send`](Self::poll_send) would do anything.
    #[inline]
    fn has_work(&self, flush: Flush) -> bool {
        !self.output.is_empty()
            || self.sender.owes_records()
            || self.output.needs_flush() && self.flushes(flush)
    }

    fn flushes(&self, flush: Flush) -> bool {
        flush == Flush::Everything || self.flush_owed
    }

    #[inline(always)]
    pub(super) fn poll_write(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
        data: &[impl Deref<Target = [u8]>],
        flush: Flush,
    ) -> Poll<io::Result<usize>> {
        self.check(io, cx)?;
        if !matches!(self.phase, Phase::Open) {
            return Poll::Ready(Err(
                Error::Usage(tls13_core::UsageError::WriteAfterShutdown).into()
            ));
        }
        ready!(self.poll_drain(io, cx));
        self.report_broken()?;
        self.flush_owed |= self.sender.owes_records();
        let taken =
            self.output.append_batch(|max_len, out| self.sender.send(data, max_len, out))?;
        self.store_sessions();
        if taken > 0 {
            self.data = Data::InOutput;
        }
        // The data is taken either way: whichever direction is polled next sends the rest.
        let _sent = self.poll_send(io, cx, flush);
        Poll::Ready(self.report_broken().map(|()| taken))
    }

    pub(super) fn poll_flush(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        self.check(io, cx)?;
        if self.data == Data::Flushed && !self.has_work(Flush::Everything) {
            return Poll::Ready(Ok(()));
        }
        ready!(self.poll_send(io, cx, Flush::Everything));
        // The other half may have just received an alert, which discards the output.
        self.sender.control().check()?;
        // A ticket that could not be sent is no loss to the application.
        if self.broken.is_some()
            && self.data == Data::InTransport
            && ready!(Pin::new(io).poll_flush(cx)).is_ok()
        {
            self.data = Data::Flushed;
        }
        Poll::Ready(if self.data == Data::Flushed { Ok(()) } else { self.report_broken() })
    }

    pub(super) fn poll_shutdown(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.poll_flush(io, cx))?;
        if let Phase::Open = self.phase {
            self.phase = Phase::Closing;
            self.output.append(|out| self.sender.close(out));
            self.store_sessions();
            ready!(self.poll_send(io, cx, Flush::Everything));
        }
        if let Phase::Closing = self.phase {
            // All the data has gone, so a peer that has already left is no failure.
            if let Err(error) = ready!(Pin::new(io).poll_shutdown(cx)) {
                tracing::debug!(%error, "could not shut the transport down");
            }
            self.phase = Phase::Lingering(None);
        }
        Poll::Ready(Ok(()))
    }

    /// Waits, after a shutdown, while a message from the peer could still cut our data short.
    pub(super) fn poll_linger(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let control = self.sender.control();
        let has_sent =
            control.counters().bytes_sent > 0 || control.info().early_data() == EarlyData::Accepted;
        if let Phase::Lingering(bound) = &mut self.phase
            && has_sent
        {
            // The peer's `close_notify` may be in the kernel, and would draw a reset if left unread.
            if self.alert_turns.wait(cx) {
                return Poll::Pending;
            }
            if self.sender.expects_message() {
                let bound = bound.get_or_insert_with(|| linger(self.timeout.is_some()));
                ready!(bound.as_mut().poll(cx));
            }
        }
        self.phase = Phase::Closed;
        Poll::Ready(())
    }

    /// Gives the peer's alert in place of the transport's `error`, and waits a few turns for one
    /// unless the input has ended.
    pub(super) fn poll_cause(
        &mut self,
        cx: &mut Context<'_>,
        error: io::Error,
        input_has_ended: bool,
    ) -> Poll<io::Error> {
        if let Err(failure) = self.sender.control().check() {
            return Poll::Ready(failure.into());
        }
        if input_has_ended || !self.alert_turns.wait(cx) {
            return Poll::Ready(error);
        }
        self.break_off(error);
        Poll::Pending
    }

    /// After a fatal error, tries to send its alert, and fails.
    fn check(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
    ) -> Result<(), Error> {
        self.sender.control().check().inspect_err(|_| {
            let _sent = self.poll_send(io, cx, Flush::Everything);
        })
    }

    fn report_broken(&mut self) -> io::Result<()> {
        self.broken.as_mut().map_or(Ok(()), |error| Err(error.report()))
    }

    /// Sends the output and what is owed, until nothing more can be sent. An error is kept in
    /// `broken`.
    #[inline(always)]
    fn poll_send(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
        flush: Flush,
    ) -> Poll<()> {
        ready!(self.poll_drain(io, cx));
        if self.sender.owes_records() {
            self.flush_owed = true;
            self.output.append(|out| self.sender.send_owed(out));
            self.store_sessions();
            ready!(self.poll_drain(io, cx));
        }
        if self.flushes(flush) && self.broken.is_none() {
            match ready!(self.output.poll_flush(io, cx)) {
                Ok(()) if self.data == Data::InTransport => self.data = Data::Flushed,
                Ok(()) => {}
                Err(error) => {
                    // The transport may have dropped what it held.
                    if self.data == Data::InTransport {
                        self.data = Data::InOutput;
                    }
                    self.break_off(error);
                }
            }
            self.flush_owed = false;
        }
        Poll::Ready(())
    }

    #[inline(always)]
    fn poll_drain(&mut self, io: &mut (impl AsyncWrite + Unpin), cx: &mut Context<'_>) -> Poll<()> {
        // Section 6: nothing is sent once a fatal alert has been received.
        if self.broken.is_some()
            || matches!(self.sender.control().check(), Err(Error::AlertReceived { .. }))
        {
            self.output = Output::default();
            return Poll::Ready(());
        }
        match ready!(self.output.poll_drain(io, cx)) {
            Ok(()) if self.data == Data::InOutput => self.data = Data::InTransport,
            Ok(()) => {}
            Err(error) => self.break_off(error),
        }
        Poll::Ready(())
    }

    /// Gives up writing, and keeps `error` for the calls that follow.
    fn break_off(&mut self, error: io::Error) {
        self.output = Output::default();
        self.broken = Some(StickyError::new(error));
    }

    #[inline]
    fn store_sessions(&mut self) {
        while let Some(write) = self.sender.next_session_write() {
            self.store_session(write);
        }
    }

    /// A session store's write goes to a task of its own, unless it finishes at once.
    fn store_session(&self, mut write: SessionWrite) {
        if Pin::new(&mut write).poll(&mut Context::from_waker(Waker::noop())).is_ready() {
            return;
        }
        match (Handle::try_current(), self.timeout) {
            (Ok(runtime), Some(limit)) => drop(runtime.spawn(tokio::time::timeout(limit, write))),
            (Ok(runtime), None) => drop(runtime.spawn(write)),
            (Err(_), _) => tracing::warn!("a session was not stored, as there is no Tokio runtime"),
        }
    }
}
