//! Whether a writer should read ahead, or leave reading to the application.

use std::sync::atomic::{AtomicU8, Ordering};

/// So many writes and flushes after a read assume that another read is coming.
const CALLS: u8 = 8;

/// Reading ahead costs a copy, and makes a write half do the read half's decrypting. So a writer
/// does it only once the application seems to have stopped reading.
///
/// The count is only a hint, so the halves need not agree on it exactly.
#[derive(Default)]
pub(super) struct ReadCredit(AtomicU8);

impl ReadCredit {
    /// The application has just read.
    pub(super) fn renew(&self) {
        self.0.store(CALLS, Ordering::Relaxed);
    }

    /// Counts a write or a flush, and says whether that may leave reading to the application.
    pub(super) fn spend(&self) -> bool {
        let Some(left) = self.0.load(Ordering::Relaxed).checked_sub(1) else { return false };
        self.0.store(left, Ordering::Relaxed);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_reads_give_credit_and_it_does_not_pile_up() {
        let credit = ReadCredit::default();
        assert!(!credit.spend());
        credit.renew();
        credit.renew();
        assert_eq!((0..100).filter(|_| credit.spend()).count(), CALLS.into());
    }
}
