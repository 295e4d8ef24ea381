//! A transport that is watched and broken from outside.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};
use std::{fmt, mem};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::awkward::poll_read_at_most;

/// Wraps `inner`, and gives a handle that still works once the transport is inside a TLS stream.
pub fn tap<IO>(inner: IO) -> (Tapped<IO>, Tap) {
    let tap = Tap(Arc::default());
    (Tapped { inner, tap: tap.clone() }, tap)
}

/// A transport that discards writes, and reads what `source` returns, as [`Tap::flood`] does.
pub fn endless(source: impl FnMut() -> Vec<u8> + Send + 'static) -> (Tapped<Discard>, Tap) {
    let (io, tap) = tap(Discard);
    tap.flood(source);
    (io, tap)
}

/// Accepts every write and has nothing to read. Unlike Tokio's sink, it never yields.
#[derive(Debug)]
pub struct Discard;

impl AsyncRead for Discard {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context<'_>, _: &mut ReadBuf<'_>) -> Done {
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Discard {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, buf: &[u8]) -> Written {
        Poll::Ready(Ok(buf.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Done {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Done {
        Poll::Ready(Ok(()))
    }
}

type Done = Poll<io::Result<()>>;
type Written = Poll<io::Result<usize>>;

/// A direction, as seen by whoever holds the [`Tapped`] transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// What it reads.
    Read,
    /// What it writes. Stalls and failures apply to its flushes and shutdowns too.
    Write,
}

/// What a [`Tapped`] transport has been asked to do so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Reads that delivered bytes.
    pub reads: usize,
    /// Writes that took bytes, vectored or not.
    pub writes: usize,
    /// Flushes that completed.
    pub flushes: usize,
    /// Shutdowns that completed.
    pub shutdowns: usize,
    /// Calls of any kind and outcome, `Pending` included.
    pub polls: usize,
    /// Runs of writes with no bytes read between them.
    pub flights: usize,
    /// Bytes delivered.
    pub bytes_read: usize,
    /// Bytes taken.
    pub bytes_written: usize,
}

#[derive(Clone, Copy)]
enum Fault {
    Stall,
    Cut,
    Fail(ErrorKind),
}

#[derive(Default)]
struct Lane {
    offset: usize,
    bytes: Vec<u8>,
    fault: Option<(usize, Fault)>,
    flips: Vec<(usize, u8)>,
    waker: Option<Waker>,
}

impl Lane {
    /// How many bytes may pass before the fault; none after a cut.
    fn poll_room(&mut self, cx: &Context<'_>) -> Poll<io::Result<usize>> {
        // Kept even when the inner stream is what blocks, so that a new fault is noticed.
        self.waker = Some(cx.waker().clone());
        match self.fault {
            None => Poll::Ready(Ok(usize::MAX)),
            Some((at, _)) if at > self.offset => Poll::Ready(Ok(at - self.offset)),
            Some((_, Fault::Stall)) => Poll::Pending,
            Some((_, Fault::Cut)) => Poll::Ready(Ok(0)),
            Some((_, Fault::Fail(kind))) => Poll::Ready(Err(kind.into())),
        }
    }

    fn flip(&self, next: &mut [u8]) {
        for &(at, mask) in &self.flips {
            if let Some(byte) = at.checked_sub(self.offset).and_then(|i| next.get_mut(i)) {
                *byte ^= mask;
            }
        }
    }

    fn pass(&mut self, bytes: &[u8], unrecorded: bool) {
        self.offset += bytes.len();
        if !unrecorded {
            self.bytes.extend_from_slice(bytes);
        }
    }
}

#[derive(Default)]
struct State {
    read: Lane,
    write: Lane,
    counts: Counts,
    in_flight: bool,
    unrecorded: bool,
    dropped: bool,
    flood: Option<Box<dyn FnMut() -> Vec<u8> + Send>>,
    flood_bytes: VecDeque<u8>,
}

impl State {
    fn lane(&mut self, direction: Direction) -> &mut Lane {
        match direction {
            Direction::Read => &mut self.read,
            Direction::Write => &mut self.write,
        }
    }
}

/// The handle to a [`Tapped`] transport.
///
/// Offsets count from the transport's first byte in that direction; [`Tap::offset`] is the present
/// one, and 0 means at once. A direction has one stall, cut or failure: the last that was set.
#[derive(Clone)]
pub struct Tap(Arc<Mutex<State>>);

impl Tap {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set_fault(&self, direction: Direction, fault: Option<(usize, Fault)>) {
        let mut state = self.state();
        state.lane(direction).fault = fault;
        let waker = state.lane(direction).waker.take();
        drop(state);
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    /// The counters so far.
    pub fn counts(&self) -> Counts {
        let state = self.state();
        Counts { bytes_read: state.read.offset, bytes_written: state.write.offset, ..state.counts }
    }

    /// How many bytes have passed.
    pub fn offset(&self, direction: Direction) -> usize {
        self.state().lane(direction).offset
    }

    /// The bytes that have passed, with any flipped bits.
    pub fn bytes(&self, direction: Direction) -> Vec<u8> {
        self.state().lane(direction).bytes.clone()
    }

    /// The outer type and the length field of each whole TLS record that has passed.
    pub fn records(&self, direction: Direction) -> Vec<(u8, usize)> {
        let bytes = self.bytes(direction);
        let (mut rest, mut records) = (&bytes[..], Vec::new());
        while let [kind, _, _, high, low, tail @ ..] = rest {
            let len = usize::from(u16::from_be_bytes([*high, *low]));
            let Some(next) = tail.get(len..) else { break };
            records.push((*kind, len));
            rest = next;
        }
        records
    }

    /// Stops keeping bytes, for long transfers. Counting goes on.
    pub fn stop_recording(&self) {
        self.state().unrecorded = true;
    }

    /// Whether the transport has been dropped.
    pub fn is_dropped(&self) -> bool {
        self.state().dropped
    }

    /// From `offset` on, reads see the end of the stream, or writes fail with `BrokenPipe`.
    pub fn cut_at(&self, direction: Direction, offset: usize) {
        self.set_fault(direction, Some((offset, Fault::Cut)));
    }

    /// From `offset` on, every call fails with `kind`.
    pub fn fail_at(&self, direction: Direction, offset: usize, kind: ErrorKind) {
        self.set_fault(direction, Some((offset, Fault::Fail(kind))));
    }

    /// From `offset` on, every call is `Pending`, until [`Tap::resume`]. As on a socket, only the
    /// last task to have polled that direction is woken.
    pub fn stall_at(&self, direction: Direction, offset: usize) {
        self.set_fault(direction, Some((offset, Fault::Stall)));
    }

    /// Stalls at once.
    pub fn stall(&self, direction: Direction) {
        self.stall_at(direction, 0);
    }

    /// Ends a stall, cut or failure.
    pub fn resume(&self, direction: Direction) {
        self.set_fault(direction, None);
    }

    /// Flips bit `bit` (0 to 7) of the byte at `offset`.
    pub fn flip_bit(&self, direction: Direction, offset: usize, bit: u8) {
        self.state().lane(direction).flips.push((offset, 1 << bit));
    }

    /// From now on, reads come from calls to `source`: always ready, and never yielding to the
    /// runtime. An empty result is the end of the stream. Recording stops. For valid records, move
    /// a scripted peer into `source` and call its [`seal`](crate::scripted::Peer::seal). `source`
    /// must not call this handle.
    pub fn flood(&self, source: impl FnMut() -> Vec<u8> + Send + 'static) {
        self.stop_recording();
        self.state().flood = Some(Box::new(source));
        self.resume(Direction::Read);
    }
}

impl fmt::Debug for Tap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tap").field(&self.counts()).finish()
    }
}

/// The transport that [`tap`] makes. It takes vectored writes whole, if its inner stream says so.
#[derive(Debug)]
pub struct Tapped<IO> {
    inner: IO,
    tap: Tap,
}

impl<IO> Drop for Tapped<IO> {
    fn drop(&mut self) {
        self.tap.state().dropped = true;
    }
}

impl<IO: AsyncRead + Unpin> AsyncRead for Tapped<IO> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Done {
        let Self { inner, tap } = self.get_mut();
        let state = &mut *tap.state();
        state.counts.polls += 1;
        let room = ready!(state.read.poll_room(cx))?.min(buf.remaining());
        let start = buf.filled().len();
        if let Some(source) = &mut state.flood {
            if state.flood_bytes.is_empty() {
                state.flood_bytes = source().into();
            }
            let len = room.min(state.flood_bytes.len());
            buf.put_slice(&state.flood_bytes.make_contiguous()[..len]);
            state.flood_bytes.drain(..len);
        } else if room > 0 {
            ready!(poll_read_at_most(inner, cx, buf, room))?;
        }
        let new = &mut buf.filled_mut()[start..];
        if !new.is_empty() {
            state.read.flip(new);
            state.read.pass(new, state.unrecorded);
            state.counts.reads += 1;
            state.in_flight = false;
        }
        Poll::Ready(Ok(()))
    }
}

