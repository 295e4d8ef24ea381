//! The unfinished handshakes, in order of age within each stage.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;

use tokio::time::Instant;

/// How far a handshake has come. A handshake only moves down this list.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Stage {
    /// The client has sent no whole ClientHello.
    Reading,
    /// The route hooks have yet to choose.
    Routing,
    /// The client waits for its turn to be answered.
    Queued,
    /// The server has signed, and waits for the client's Finished.
    Answered,
    /// The client's Finished is overdue.
    Stalled,
    /// The handshake has been told to end, and its transport is still open.
    Evicted,
    /// The connection waits for a place under `max_connections`. An eviction can come too late.
    Finished,
}

#[derive(Clone, Copy)]
struct Entry {
    stage: Stage,
    since: Instant,
    reserved: usize,
}

pub(super) struct Table<Id> {
    entries: HashMap<Id, Entry>,
    by_stage: [BTreeSet<(Instant, Id)>; Stage::Finished as usize + 1],
    /// The handshakes that have reserved bytes, oldest first, with the `Answered` ones last.
    reservers: BTreeSet<(bool, Instant, Id)>,
    reserved: usize,
}

impl<Id: Copy + Ord + Hash> Table<Id> {
    pub(super) fn new() -> Self {
        let (entries, by_stage, reservers) = Default::default();
        Self { entries, by_stage, reservers, reserved: 0 }
    }

    pub(super) fn insert(&mut self, id: Id, now: Instant) {
        self.put(id, Entry { stage: Stage::Reading, since: now, reserved: 0 });
    }

    /// Says whether the client was in the table.
    pub(super) fn remove(&mut self, id: Id) -> bool {
        self.take(id).is_some()
    }

    /// Does nothing for a client that is gone or further on, since its events may arrive late.
    pub(super) fn advance(&mut self, id: Id, stage: Stage, since: Instant) {
        if let Some(entry) = self.take(id) {
            self.put(id, if entry.stage < stage { Entry { stage, since, ..entry } } else { entry });
        }
    }

    pub(super) fn reserve(&mut self, id: Id, bytes: usize) {
        if let Some(entry) = self.take(id) {
            self.put(id, Entry { reserved: entry.reserved.saturating_add(bytes), ..entry });
        }
    }

    pub(super) fn count(&self, stage: Stage) -> usize {
        self.by_stage[stage as usize].len()
    }

    /// How many count towards `max_pending`.
    pub(super) fn pending(&self) -> usize {
        self.entries.len() - self.count(Stage::Evicted)
    }

    pub(super) fn oldest(&self, stage: Stage) -> Option<(Instant, Id)> {
        self.by_stage[stage as usize].first().copied()
    }

    pub(super) fn newest(&self, stage: Stage) -> Option<(Instant, Id)> {
        self.by_stage[stage as usize].last().copied()
    }

    pub(super) fn reserved(&self) -> usize {
        self.reserved
    }

    pub(super) fn first_to_give_up_memory(&self) -> Option<Id> {
        self.reservers.first().map(|&(_, _, id)| id)
    }

    fn put(&mut self, id: Id, mut entry: Entry) {
        if entry.stage >= Stage::Evicted {
            entry.reserved = 0;
        }
        if entry.reserved > 0 {
            self.reserved += entry.reserved;
            self.reservers.insert((entry.stage == Stage::Answered, entry.since, id));
        }
        self.by_stage[entry.stage as usize].insert((entry.since, id));
        self.entries.insert(id, entry);
    }

    fn take(&mut self, id: Id) -> Option<Entry> {
        let entry = self.entries.remove(&id)?;
        self.by_stage[entry.stage as usize].remove(&(entry.since, id));
        self.reservers.remove(&(entry.stage == Stage::Answered, entry.since, id));
        self.reserved -= entry.reserved;
        Some(entry)
    }
}
