//! From the transport to the application.

use std::io;
use std::task::{Context, Poll, Waker, ready};

use tls13_core::{Error, Received, Receiver};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::coop;

use super::wakers::Wakers;
use crate::buffer::{Filled, Input, LARGE};

/// How much data is kept for the application while a client's certificate is awaited behind it.
const MAX_BACKLOG_BEFORE_CERTIFICATE: usize = 1024 * 1024;

/// One call reads ahead no more than this, however little of it is data.
const MAX_READ_AHEAD_WORK: usize = 2 * LARGE;

pub(super) struct ReadSide {
    receiver: Receiver,
    pub(super) input: Input,
    /// It is reported once the plaintext before it has been read.
    end: Option<End>,
    pub(super) waker: Option<Waker>,
}

enum End {
    Clean,
    Truncated,
    /// It is reported once, as the transport would have.
    Transport(Box<io::Error>),
}

impl ReadSide {
    pub(super) fn new(receiver: Receiver, input: Input) -> Self {
        Self { receiver, input, end: None, waker: None }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.end.is_some()
    }

    pub(super) fn may_get_tickets(&self) -> bool {
        self.end.is_none() && self.receiver.may_get_tickets()
    }

    /// Waits for data, and puts as much as is at hand into `buf`; without a `buf`, leaves it in
    /// `input`. No data means a clean end.
    pub(super) fn poll_read(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        wakers: &Wakers,
        mut buf: Option<&mut ReadBuf<'_>>,
    ) -> Poll<io::Result<()>> {
        loop {
            // With nothing buffered there is nothing to open. A failure is reported below.
            if self.input.is_released()
                && self.end.is_none()
                && self.receiver.record_len(&[]).is_ok()
            {
                ready!(self.poll_fill(io, cx, wakers, LARGE));
            }
            let budget = ready!(coop::poll_proceed(cx));
            let has_data = match &mut buf {
                Some(buf) => self.deliver(buf),
                None => self.open_until_data(),
            };
            self.input.release_if_empty();
            if has_data? {
                budget.made_progress();
                return Poll::Ready(Ok(()));
            }
            if self.end.is_some() {
                budget.made_progress();
                return Poll::Ready(self.report_end());
            }
            ready!(self.poll_fill(io, cx, wakers, LARGE));
            budget.made_progress();
        }
    }

    /// Handles what has arrived, keeping its data, and says whether anything had.
    pub(super) fn read_ahead(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        wakers: &Wakers,
        is_authenticating: bool,
    ) -> bool {
        let max_len = if is_authenticating { MAX_BACKLOG_BEFORE_CERTIFICATE } else { LARGE };
        let (mut progressed, mut work) = (false, 0);
        while self.end.is_none() {
            let waiting = self.input.records().len();
            match self.open_in_place() {
                Ok(true) => progressed = true,
                // The failure is with the receiver. It is news only the first time.
                Err(_) => {
                    self.input.discard_records();
                    progressed |= waiting > 0;
                    break;
                }
                Ok(false) if wakers.is_read_armed() => break,
                Ok(false) if work >= MAX_READ_AHEAD_WORK => {
                    cx.waker().wake_by_ref();
                    break;
                }
                Ok(false) => match self.poll_fill_fairly(io, cx, wakers, max_len) {
                    Poll::Pending => break,
                    Poll::Ready(Filled::NoRoom) => {
                        if is_authenticating {
                            self.receiver.report_backlog();
                        }
                        break;
                    }
                    Poll::Ready(Filled::Bytes(len)) => (progressed, work) = (true, work + len),
                    Poll::Ready(Filled::Eof) => progressed = true,
                },
            }
        }
        self.input.shrink();
        progressed
    }

    /// Says whether there was data. A failure behind data is left for the next call.
    fn deliver(&mut self, buf: &mut ReadBuf<'_>) -> Result<bool, Error> {
        let start = buf.filled().len();
        let outcome = self.open_into(buf, start);
        if buf.filled().len() > start { Ok(true) } else { outcome.map(|()| false) }
    }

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
                    Received::Closed => self.close(End::Clean),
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
    fn open_in_place(&mut self) -> Result<bool, Error> {
        let Some(len) = self.receiver.record_len(self.input.records())? else { return Ok(false) };
        self.open_record_in_place(len).map(|()| true)
    }

    fn open_record_in_place(&mut self, len: usize) -> Result<(), Error> {
        match self.receiver.open_in_place(&mut self.input.records()[..len])? {
            Received::Data(data) => self.input.advance(len, data),
            Received::Closed => self.close(End::Clean),
            _ => self.input.advance(len, 0..0),
        }
        Ok(())
    }

    /// Spends the task's budget, as the transport may not.
    fn poll_fill_fairly(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        wakers: &Wakers,
        max_len: usize,
    ) -> Poll<Filled> {
        let budget = ready!(coop::poll_proceed(cx));
        let filled = ready!(self.poll_fill(io, cx, wakers, max_len));
        if let Filled::Bytes(_) = filled {
            budget.made_progress();
        }
        Poll::Ready(filled)
    }

    /// Call it only when no whole record waits. An error counts as an end.
    fn poll_fill(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        wakers: &Wakers,
        max_len: usize,
    ) -> Poll<Filled> {
        wakers.set_read_armed(true);
        let filled = ready!(self.input.poll_fill(io, cx, max_len));
        wakers.set_read_armed(false);
        match filled {
            Ok(Filled::Eof) => {
                let mid_record = !self.input.records().is_empty();
                let end =
                    self.receiver.end_of_input(mid_record).map_or(End::Truncated, |()| End::Clean);
                self.close(end);
            }
            Ok(filled) => return Poll::Ready(filled),
            Err(error) => self.end = Some(End::Transport(Box::new(error))),
        }
        Poll::Ready(Filled::Eof)
    }

    fn close(&mut self, end: End) {
        self.input.discard_records();
        self.end = Some(end);
    }

    fn report_end(&mut self) -> io::Result<()> {
        match (self.end.take_if(|end| matches!(end, End::Transport(_))), &self.end) {
            (Some(End::Transport(error)), _) => Err(*error),
            (_, Some(End::Truncated)) => Err(Error::Truncated.into()),
            _ => Ok(()),
        }
    }
}
