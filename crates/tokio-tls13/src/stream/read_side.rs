//! From the transport to the application.

use std::io;
use std::task::{Context, Poll, ready};

use tls13_core::{Error, Received, Receiver};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::coop;

use super::control::Control;
use super::waiters::Events;
use crate::buffer::{Filled, Input, LARGE};
use crate::deadline::Deadline;

/// How much data is kept for the application while a client's certificate is awaited behind it.
const MAX_BACKLOG_BEFORE_CERTIFICATE: usize = 1024 * 1024;

/// One call reads ahead no more than this, however little of it is data.
const MAX_READ_AHEAD_WORK: usize = 2 * LARGE;

/// A callback for the client's Finished after early data, or for the failure that came instead.
pub(crate) type OnFinished = Box<dyn FnOnce(Result<(), Error>) + Send + Sync>;

pub(super) struct ReadSide {
    receiver: Receiver,
    pub(super) input: Input,
    /// How the input ended, which is reported once the plaintext before it has been read.
    end: Option<End>,
    /// Any plaintext in `input` is early data. Ordinary records stay closed until that has been read.
    pub(super) is_in_early_data: bool,
    /// Bounds the wait for the client's Finished, or for a hook.
    deadline: Option<Deadline>,
    on_finished: Option<OnFinished>,
    /// Whether this call has found the transport empty.
    has_waited: bool,
    /// What has happened in this call.
    events: Events,
}

/// Where a read leaves its data.
pub(super) enum ReadInto<'a, 'b> {
    Buffer(&'a mut ReadBuf<'b>),
    /// The data stays in [`ReadSide::input`].
    Input,
    /// Like `Input`, but gives no data once the early data is over.
    InputIfEarly,
}

enum End {
    Clean,
    Truncated,
    /// A read error, which is reported once, as the transport would have.
    Transport(Box<io::Error>),
}

impl ReadSide {
    pub(super) fn new(receiver: Receiver, input: Input) -> Self {
        Self {
            is_in_early_data: receiver.is_early(),
            receiver,
            input,
            end: None,
            deadline: None,
            on_finished: None,
            has_waited: false,
            events: Events::NONE,
        }
    }

    /// Takes over the rest of a handshake that has accepted early data.
    pub(super) fn await_finished(&mut self, deadline: Deadline, on_finished: OnFinished) {
        (self.deadline, self.on_finished) = (Some(deadline), Some(on_finished));
    }

    /// Whether the client's Finished has yet to be verified.
    pub(super) fn is_early(&self) -> bool {
        self.receiver.is_early()
    }

    pub(super) fn has_ended(&self) -> bool {
        self.end.is_some()
    }

    /// Waits for data, and gives as much as is at hand. No data means a clean end.
    #[inline(always)]
    pub(super) fn poll_read(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        into: ReadInto<'_, '_>,
        control: &Control,
    ) -> (Poll<io::Result<()>>, Events) {
        let outcome = self.poll_data(io, cx, into);
        (outcome, self.end_call(cx, control))
    }

    /// Handles what has arrived, and keeps its data.
    pub(super) fn read_ahead(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        control: &Control,
    ) -> Events {
        let is_authenticating = self.receiver.is_authenticating();
        let max_len = match is_authenticating {
            // The core limits early data.
            true if self.is_early() => usize::MAX,
            true => MAX_BACKLOG_BEFORE_CERTIFICATE,
            false => LARGE,
        };
        let mut work = 0;
        while self.end.is_none() {
            if self.is_in_early_data && !self.is_early() {
                if !self.input.plaintext().is_empty() {
                    // A client's certificate would be among the records that stay closed.
                    self.receiver.report_backlog();
                    break;
                }
                self.is_in_early_data = false;
            }
            match self.open_in_place() {
                Ok(true) => self.events |= Events::RECEIVED,
                // The receiver keeps the failure for the reader.
                Err(_) => {
                    self.input.discard_records();
                    break;
                }
                Ok(false) if work >= MAX_READ_AHEAD_WORK => {
                    cx.waker().wake_by_ref();
                    break;
                }
                Ok(false) => {
                    // The transport may not spend the task's budget itself.
                    let Poll::Ready(budget) = coop::poll_proceed(cx) else { break };
                    match self.poll_fill(io, cx, max_len) {
                        Poll::Pending => break,
                        Poll::Ready(Filled::NoRoom) => {
                            if is_authenticating {
                                self.receiver.report_backlog();
                            }
                            break;
                        }
                        Poll::Ready(Filled::Bytes(len)) => work += len,
                        Poll::Ready(Filled::Eof) => {}
                    }
                    budget.made_progress();
                }
            }
        }
        self.input.shrink();
        self.end_call(cx, control)
    }

    /// Drives any authentication within its deadline, and gives what has happened in this call.
    #[inline]
    fn end_call(&mut self, cx: &mut Context<'_>, control: &Control) -> Events {
        if self.deadline.is_some() || self.receiver.is_authenticating() {
            self.authenticate(cx, control);
        }
        std::mem::take(&mut self.events)
    }

    fn authenticate(&mut self, cx: &mut Context<'_>, control: &Control) {
        // A Finished that has arrived is not late, however slowly the application reads up to it.
        let is_awaited = std::mem::take(&mut self.has_waited) || !self.is_early();
        if self.receiver.poll_authentication(cx).is_ready() {
            self.deadline = None;
        } else if is_awaited
            && self.deadline.get_or_insert(Deadline::new(control.timeout)).has_passed(cx)
        {
            self.receiver.time_out();
            self.deadline = None;
        }
        if self.deadline.is_none()
            && let Some(on_finished) = self.on_finished.take()
        {
            on_finished(if self.is_early() { control.core.check() } else { Ok(()) });
        }
        self.events |= Events::AUTHENTICATING.only_if(self.receiver.is_authenticating());
    }

