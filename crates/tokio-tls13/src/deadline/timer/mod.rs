//! Timers, and a few spare ones for each thread.
//!
//! Starting a Tokio timer takes the runtime's timer lock, and a system call if no other is due
//! sooner. Dropping it takes the lock again. Postponing one that is still running needs neither.

use std::future::Future;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use tokio::runtime::{self, Handle};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep};

const MAX_SPARES: usize = 16;

/// An idle runtime with a paused clock skips ahead to a spare's end, so that must be near.
const MAX_SPARE_LIMIT: Duration = Duration::from_secs(60);

thread_local! {
    static POOL: Pool = Pool::new();
}

pub(crate) struct Timer {
    sleep: Pin<Box<Sleep>>,
    /// Its runtime, if it may become a spare.
    home: Option<runtime::Id>,
}

impl Timer {
    pub(super) fn start(limit: Duration) -> Self {
        let home = (limit <= MAX_SPARE_LIMIT).then(|| Handle::current().id());
        if home.is_some()
            && let Ok(Some(mut spare)) = POOL.try_with(|pool| pool.spares.lock().pop())
            && spare.home == home
        {
            spare.sleep.as_mut().reset(Instant::now() + limit);
            return spare;
        }
        Self { sleep: Box::pin(tokio::time::sleep(limit)), home }
    }

    /// If not, `cx` is woken when it has.
    pub(super) fn has_fired(&mut self, cx: &mut Context<'_>) -> bool {
        // A peer that uses up the task's budget must not hold the deadline off.
        pin!(unconstrained(self.sleep.as_mut())).poll(cx).is_ready()
    }

    /// Lets go of the task, and leaves the timer running for the next [`start`](Self::start).
    pub(super) fn make_spare(mut self) {
        // Polling panics if its runtime has ended, and another runtime may be ending right now.
        let is_home = Handle::try_current().is_ok_and(|current| Some(current.id()) == self.home);
        if !is_home || self.sleep.is_elapsed() {
            return;
        }
        let _ = POOL.try_with(|pool| {
            if !self.has_fired(&mut Context::from_waker(&pool.on_fire)) {
                pool.spares.add(self);
            }
        });
    }
}

struct Pool {
    spares: Arc<Spares>,
    on_fire: Waker,
}

impl Pool {
    fn new() -> Self {
        let spares = Arc::<Spares>::default();
        Self { on_fire: Arc::clone(&spares).into(), spares }
    }
}

/// The spares hold their own list through `on_fire`, so they would outlive the thread.
impl Drop for Pool {
    fn drop(&mut self) {
        self.spares.clear();
    }
}

/// Locked only because a timer may fire on another thread.
#[derive(Default)]
struct Spares(Mutex<Vec<Timer>>);

impl Spares {
    fn lock(&self) -> MutexGuard<'_, Vec<Timer>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, timer: Timer) {
        let mut spares = self.lock();
        // One that fired just now has cleared the list already, and would stay in it.
        if spares.len() < MAX_SPARES && !timer.sleep.is_elapsed() {
            spares.push(timer);
        }
    }

    fn clear(&self) {
        // Dropping a timer takes the runtime's lock, so ours is released first.
        let spares = std::mem::take(&mut *self.lock());
        drop(spares);
    }
}

/// A timer keeps its runtime's descriptors open. An ending runtime fires them all, which frees ours.
impl Wake for Spares {
    fn wake(self: Arc<Self>) {
        self.clear();
    }
}

#[cfg(test)]
mod tests;
