//! Telling a fast transfer, which earns a large buffer, from one that may stall.

use std::time::Duration;

use tokio::time::Instant;

/// A socket's buffers take in fewer bytes at once, so moving this many shows that the peer keeps up.
const PROOF: u32 = 8 * 1024 * 1024;

/// A transfer is fast while it moves [`PROOF`] bytes in each period, which is 16 MiB a second.
const PERIOD: Duration = Duration::from_millis(500);

/// Smaller batches do not count, so that small messages never cost a look at the clock.
const MIN_BATCH: usize = 16 * 1024;

/// Large batches make bulk transfers over TCP up to a tenth faster, but a stream that stalls keeps
/// its batch. So they are used only while much data moves quickly.
#[derive(Default)]
pub(super) struct Pace(Option<Period>);

struct Period {
    started: Instant,
    bytes: u32,
    follows_proof: bool,
}

impl Pace {
    /// Says whether the batch that is about to start may be large.
    #[inline]
    pub(super) fn is_fast(&mut self) -> bool {
        self.0.take_if(|period| period.started.elapsed() > PERIOD);
        self.0.as_ref().is_some_and(|period| period.follows_proof)
    }

    #[inline]
    pub(super) fn count(&mut self, batch: usize) {
        if batch < MIN_BATCH {
            return;
        }
        let begin = |follows_proof| Period { started: Instant::now(), bytes: 0, follows_proof };
        let period = self.0.get_or_insert_with(|| begin(false));
        period.bytes = period.bytes.saturating_add(u32::try_from(batch).unwrap_or(u32::MAX));
        if period.bytes >= PROOF {
            *period = begin(true);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of so many batches may be large.
    async fn fast(pace: &mut Pace, batches: usize, len: usize, gap: Duration) -> usize {
        let mut fast = 0;
        for _ in 0..batches {
            tokio::time::advance(gap).await;
            fast += usize::from(pace.is_fast());
            pace.count(len);
        }
        fast
    }

    #[tokio::test(start_paused = true)]
    async fn batches_are_large_only_while_much_data_moves_quickly() {
        let (pace, len) = (&mut Pace::default(), PROOF as usize / 64);
        assert_eq!(fast(pace, 1000, MIN_BATCH - 1, Duration::ZERO).await, 0);
        assert_eq!(fast(pace, 200, len, PERIOD / 50).await, 0);
        assert_eq!(fast(pace, 1, 0, 2 * PERIOD).await, 0);
        assert_eq!(fast(pace, 200, len, PERIOD / 100).await, 200 - 64);
        assert_eq!(fast(pace, 1, len, 2 * PERIOD).await, 0);
    }
}
