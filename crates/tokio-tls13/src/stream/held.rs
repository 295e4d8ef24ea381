//! Access to a part of a stream, whether the stream is whole or split in two.

use std::io;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A part that both halves may want.
pub(super) struct Contended<T> {
    value: Mutex<T>,
    /// A half went to sleep without doing its work here, and must be woken to try again.
    missed: AtomicBool,
}

impl<T> Contended<T> {
    pub(super) fn new(value: T) -> Self {
        Self { value: Mutex::new(value), missed: AtomicBool::new(false) }
    }

    pub(super) fn into_inner(self) -> T {
        self.value.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        match self.value.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }
}

/// A part of a whole stream is simply borrowed, and that of a split stream is [`Shared`].
pub(super) trait Held {
    type Part;

    fn lock(&mut self) -> impl DerefMut<Target = Self::Part>;

    /// Never waits for the other half. With `recall`, a miss wakes the parked tasks on unlock.
    fn try_lock(&mut self, recall: bool) -> Option<impl DerefMut<Target = Self::Part>>;
}

impl<T> Held for &mut T {
    type Part = T;

    fn lock(&mut self) -> impl DerefMut<Target = T> {
        &mut **self
    }

    fn try_lock(&mut self, _recall: bool) -> Option<impl DerefMut<Target = T>> {
        Some(&mut **self)
    }
}

/// With the waker that brings back a half that missed its turn.
pub(super) struct Shared<'a, T>(pub(super) &'a Contended<T>, pub(super) &'a Waker);

/// Fields drop in order, so the recall follows the unlock.
struct Guard<'a, T> {
    guard: MutexGuard<'a, T>,
    _recall: Recall<'a>,
}

struct Recall<'a>(&'a AtomicBool, &'a Waker);

impl Drop for Recall<'_> {
    fn drop(&mut self) {
        // With the fence in `try_lock`: either that retry gets the lock, or this sees the flag.
        fence(Ordering::SeqCst);
        if self.0.load(Ordering::Relaxed) && self.0.swap(false, Ordering::Relaxed) {
            self.1.wake_by_ref();
        }
    }
}

impl<T> Held for Shared<'_, T> {
    type Part = T;

    fn lock(&mut self) -> impl DerefMut<Target = T> {
        let Self(part, waker) = *self;
        let guard = part.value.lock().unwrap_or_else(PoisonError::into_inner);
        Guard { guard, _recall: Recall(&part.missed, waker) }
    }

    fn try_lock(&mut self, recall: bool) -> Option<impl DerefMut<Target = T>> {
        let Self(part, waker) = *self;
        let retry = || {
            part.missed.store(true, Ordering::Relaxed);
            fence(Ordering::SeqCst);
            part.try_lock().inspect(|_| part.missed.store(false, Ordering::Relaxed))
        };
        let guard = part.try_lock().or_else(|| recall.then(retry)?)?;
        Some(Guard { guard, _recall: Recall(&part.missed, waker) })
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}

/// The transport is locked for one call at a time, and never during encryption.
impl<IO: AsyncRead + Unpin> AsyncRead for Shared<'_, IO> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.lock()).poll_read(cx, buf)
    }
}

impl<IO: AsyncWrite + Unpin> AsyncWrite for Shared<'_, IO> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.lock()).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.lock()).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.lock()).poll_shutdown(cx)
    }
}
