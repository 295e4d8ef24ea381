//! Charging writes to Tokio's cooperative budget by their size.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};

use tokio::task::coop;

/// A task has 128 units, so a writer yields every 256 KiB or so. Other tasks then wait less, and a
/// reader on this machine finds the bytes still in the processor's cache.
const BYTES_PER_UNIT: usize = 2048;

/// What the last write has yet to pay. The next write pays, so that a flush or a read after the
/// last one still has some budget. Only the writer uses it.
#[derive(Default)]
pub(super) struct WriteDebt(AtomicUsize);

impl WriteDebt {
    pub(super) fn charge(&self, bytes: usize) {
        self.0.store(bytes / BYTES_PER_UNIT, Ordering::Relaxed);
    }

    /// Pays as far as the task's budget goes, without waiting, and forgives the rest.
    #[inline]
    pub(super) fn pay(&self, cx: &mut Context<'_>) {
        let units = self.0.load(Ordering::Relaxed);
        self.charge(0);
        for _ in (0..units).take_while(|_| coop::has_budget_remaining()) {
            if let Poll::Ready(unit) = coop::poll_proceed(cx) {
                unit.made_progress();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;

    #[tokio::test]
    async fn a_large_write_uses_up_the_budget_once_and_only_when_it_is_paid_for() {
        let (debt, cx) = (WriteDebt::default(), &mut Context::from_waker(Waker::noop()));
        debt.charge(128 * BYTES_PER_UNIT);
        assert!(coop::has_budget_remaining());
        debt.pay(cx);
        assert!(!coop::has_budget_remaining());

        tokio::task::yield_now().await;
        debt.pay(cx);
        debt.charge(100 * BYTES_PER_UNIT);
        debt.pay(cx);
        assert!(coop::has_budget_remaining());
    }
}
