//! The count of open connections, and its limit.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use tokio_util::sync::PollSemaphore;

use super::crowd::PATIENCE;
use crate::deadline::Deadline;

/// Each open connection holds one slot.
///
/// Under a limit, a handshake reserves its slot before it is answered, or a burst would be answered
/// whole before any of it counted. The reservation lapses, so that stalled clients cannot fill the
/// slots, and while a limit's worth of them have lapsed, new ones do so at once.
pub(super) struct Slots {
    free: Arc<Semaphore>,
    total: usize,
    /// This is how far lapses have outrun timely handshakes, up to `total`.
    lapses: AtomicUsize,
}

impl Slots {
    pub(super) fn new(max_connections: Option<usize>) -> Self {
        let total = max_connections.unwrap_or(usize::MAX).min(Semaphore::MAX_PERMITS);
        Self { free: Arc::new(Semaphore::new(total)), total, lapses: AtomicUsize::new(0) }
    }

    pub(super) async fn take(&self) -> OwnedSemaphorePermit {
        Arc::clone(&self.free).acquire_owned().await.expect("nothing closes the semaphore")
    }

    /// Runs `handshake` on a reservation, and gives its outcome with a slot to keep.
    pub(super) async fn reserve_for<T>(
        &self,
        reservation: OwnedSemaphorePermit,
        handshake: impl Future<Output = io::Result<T>>,
    ) -> io::Result<(T, OwnedSemaphorePermit)> {
        let (established, reservation) = self.run_reserved(reservation, handshake).await?;
        Ok((established, self.confirm(reservation).await))
    }

    /// Runs `handshake`, and gives its outcome with the reservation, unless that has lapsed.
    pub(super) async fn run_reserved<T>(
        &self,
        reservation: OwnedSemaphorePermit,
        handshake: impl Future<Output = io::Result<T>>,
    ) -> io::Result<(T, Option<OwnedSemaphorePermit>)> {
        let (mut reservation, mut handshake) = (Some(reservation), pin!(handshake));
        let (started, mut lapse) = (Instant::now(), Deadline::new(Some(PATIENCE)));
        if self.total == Semaphore::MAX_PERMITS || self.lapses.load(Relaxed) == self.total {
            reservation = None;
        }
        let outcome = poll_fn(|cx| {
            let outcome = handshake.as_mut().poll(cx);
            if outcome.is_pending() && reservation.is_some() && lapse.has_passed(cx) {
                reservation = None;
                self.lapses.update(Relaxed, Relaxed, |lapses| self.total.min(lapses + 1));
            }
            outcome
        });
        let established = outcome.await?;
        if started.elapsed() < PATIENCE {
            self.lapses.update(Relaxed, Relaxed, |lapses| lapses.saturating_sub(1));
        }
        Ok((established, reservation))
    }

    /// Turns a reservation into a slot to keep, or waits for one if it has lapsed.
    pub(super) async fn confirm(
        &self,
        reservation: Option<OwnedSemaphorePermit>,
    ) -> OwnedSemaphorePermit {
        match reservation {
            Some(slot) => slot,
            None => self.take().await,
        }
    }

    /// Gives the worker its way to wait until a slot is free.
    pub(super) fn watch(&self) -> PollSemaphore {
        PollSemaphore::new(Arc::clone(&self.free))
    }

    pub(super) fn free(&self) -> usize {
        self.free.available_permits()
    }

    pub(super) fn taken(&self) -> usize {
        self.total - self.free()
    }
}
