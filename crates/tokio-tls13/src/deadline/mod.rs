//! Bounds on waiting.

mod timer;

use std::future::Future;
use std::pin::pin;
use std::task::Context;
use std::time::Duration;

use timer::Timer;

/// It starts when it is first checked, so work that never waits sets no timer.
pub(crate) enum Deadline {
    Never,
    After(Duration),
    Running(Timer),
}

impl Deadline {
    pub(crate) fn new(limit: Option<Duration>) -> Self {
        limit.map_or(Self::Never, Self::After)
    }

    /// If not, `cx` is woken when it has.
    pub(crate) fn has_passed(&mut self, cx: &mut Context<'_>) -> bool {
        if let Self::After(limit) = *self {
            *self = Self::Running(Timer::start(limit));
        }
        let Self::Running(timer) = self else { return false };
        timer.has_fired(cx)
    }

    /// The work ended in time. This is cheaper than a drop, for the thread's next deadline.
    pub(crate) fn met(self) {
        if let Self::Running(timer) = self {
            timer.make_spare();
        }
    }
}

/// A few turns of the runtime. Tokio learns that a socket is readable only between turns, so bytes
/// that have arrived can look as if they had not.
pub(crate) struct Patience(u8);

impl Patience {
    pub(crate) const FULL: Self = Self(3);

    /// If a turn is left, `cx` is woken after it.
    pub(crate) fn wait_a_turn(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(left) = self.0.checked_sub(1) else { return false };
        self.0 = left;
        pin!(tokio::task::yield_now()).poll(cx).is_pending()
    }
}