impl State {
    fn poll_write_room(&mut self, cx: &Context<'_>) -> Written {
        self.counts.polls += 1;
        match ready!(self.write.poll_room(cx))? {
            0 => Poll::Ready(Err(ErrorKind::BrokenPipe.into())),
            room => Poll::Ready(Ok(room)),
        }
    }
}

impl<IO: AsyncWrite + Unpin> AsyncWrite for Tapped<IO> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Written {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Written {
        let Self { inner, tap } = self.get_mut();
        let state = &mut *tap.state();
        let room = ready!(state.poll_write_room(cx))?.min(1 << 20);
        let mut bytes = Vec::new();
        for buf in bufs {
            bytes.extend_from_slice(&buf[..buf.len().min(room - bytes.len())]);
        }
        state.write.flip(&mut bytes);
        let len = ready!(Pin::new(inner).poll_write(cx, &bytes))?;
        if len > 0 {
            state.write.pass(&bytes[..len], state.unrecorded);
            state.counts.writes += 1;
            state.counts.flights += usize::from(!mem::replace(&mut state.in_flight, true));
        }
        Poll::Ready(Ok(len))
    }

    fn is_write_vectored(&self) -> bool {
        self.inner.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Done {
        ready!(self.tap.state().poll_write_room(cx))?;
        ready!(Pin::new(&mut self.inner).poll_flush(cx))?;
        self.tap.state().counts.flushes += 1;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Done {
        ready!(self.tap.state().poll_write_room(cx))?;
        ready!(Pin::new(&mut self.inner).poll_shutdown(cx))?;
        self.tap.state().counts.shutdowns += 1;
        Poll::Ready(Ok(()))
    }
}
