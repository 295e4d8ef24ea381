//! Bounds on waiting.

use std::future::Future;
use std::pin::{Pin, pin};
use std::task::Context;
use std::time::Duration;

use tokio::task::coop::unconstrained;
use tokio::time::Sleep;

/// A deadline starts when it is first checked, so work that never waits sets no timer.
pub(crate) enum Deadline {
    Never,
    After(Duration),
    Running(Pin<Box<Sleep>>),
}

impl Deadline {
    pub(crate) fn new(limit: Option<Duration>) -> Self {
        limit.map_or(Self::Never, Self::After)
    }

    /// Until the deadline has passed, this arranges for `cx` to be woken when it does.
    pub(crate) fn has_passed(&mut self, cx: &mut Context<'_>) -> bool {
        if let Self::After(limit) = *self {
            *self = Self::Running(Box::pin(tokio::time::sleep(limit)));
        }
        let Self::Running(sleep) = self else { return false };
        // A peer that uses up the task's budget must not hold the deadline off.
        pin!(unconstrained(sleep.as_mut())).poll(cx).is_ready()
    }
}

/// A few turns of the runtime. Tokio learns that a socket is readable only between turns, so bytes
/// that have arrived can look as if they had not.
pub(crate) struct Turns(u8);

impl Turns {
    pub(crate) const FEW: Self = Self(3);

    /// Says whether a turn was left. If one was, `cx` is woken after it.
    pub(crate) fn wait(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(left) = self.0.checked_sub(1) else { return false };
        self.0 = left;
        pin!(tokio::task::yield_now()).poll(cx).is_pending()
    }
}

#[cfg(test)]
mod tests {
    use std::task::Poll;

    use super::*;

    #[tokio::test]
    async fn each_turn_wakes_the_task_and_they_run_out() {
        let (mut turns, mut polls) = (Turns::FEW, 0);
        std::future::poll_fn(|cx| {
            polls += 1;
            if turns.wait(cx) { Poll::Pending } else { Poll::Ready(()) }
        })
        .await;
        assert_eq!(polls, Turns::FEW.0 + 1);
    }
}
