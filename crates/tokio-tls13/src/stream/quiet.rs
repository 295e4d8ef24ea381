//! Noticing that a background stream has gone quiet.

use std::future::Future;
use std::panic::catch_unwind;
use std::pin::Pin;
use std::task::Context;
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep};

use crate::timeouts::Timer;

/// A stream in use wakes its task this often, and a quiet one never.
const PERIOD: Duration = Duration::from_secs(1);

/// A stream is quiet after a whole [`PERIOD`] without a call. It can then do without its expanded
/// keys, each of which is a quarter of its memory.
pub(super) enum Quiet {
    /// There has been a call since the period began, if one has.
    Used(Option<Pin<Box<Sleep>>>),
    Unused(Pin<Box<Sleep>>),
    Reached,
    /// The runtime may have no timer.
    Never,
}

impl Quiet {
    pub(super) fn new(timer: Timer) -> Self {
        match timer {
            Timer::Present => Self::Used(None),
            Timer::Unknown => Self::Never,
        }
    }

    /// Notes a call, and says whether the task has to be woken to start a period.
    pub(super) fn interrupt(&mut self) -> bool {
        let was_reached = matches!(self, Self::Reached);
        *self = match std::mem::replace(self, Self::Never) {
            Self::Unused(period) => Self::Used(Some(period)),
            Self::Reached => Self::Used(None),
            same => same,
        };
        was_reached
    }

    /// Until the stream is quiet, this arranges for `cx` to be woken when it may be.
    pub(super) fn is_reached(&mut self, cx: &mut Context<'_>) -> bool {
        loop {
            if let Self::Used(Some(period)) | Self::Unused(period) = self
                && period.as_mut().poll(cx).is_pending()
            {
                return false;
            }
            *self = match std::mem::replace(self, Self::Never) {
                // The stream may have left the runtime of its handshake for one without a timer.
                // Tokio says so only by a panic, which must not end the background work.
                Self::Used(None) => match catch_unwind(|| sleep(PERIOD)) {
                    Ok(period) => Self::Unused(Box::pin(period)),
                    Err(_) => Self::Never,
                },
                Self::Used(Some(mut period)) => {
                    period.as_mut().reset(Instant::now() + PERIOD);
                    Self::Unused(period)
                }
                Self::Unused(_) | Self::Reached => Self::Reached,
                Self::Never => return false,
            };
            if matches!(self, Self::Reached) {
                return true;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::task::{Poll, Waker};

    use super::*;

    async fn wait(quiet: &mut Quiet) -> Duration {
        let start = Instant::now();
        poll_fn(|cx| if quiet.is_reached(cx) { Poll::Ready(()) } else { Poll::Pending }).await;
        start.elapsed()
    }

    #[tokio::test(start_paused = true)]
    async fn it_takes_a_whole_period_without_a_call_and_only_the_next_call_needs_a_wake() {
        let quiet = &mut Quiet::new(Timer::Present);
        assert_eq!([wait(quiet).await, wait(quiet).await], [PERIOD, Duration::ZERO]);
        assert_eq!([quiet.interrupt(), quiet.interrupt()], [true, false]);
        assert!(!quiet.is_reached(&mut Context::from_waker(Waker::noop())));
        assert!(!quiet.interrupt());
        assert_eq!(wait(quiet).await, 2 * PERIOD);
    }

    #[test]
    fn without_a_timer_it_sets_none() {
        let quiet = &mut Quiet::new(Timer::Unknown);
        assert!(!quiet.interrupt() && !quiet.is_reached(&mut Context::from_waker(Waker::noop())));
    }
}
