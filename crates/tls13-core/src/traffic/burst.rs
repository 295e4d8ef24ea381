//! Limits on records that cost us work and carry no data.

use crate::error::Violation;
use crate::limits::{
    BURST_LENGTH, MAX_EMPTY_RECORDS, MAX_KEY_UPDATES_IN_BURST, MAX_TICKETS_IN_BURST,
};
use crate::record::AlertReader;
use crate::time::Timestamp;

/// What has come since application data last moved, for at most [`BURST_LENGTH`].
#[derive(Default)]
pub(super) struct Burst {
    /// When this burst began, and how much data had moved by then.
    start: Option<(Timestamp, u64)>,
    empty_records: u8,
    key_updates: u8,
    tickets: u8,
    pub(super) alerts: AlertReader,
    /// The KeyUpdates over the limit that were let pass, in all bursts so far.
    key_updates_excused: u64,
}

impl Burst {
    /// Starts afresh if the last burst is over.
    pub(super) fn advance(&mut self, now: Timestamp, bytes_moved: u64) {
        let goes_on =
            |(started, moved)| moved == bytes_moved && now.distance(started) < BURST_LENGTH;
        if !self.start.is_some_and(goes_on) {
            let (start, key_updates_excused) = (Some((now, bytes_moved)), self.key_updates_excused);
            *self = Self { start, key_updates_excused, ..Self::default() };
        }
    }

    pub(super) fn count_empty_record(&mut self) -> Result<(), Violation> {
        Violation::TooManyEmptyRecords.count(&mut self.empty_records, MAX_EMPTY_RECORDS)
    }

    pub(super) fn count_ticket_or_request(&mut self) -> Result<(), Violation> {
        Violation::TooManyTickets.count(&mut self.tickets, MAX_TICKETS_IN_BURST)
    }

    /// A reply looks like any other KeyUpdate, and may come after unrelated ones (section 4.6.3).
    /// So those that we `invited` are not matched one by one: they raise the limit, once each.
    pub(super) fn count_key_update(&mut self, invited: u64) -> Result<(), Violation> {
        if self.key_updates < MAX_KEY_UPDATES_IN_BURST {
            self.key_updates += 1;
        } else if self.key_updates_excused < invited {
            self.key_updates_excused += 1;
        } else {
            return Err(Violation::TooManyKeyUpdates);
        }
        Ok(())
    }
}
