//! Transports that deliver every byte, but inconveniently.

use std::io;
use std::marker::PhantomData;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::Rng;

/// Moves at most `size` bytes in each read and each write.
pub fn chunked<IO>(inner: IO, size: usize) -> Awkward<IO> {
    assert!(size > 0, "a chunk holds at least one byte");
    Awkward::new(inner, Habit::Chunks(size))
}

/// Reads and writes random sizes from 1 byte to 32 KiB, mostly small. One call in four, flushes
/// and shutdowns included, wakes its task and returns `Pending`.
pub fn choppy<IO>(inner: IO, seed: u64) -> Awkward<IO> {
    Awkward::new(inner, Habit::Random(Rng::new(seed)))
}

/// Each flush and shutdown first wakes its task and returns `Pending`. Put it around a
/// [`BufWriter`](tokio::io::BufWriter) so that an abandoned flush strands bytes.
pub fn slow_flush<IO>(inner: IO) -> Awkward<IO> {
    Awkward::new(inner, Habit::SlowFlush { delayed: false })
}

/// Behaves like `inner`, but is neither `Send` nor `Sync`.
pub fn not_send<IO>(inner: IO) -> NotSend<IO> {
    Awkward::new(inner, Habit::Chunks(usize::MAX))
}

/// The transport that [`not_send`] makes.
pub type NotSend<IO> = Awkward<IO, Rc<()>>;

/// The transport that [`chunked`], [`choppy`] and [`slow_flush`] make. It has no vectored writes.
#[derive(Debug)]
pub struct Awkward<IO, Marker = ()> {
    inner: IO,
    habit: Habit,
    marker: PhantomData<Marker>,
}

impl<IO, Marker> Awkward<IO, Marker> {
    fn new(inner: IO, habit: Habit) -> Self {
        Self { inner, habit, marker: PhantomData }
    }
}

#[derive(Debug)]
enum Habit {
    Chunks(usize),
    Random(Rng),
    SlowFlush { delayed: bool },
}

impl Habit {
    /// How many bytes this call may move.
    fn poll_size(&mut self, cx: &Context<'_>) -> Poll<usize> {
        match self {
            Self::Chunks(size) => Poll::Ready(*size),
            Self::SlowFlush { .. } => Poll::Ready(usize::MAX),
            Self::Random(rng) => match rng.one_in(4) {
                true => try_again(cx),
                false => Poll::Ready(rng.size(1 << 15)),
            },
        }
    }

    fn poll_finish(
        &mut self,
        cx: &mut Context<'_>,
        finish: impl FnOnce(&mut Context<'_>) -> Poll<io::Result<()>>,
    ) -> Poll<io::Result<()>> {
        ready!(self.poll_size(cx));
        let Self::SlowFlush { delayed } = self else { return finish(cx) };
        if !std::mem::replace(delayed, true) {
            return try_again(cx);
        }
        let result = ready!(finish(cx));
        *delayed = false;
        Poll::Ready(result)
    }
}

fn try_again<T>(cx: &Context<'_>) -> Poll<T> {
    cx.waker().wake_by_ref();
    Poll::Pending
}

/// Reads at most `limit` bytes into `buf`, and says how many.
pub(super) fn poll_read_at_most(
    inner: &mut (impl AsyncRead + Unpin),
    cx: &mut Context<'_>,
    buf: &mut ReadBuf<'_>,
    limit: usize,
) -> Poll<io::Result<usize>> {
    let mut part = ReadBuf::new(buf.initialize_unfilled_to(limit.min(buf.remaining())));
    ready!(Pin::new(inner).poll_read(cx, &mut part))?;
    let len = part.filled().len();
    buf.advance(len);
    Poll::Ready(Ok(len))
}

impl<IO: AsyncRead + Unpin, Marker: Unpin> AsyncRead for Awkward<IO, Marker> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let size = ready!(self.habit.poll_size(cx));
        poll_read_at_most(&mut self.inner, cx, buf, size).map_ok(drop)
    }
}

impl<IO: AsyncWrite + Unpin, Marker: Unpin> AsyncWrite for Awkward<IO, Marker> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let size = ready!(self.habit.poll_size(cx));
        Pin::new(&mut self.inner).poll_write(cx, &buf[..size.min(buf.len())])
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { inner, habit, .. } = self.get_mut();
        habit.poll_finish(cx, |cx| Pin::new(inner).poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { inner, habit, .. } = self.get_mut();
        habit.poll_finish(cx, |cx| Pin::new(inner).poll_shutdown(cx))
    }
}
