//! From the transport to the application.

use std::io;
use std::task::{Context, Poll, ready};

use tls13_core::{Control, Error, Received, Receiver};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::coop;

use super::message_rate::MessageRate;
use crate::buffer::{Filled, Input, LARGE};

/// How much data is kept for the application while a client's certificate is awaited behind it.
const MAX_BACKLOG_BEFORE_CERTIFICATE: usize = 1024 * 1024;

/// One call reads ahead no more than this, however little of it is data.
const MAX_READ_AHEAD_WORK: usize = 2 * LARGE;

pub(super) struct ReadSide {
    receiver: Receiver,
    pub(super) input: Input,
    /// The end is reported once the plaintext before it has been read.
    end: Option<End>,
    is_watching_transport: bool,
    rate: MessageRate,
}

/// Whether reading ahead found anything that a waiting party should hear of.
#[derive(PartialEq)]
pub(super) enum Progress {
    Made,
    None,
}

enum End {
    Clean,
    Truncated,
    /// This error is reported once, as the transport would have.
    Transport(Box<io::Error>),
}

impl ReadSide {
    pub(super) fn new(receiver: Receiver, input: Input) -> Self {
        Self {
            receiver,
            input,
            end: None,
            is_watching_transport: false,
            rate: MessageRate::default(),
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.end.is_some()
    }

    /// Whether the transport's last read was `Pending`, so that it will wake us when more comes.
    pub(super) fn is_watching_transport(&self) -> bool {
        self.is_watching_transport
    }

    pub(super) fn release_expanded_key(&mut self) {
        self.receiver.release_expanded_key();
    }

    pub(super) fn may_get_tickets(&self) -> bool {
        self.end.is_none() && self.receiver.may_get_tickets()
    }

    /// Waits for data, and puts as much as is at hand into `buf`; without a `buf`, leaves it in
    /// `input`. No data means a clean end.
    #[inline(always)]
    pub(super) fn poll_read(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        mut buf: Option<&mut ReadBuf<'_>>,
    ) -> Poll<io::Result<()>> {
        loop {
            let budget = ready!(coop::poll_proceed(cx));
            let has_data = match &mut buf {
                Some(buf) => self.deliver(buf),
                None => self.open_until_data(),
            };
            self.input.trim();
            if has_data? {
                budget.made_progress();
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

    /// Handles what has arrived, and keeps its data.
    pub(super) fn read_ahead(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        connection: &Control,
    ) -> Progress {
        let is_authenticating = connection.is_authenticating();
        let max_len = if is_authenticating { MAX_BACKLOG_BEFORE_CERTIFICATE } else { LARGE };
        let (mut progress, mut work) = (Progress::None, 0);
        while self.end.is_none() {
            match self.open_in_place() {
                Ok(true) => {}
                // The receiver keeps the failure. It is news only while its record is still here.
                Err(_) if self.input.records().is_empty() => break,
                Err(_) => self.input.discard_records(),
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
            progress = Progress::Made;
        }
        self.input.shrink();
        progress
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
    #[inline]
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

    /// Reads from the transport, once no whole record waits. An error counts as an end.
    #[inline(always)]
    fn poll_fill(
        &mut self,
        io: &mut (impl AsyncRead + Unpin),
        cx: &mut Context<'_>,
        max_len: usize,
    ) -> Poll<Filled> {
        let filled = self.input.poll_fill(io, cx, max_len);
        self.is_watching_transport = filled.is_pending();
        match filled {
            Poll::Ready(Ok(Filled::Bytes(len))) => self.rate.count(len),
            // The wait may be long, and the expanded key would be a quarter of an idle stream.
            Poll::Pending if !self.rate.is_busy() && self.input.records().is_empty() => {
                self.release_expanded_key()
            }
            _ => {}
        }
        match ready!(filled) {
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
