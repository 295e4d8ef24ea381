//! Access to a part of a stream, whether the stream is whole or split in two.

use std::io;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::waiters::{Party, Waiters};
use crate::sync::{Mutex, MutexGuard, lock};

/// A side of a whole stream is simply borrowed, and that of a split stream is a [`SharedSide`].
pub(super) trait Access {
    type Side;

    /// Takes the side for the half that it belongs to.
    fn lock(&mut self) -> impl DerefMut<Target = Self::Side>;

    /// Takes the side for the other half, which must not wait for it.
    fn try_lock(&mut self) -> Option<impl DerefMut<Target = Self::Side>>;
}

impl<T> Access for &mut T {
    type Side = T;

    fn lock(&mut self) -> impl DerefMut<Target = T> {
        &mut **self
    }

    fn try_lock(&mut self) -> Option<impl DerefMut<Target = T>> {
        Some(&mut **self)
    }
}

pub(super) struct SharedSide<'a, T> {
    pub(super) side: &'a Mutex<T>,
    pub(super) waiters: &'a Waiters,
    /// The half that this side does not belong to.
    pub(super) guest: Party,
}

impl<T> Access for SharedSide<'_, T> {
    type Side = T;

    fn lock(&mut self) -> impl DerefMut<Target = T> {
        Guard(lock(self.side), WakeGuest(self.waiters, self.guest))
    }

    fn try_lock(&mut self) -> Option<impl DerefMut<Target = T>> {
        self.waiters.try_lock(self.guest, self.side)
    }
}

/// Fields drop in order, so the wake follows the unlock.
struct Guard<'a, T>(
    MutexGuard<'a, T>,
    #[expect(dead_code, reason = "it acts on drop")] WakeGuest<'a>,
);

struct WakeGuest<'a>(&'a Waiters, Party);

impl Drop for WakeGuest<'_> {
    fn drop(&mut self) {
        self.0.unlocked(self.1);
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

/// The transport of a split stream is locked for one call at a time, and never during encryption.
pub(super) struct SharedTransport<'a, IO>(pub(super) &'a Mutex<IO>);

impl<IO: AsyncRead + Unpin> AsyncRead for SharedTransport<'_, IO> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *lock(self.0)).poll_read(cx, buf)
    }
}

impl<IO: AsyncWrite + Unpin> AsyncWrite for SharedTransport<'_, IO> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *lock(self.0)).poll_write(cx, buf)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *lock(self.0)).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *lock(self.0)).poll_shutdown(cx)
    }
}