    #[inline(always)]
    fn poll_data(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        mut into: ReadInto<'_, '_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let budget = ready!(coop::poll_proceed(cx));
            let is_done = match &mut into {
                into if self.is_in_early_data => self.deliver_early_data(into),
                ReadInto::Buffer(buf) => self.deliver(buf),
                ReadInto::Input => self.open_until_data(),
                ReadInto::InputIfEarly => Ok(true),
            };
            self.input.trim();
            if is_done? {
                budget.made_progress();
                self.events |= Events::RECEIVED;
                return Poll::Ready(Ok(()));
            }
            if self.end.is_some() {
                budget.made_progress();
                return Poll::Ready(self.report_end());
            }
            ready!(self.poll_fill(io, cx, LARGE));
            budget.made_progress();
        }
    }

    /// Says whether the read is done. Once the early data is over, it goes on as an ordinary read.
    fn deliver_early_data(&mut self, into: &mut ReadInto<'_, '_>) -> Result<bool, Error> {
        while self.is_early() && self.input.plaintext().is_empty() {
            if !self.open_in_place()? {
                return Ok(false);
            }
            self.events |= Events::RECEIVED;
        }
        self.is_in_early_data = !self.input.plaintext().is_empty();
        match into {
            ReadInto::Buffer(buf) if self.is_in_early_data => self.input.read_plaintext(buf),
            ReadInto::Buffer(buf) => return self.deliver(buf),
            ReadInto::Input => return self.open_until_data(),
            ReadInto::InputIfEarly => {}
        }
        Ok(true)
    }

    /// Says whether there was data. A failure behind data is left for the next call.
    #[inline]
    fn deliver(&mut self, buf: &mut ReadBuf<'_>) -> Result<bool, Error> {
        let start = buf.filled().len();
        let outcome = self.open_into(buf, start);
        if buf.filled().len() > start { Ok(true) } else { outcome.map(|()| false) }
    }

    #[inline]
    fn open_into(&mut self, buf: &mut ReadBuf<'_>, start: usize) -> Result<(), Error> {
        loop {
            if !self.input.plaintext().is_empty() {
                self.input.read_plaintext(buf);
            }
            if buf.remaining() == 0 || self.end.is_some() {
                return Ok(());
            }
            let Some(len) = self.receiver.record_len(self.input.records())? else { return Ok(()) };
            let room = self.receiver.opened_len(len);
            if room <= buf.remaining() {
                let received = self
                    .receiver
                    .open_into(&self.input.records()[..len], buf.initialize_unfilled_to(room))?;
                self.input.advance(len, 0..0);
                match received {
                    Received::Data(data) => buf.advance(data.len()),
                    Received::Closed => self.close(),
                    _ => {}
                }
            } else if buf.filled().len() > start {
                // The next call may have room to open it without a copy.
                return Ok(());
            } else {
                self.open_record_in_place(len)?;
            }
        }
    }

    fn open_until_data(&mut self) -> Result<bool, Error> {
        while self.input.plaintext().is_empty() && self.end.is_none() && self.open_in_place()? {}
        Ok(!self.input.plaintext().is_empty())
    }

    /// Opens the next record, and says whether there was one.
    #[inline]
    fn open_in_place(&mut self) -> Result<bool, Error> {
        let Some(len) = self.receiver.record_len(self.input.records())? else { return Ok(false) };
        self.open_record_in_place(len).map(|()| true)
    }

    fn open_record_in_place(&mut self, len: usize) -> Result<(), Error> {
        match self.receiver.open_in_place(&mut self.input.records()[..len])? {
            Received::Data(data) | Received::EarlyData(data) => self.input.advance(len, data),
            Received::Closed => self.close(),
            _ => self.input.advance(len, 0..0),
        }
        Ok(())
    }

    /// Reads from the transport, once no whole record waits. An error counts as an end.
    #[inline(always)]
    fn poll_fill(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        max_len: usize,
    ) -> Poll<Filled> {
        let filled = self.input.poll_fill(io, cx, max_len);
        self.has_waited = filled.is_pending();
        let end = match ready!(filled) {
            Ok(Filled::NoRoom) => return Poll::Ready(Filled::NoRoom),
            Ok(Filled::Bytes(len)) => {
                self.events |= Events::RECEIVED;
                return Poll::Ready(Filled::Bytes(len));
            }
            // Before the client's Finished, an error fails the handshake as a close does.
            Err(error) if !self.is_early() => End::Transport(Box::new(error)),
            Ok(Filled::Eof) | Err(_) => {
                let mid_record = !self.input.records().is_empty();
                self.input.discard_records();
                self.receiver.end_of_input(mid_record).map_or(End::Truncated, |()| End::Clean)
            }
        };
        self.events |= Events::RECEIVED;
        self.end = Some(end);
        Poll::Ready(Filled::Eof)
    }

    /// Ends the input at `close_notify`.
    fn close(&mut self) {
        self.input.discard_records();
        self.events |= Events::RECEIVED;
        self.end = Some(End::Clean);
    }

    fn report_end(&mut self) -> io::Result<()> {
        match (self.end.take_if(|end| matches!(end, End::Transport(_))), &self.end) {
            (Some(End::Transport(error)), _) => Err(*error),
            (_, Some(End::Truncated)) => Err(Error::Truncated.into()),
            _ => Ok(()),
        }
    }
}
