//! How many handshakes may be unfinished, and when the oldest makes way for a newcomer.

use std::time::Duration;

/// The default limit is half of the free descriptors, within these bounds. The first is half of the
/// usual 1,024, and the second bounds the memory that strangers can hold.
const SMALLEST_LIMIT: usize = 512;
const LARGEST_LIMIT: usize = 8192;

/// An honest client answers within this time, even on a slow link.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

/// Patience ends once evictions have outrun completed handshakes by this many.
const FULL_CREDIT: u8 = 32;

/// Honest clients that arrive together should queue, since evicting one wastes its signature.
/// Stalled ones should go at once, or they would keep the queue from moving. They look alike, so
/// the crowd is judged by how its handshakes have lately ended.
pub(super) struct Crowd {
    limit: Limit,
    credit: u8,
}

enum Limit {
    /// The user's `max_pending`, at which each newcomer evicts.
    Explicit(usize),
    Descriptors(usize),
}

/// What accepting one more client takes.
#[derive(Debug, PartialEq)]
pub(super) enum Room {
    Free,
    /// The oldest handshake must go, and may once it is this old.
    EvictAt(Duration),
}

impl Crowd {
    pub(super) fn new(max_pending: Option<usize>) -> Self {
        let limit = match max_pending {
            Some(limit) => Limit::Explicit(limit),
            None => Limit::Descriptors(descriptor_limit()),
        };
        Self { limit, credit: FULL_CREDIT }
    }

    /// Judges a listener with `pending` unfinished handshakes and `open` connections.
    pub(super) fn room(&mut self, pending: usize, open: usize) -> Room {
        let (limit, age) = match self.limit {
            Limit::Explicit(limit) => (limit, Duration::ZERO),
            Limit::Descriptors(all) => (
                (all.saturating_sub(open) / 2).clamp(SMALLEST_LIMIT, LARGEST_LIMIT),
                if self.credit > 0 { PATIENCE } else { Duration::ZERO },
            ),
        };
        if pending < limit / 2 {
            self.credit = FULL_CREDIT;
        }
        if pending < limit { Room::Free } else { Room::EvictAt(age) }
    }

    /// How many evicted handshakes may still hold their descriptors when the next client is taken.
    ///
    /// A task ends in the runtime's next turn. Under overload turns are long, and one client in each
    /// would leave the rest to give up in the kernel's queue. An explicit limit allows no excess.
    pub(super) fn evictions_in_flight(&self) -> usize {
        match self.limit {
            Limit::Explicit(_) => 0,
            Limit::Descriptors(all) => (all / 2).clamp(SMALLEST_LIMIT, LARGEST_LIMIT) / 4,
        }
    }

    pub(super) fn note_completion(&mut self) {
        self.credit = FULL_CREDIT.min(self.credit + 1);
    }

    pub(super) fn note_eviction(&mut self) {
        self.credit = self.credit.saturating_sub(1);
    }
}

#[cfg(unix)]
fn descriptor_limit() -> usize {
    let soft = rlimit::Resource::NOFILE.get_soft().unwrap_or(0);
    usize::try_from(soft).unwrap_or(usize::MAX)
}

#[cfg(not(unix))]
fn descriptor_limit() -> usize {
    usize::MAX
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_descriptors(all: usize) -> Crowd {
        Crowd { limit: Limit::Descriptors(all), credit: FULL_CREDIT }
    }

    #[test]
    fn the_default_limit_is_half_of_the_free_descriptors_within_bounds() {
        for (all, open, limit) in [
            (64, 0, 512),
            (1024, 2000, 512),
            (8192, 0, 4096),
            (8192, 6192, 1000),
            (1 << 20, 0, 8192),
        ] {
            assert_eq!(with_descriptors(all).room(limit - 1, open), Room::Free);
            assert_eq!(with_descriptors(all).room(limit, open), Room::EvictAt(PATIENCE));
        }
    }

    #[test]
    fn patience_ends_while_evictions_outrun_completions() {
        let mut crowd = with_descriptors(1024);
        for _ in 0..1000 {
            crowd.note_eviction();
            crowd.note_completion();
        }
        assert_eq!(crowd.room(512, 0), Room::EvictAt(PATIENCE));
        (0..FULL_CREDIT).for_each(|_| crowd.note_eviction());
        assert_eq!(crowd.room(512, 0), Room::EvictAt(Duration::ZERO));
        assert_eq!(crowd.room(0, 0), Room::Free);
        assert_eq!(crowd.room(512, 0), Room::EvictAt(PATIENCE));
    }
}
