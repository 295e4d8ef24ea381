//! The unfinished handshakes, in order of age within each size and phase.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;

use tokio::time::Instant;

use crate::permit::READ_LIMITS;

/// What a handshake is doing.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Phase {
    /// The client has sent no whole ClientHello.
    Reading,
    ReadingNeedsMemory,
    /// The client waits to be answered.
    Queued,
    /// A hook is running, or the client may be answered and has not sent its Finished.
    Running,
    RunningNeedsMemory,
    /// The handshake has been told to end, and its transport is still open.
    Evicted,
    /// The client's task has ended, and its transport waits for a place under `max_connections`.
    Finished,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) phase: Phase,
    /// The handshake's age counts from this time.
    pub(super) since: Instant,
    /// An index into [`READ_LIMITS`].
    pub(super) size: usize,
    pub(super) asked_for_memory: Instant,
}

type ByAge<Id> = BTreeSet<(Instant, Id)>;

#[derive(Default)]
pub(super) struct Table<Id> {
    entries: HashMap<Id, Entry>,
    by_age: [[ByAge<Id>; Phase::Finished as usize + 1]; READ_LIMITS.len()],
}

impl<Id: Copy + Ord + Hash> Table<Id> {
    pub(super) fn insert(&mut self, id: Id, entry: Entry) {
        self.by_age[entry.size][entry.phase as usize].insert((entry.since, id));
        self.entries.insert(id, entry);
    }

    pub(super) fn remove(&mut self, id: Id) -> Option<Entry> {
        let entry = self.entries.remove(&id)?;
        self.by_age[entry.size][entry.phase as usize].remove(&(entry.since, id));
        Some(entry)
    }

    /// Events may arrive late, so no change brings back a handshake that has ended.
    pub(super) fn update(&mut self, id: Id, change: impl FnOnce(Entry) -> Entry) {
        let Some(old) = self.remove(id) else { return };
        let new = change(old);
        let is_late = old.phase >= Phase::Evicted && new.phase < old.phase;
        self.insert(id, if is_late { old } else { new });
    }

    /// Restarts the handshake's age. A handshake that ends gives up its memory.
    pub(super) fn advance(&mut self, id: Id, phase: Phase, since: Instant) {
        let size = |old: Entry| if phase < Phase::Evicted { old.size } else { 0 };
        self.update(id, |old| Entry { phase, since, size: size(old), ..old });
    }

    /// The handshakes in `phase`, oldest first, in a set for each size from `size` up.
    pub(super) fn sets(&self, phase: Phase, size: usize) -> impl Iterator<Item = &ByAge<Id>> {
        self.by_age[size..].iter().map(move |phases| &phases[phase as usize])
    }

    pub(super) fn oldest(&self, phase: Phase, size: usize) -> Option<(Instant, Id)> {
        self.sets(phase, size).filter_map(BTreeSet::first).min().copied()
    }

    pub(super) fn count(&self, phase: Phase, size: usize) -> usize {
        self.sets(phase, size).map(BTreeSet::len).sum()
    }

    /// How many handshakes have at least this size. Those that have been evicted do not count.
    pub(super) fn pending(&self, size: usize) -> usize {
        let all: usize = self.by_age[size..].iter().flatten().map(BTreeSet::len).sum();
        all - self.count(Phase::Evicted, size)
    }
}
