//! The pause at the end of an upload, for tickets that are on their way.
//!
//! TCP resets a connection when bytes reach a closed socket, and discards what that socket had yet
//! to send. A server sends its tickets a round trip after the client's handshake has ended.

use std::future::Future;
use std::pin::{Pin, pin};
use std::sync::mpsc;
use std::task::Context;
use std::time::Duration;

use tls13_core::Counters;
use tokio::runtime::Handle;
use tokio::task::coop::unconstrained;

use crate::deadline::Turns;
use crate::timeouts::Timer;

/// Less than this fits TCP's initial window (RFC 6928), so it has left before any ticket can come.
const MIN_UPLOAD: u64 = 8 * 1024;

/// One round trip brings the tickets, and two more allow for a lost packet.
const ROUND_TRIPS: u32 = 3;

/// The server needs time to make its tickets, however near it is.
const MARGIN: Duration = Duration::from_millis(20);

/// This covers three round trips to a geostationary satellite.
const MAX_PAUSE: Duration = Duration::from_secs(2);

/// Whether much has been sent, and nothing heard.
pub(super) fn is_unanswered_upload(counters: Counters) -> bool {
    counters.tickets_received == 0
        && counters.bytes_received == 0
        && counters.bytes_sent >= MIN_UPLOAD
}

/// The turns that a client yields before it may be dropped, for tickets that are already in the
/// kernel. It gets more each time its upload has doubled, so a server without tickets hardly slows it.
pub(super) struct TicketTurns {
    turns: Turns,
    magnitude: u8,
}

impl TicketTurns {
    pub(super) const FIRST: Self = Self { turns: Turns::FEW, magnitude: 0 };

    pub(super) fn wait(&mut self, cx: &mut Context<'_>, bytes_sent: u64) -> bool {
        let magnitude = bytes_sent.max(1).ilog2() as u8;
        if magnitude > self.magnitude {
            *self = Self { turns: Turns::FEW, magnitude };
        }
        self.turns.wait(cx)
    }
}

/// A stream pauses at most once.
pub(super) enum Linger {
    NotStarted(Duration, Timer),
    Running(Pin<Box<dyn Future<Output = ()> + Send + Sync>>),
    Over,
}

impl Linger {
    pub(super) fn new(round_trip: Duration, timer: Timer) -> Self {
        Self::NotStarted(MAX_PAUSE.min(round_trip.min(MAX_PAUSE) * ROUND_TRIPS + MARGIN), timer)
    }

    /// Starts the pause. Until it is over, this arranges for `cx` to be woken when it is.
    pub(super) fn is_over(&mut self, cx: &mut Context<'_>) -> bool {
        if let Self::NotStarted(pause, timer) = *self {
            *self = match (Handle::try_current(), timer) {
                (Ok(_), Timer::Present) => Self::Running(Box::pin(tokio::time::sleep(pause))),
                (Ok(runtime), Timer::Unknown) => Self::Running(Box::pin(block_for(runtime, pause))),
                (Err(_), _) => Self::Over,
            };
        }
        if let Self::Running(pause) = self
            && pin!(unconstrained(pause)).poll(cx).is_ready()
        {
            *self = Self::Over;
        }
        matches!(self, Self::Over)
    }
}

/// Sleeps without the runtime's timer. Dropping the future frees the thread.
async fn block_for(runtime: Handle, pause: Duration) {
    let (_alive, dropped) = mpsc::channel::<()>();
    let _ = runtime.spawn_blocking(move || dropped.recv_timeout(pause)).await;
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::task::{Poll, Waker};

    use tokio::time::Instant;

    use super::*;

    async fn length(linger: &mut Linger) -> Duration {
        let start = Instant::now();
        poll_fn(|cx| if linger.is_over(cx) { Poll::Ready(()) } else { Poll::Pending }).await;
        start.elapsed()
    }

    #[tokio::test(start_paused = true)]
    async fn the_pause_follows_the_round_trip_up_to_a_bound_and_comes_once() {
        for (round_trip, pause) in [(0, 20), (100, 320), (600, 1820), (u64::MAX, 2000)] {
            let mut linger = Linger::new(Duration::from_millis(round_trip), Timer::Present);
            assert_eq!(length(&mut linger).await, Duration::from_millis(pause));
            assert_eq!(length(&mut linger).await, Duration::ZERO);
        }
    }

    #[tokio::test]
    async fn turns_come_back_only_when_the_upload_has_doubled() {
        let (mut turns, cx) = (TicketTurns::FIRST, &mut Context::from_waker(Waker::noop()));
        let waits =
            [9000, 16_000, 18_000].map(|sent| (0..9).filter(|_| turns.wait(cx, sent)).count());
        assert_eq!(waits, [3, 0, 3]);
    }

    #[test]
    fn a_runtime_without_a_timer_pauses_too() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        assert!(
            runtime.block_on(length(&mut Linger::new(Duration::ZERO, Timer::Unknown))) >= MARGIN
        );
    }
}
