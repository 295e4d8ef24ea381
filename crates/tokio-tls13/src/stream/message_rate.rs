//! Telling a busy exchange of short messages, which earns its reader an expanded key.

use std::time::Duration;

use tokio::time::Instant;

/// Beside a longer read, expanding a key costs little.
const MAX_SHORT_READ: usize = 2048;

/// A stream is busy once 256 short reads in a row have taken less than this.
const PERIOD: Duration = Duration::from_secs(1);

/// Expanding the key after each wait makes round trips over TCP 6% slower, but a stream that falls
/// silent keeps what it holds. So only a stream that has proved busy keeps its key while it waits.
#[derive(Default)]
pub(super) struct MessageRate {
    /// The clock is read only when this wraps.
    short_reads: u8,
    last_wrap: Option<Instant>,
    is_busy: bool,
}

impl MessageRate {
    pub(super) fn count(&mut self, read_len: usize) {
        if read_len > MAX_SHORT_READ {
            *self = Self::default();
            return;
        }
        self.short_reads = self.short_reads.wrapping_add(1);
        if self.short_reads == 0 {
            let now = Instant::now();
            self.is_busy = self.last_wrap.replace(now).is_some_and(|then| now - then < PERIOD);
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.is_busy
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn is_busy_after(rate: &mut MessageRate, reads: usize, gap: Duration) -> bool {
        for _ in 0..reads {
            tokio::time::advance(gap).await;
            rate.count(MAX_SHORT_READ);
        }
        rate.is_busy()
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_long_quick_run_of_short_reads_is_busy() {
        let (rate, quick, slow) = (&mut MessageRate::default(), PERIOD / 300, PERIOD / 200);
        assert!(!is_busy_after(rate, 511, quick).await);
        assert!(is_busy_after(rate, 1, quick).await);
        assert!(!is_busy_after(rate, 256, slow).await);
        assert!(is_busy_after(rate, 256, quick).await);
        rate.count(MAX_SHORT_READ + 1);
        assert!(!is_busy_after(rate, 511, quick).await);
    }
}
