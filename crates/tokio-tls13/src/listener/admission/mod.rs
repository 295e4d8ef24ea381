//! The admission policy: when a listener accepts, grants memory, answers, delivers and evicts.
//!
//! The policy does no I/O and reads no clock. The worker gives it [`Event`]s and the time, and
//! carries out its [`Action`]s. A client that needs room or memory waits until another handshake
//! ends, or outlives the grace of its [`Phase`]. A "turn" is one pass of the runtime over its tasks.

#[cfg(test)]
mod simulation;
mod table;
#[cfg(test)]
mod tests;

use std::hash::Hash;
use std::time::Duration;

use tokio::time::Instant;

use self::table::Phase::{self, *};
use self::table::{Entry, Table};
use crate::permit::Event;

/// A ClientHello follows TCP's handshake at once, so its grace need only cover one lost segment.
const HELLO_GRACE: Duration = Duration::from_millis(500);

/// The grace covers two slow round trips. Stalled clients drain at `max_pending` in each grace.
const GRACE: Duration = Duration::from_millis(1500);

/// The floor keeps clients moving when descriptors are short, and the ceiling bounds memory.
const MIN_DEFAULT_PENDING: usize = 32;
const MAX_DEFAULT_PENDING: usize = 8192;

/// How many handshakes may read past each of the first [limits](crate::permit::READ_LIMITS). The
/// largest handshakes never wait for memory, so those that do cannot block each other for good.
const MAX_LARGER: [usize; 2] = [2048, 256];

/// Tokio runs tasks in the order in which they became ready, so unpaced handshakes would hold up
/// established connections. Eight RSA signatures take a thread a few milliseconds.
const ANSWERS_PER_THREAD: usize = 8;

/// The kernel's queue gives the oldest client first. Accepting much faster than answering keeps
/// that queue short, so that an overloaded listener can answer the newest.
const ACCEPTS_PER_THREAD: usize = 32 * ANSWERS_PER_THREAD;

#[derive(Clone, Copy, Default)]
pub(super) struct Limits {
    /// `None` follows the descriptors that open connections leave free.
    pub(super) max_pending: Option<usize>,
    pub(super) max_connections: Option<usize>,
    pub(super) descriptors: usize,
    pub(super) threads: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Action<Id> {
    /// Let the client read up to its next limit.
    Grant(Id),
    /// Let the client go on to the key exchange and the signature.
    Answer(Id),
    /// Give the connection to the application.
    Deliver(Id),
    /// Drop the unfinished handshake.
    Evict(Id),
    /// Let the runtime make a turn, and then report [`Event::Yielded`].
    Yield,
}

#[derive(Default)]
pub(super) struct Policy<Id> {
    limits: Limits,
    handshakes: Table<Id>,
    /// The connections that have been delivered and not closed.
    open: usize,
    /// Since when `max_connections` has left a place free, or `None` while it leaves none.
    pub(super) free_since: Option<Instant>,
    turn: Turn,
    /// Overload starts when a client has been queued for [`GRACE`], and ends when none is queued.
    is_overloaded: bool,
    needs_descriptor: bool,
}

/// The work that has been started since the runtime last made a turn.
#[derive(Default)]
struct Turn {
    accepts: usize,
    answers: usize,
    is_yielding: bool,
}

impl<Id: Copy + Ord + Hash + Default> Policy<Id> {
    pub(super) fn new(limits: Limits) -> Self {
        Self { limits, ..Self::default() }
    }

    pub(super) fn handle(&mut self, event: Event<Id>, now: Instant) {
        match event {
            Event::Accepted(id) => {
                self.turn.accepts += 1;
                let entry = Entry { phase: Reading, since: now, size: 0, asked_for_memory: now };
                self.handshakes.insert(id, entry);
            }
            Event::NeedsMemory(id) => self.handshakes.update(id, |old| {
                let phase =
                    if old.phase == Reading { ReadingNeedsMemory } else { RunningNeedsMemory };
                Entry { phase, asked_for_memory: now, ..old }
            }),
            Event::Routing(id) => self.handshakes.advance(id, Running, now),
            Event::Queued(id) => self.handshakes.advance(id, Queued, now),
            Event::Finished(id) => self.handshakes.advance(id, Finished, now),
            Event::Closed(id) => self.open -= usize::from(self.handshakes.remove(id).is_none()),
            Event::OutOfDescriptors => self.needs_descriptor = true,
            Event::Yielded => self.turn = Turn::default(),
        }
    }

    /// Gives the next action. Call it until it gives `None`, after each event and at [`wake_at`](Self::wake_at).
    pub(super) fn next_action(&mut self, now: Instant) -> Option<Action<Id>> {
        self.free_since = (self.free_places() > 0).then(|| self.free_since.unwrap_or(now));
        self.is_overloaded = self.end_of_grace(Queued, 0).is_some_and(|(end, _)| end <= now);
        let is_over_limit = self.handshakes.pending(0) > self.max_pending();
        if (std::mem::take(&mut self.needs_descriptor) || is_over_limit)
            && let Some(eviction) = self.evict(0, now)
        {
            return Some(eviction);
        }
        if let Some(action) = (0..MAX_LARGER.len()).find_map(|size| self.grow(size, now)) {
            return Some(action);
        }
        if let Some((_, id)) = self.handshakes.oldest(Finished, 0)
            && self.limits.max_connections.is_none_or(|limit| self.open < limit)
        {
            self.handshakes.remove(id);
            self.open += 1;
            return Some(Action::Deliver(id));
        }
        let may_answer = self.turn.answers < ANSWERS_PER_THREAD * self.limits.threads;
        if let Some((_, id)) = self.next_to_answer().filter(|_| may_answer) {
            self.turn.answers += 1;
            self.handshakes.advance(id, Running, now);
            return Some(Action::Answer(id));
        }
        let has_accepted_enough = self.turn.accepts >= self.accepts_per_turn().max(1);
        let must_yield = (!may_answer || has_accepted_enough) && !self.turn.is_yielding;
        self.turn.is_yielding |= must_yield;
        must_yield.then_some(Action::Yield)
    }

    /// Whether to take another client from the kernel's queue.
    pub(super) fn may_accept(&self, now: Instant) -> bool {
        let limit = self.max_pending();
        self.turn.accepts < self.accepts_per_turn()
            // An evicted handshake holds its descriptor until the runtime has dropped its task.
            && self.handshakes.count(Evicted, 0) <= limit / 4
            && (self.handshakes.pending(0) < limit || self.graces(0).any(|(end, _)| end <= now))
    }

    /// When to ask again without an event, because a client may be waiting for a grace to end.
    pub(super) fn wake_at(&self, now: Instant) -> Option<Instant> {
        let sizes = usize::from(self.may_accept(now))..=MAX_LARGER.len();
        sizes.flat_map(|size| self.graces(size)).map(|(end, _)| end).filter(|&end| end > now).min()
    }

    /// Grants memory to a handshake of this size that waits for more, or evicts another for it.
    /// Answered clients go first, and then the newest, which is least likely to have stalled.
    fn grow(&mut self, size: usize, now: Instant) -> Option<Action<Id>> {
        let newest = |phase| self.handshakes.sets(phase, size).next()?.last().copied();
        let (_, id) = newest(RunningNeedsMemory).or_else(|| newest(ReadingNeedsMemory))?;
        if self.handshakes.pending(size + 1) >= MAX_LARGER[size] {
            return self.evict(size + 1, now);
        }
        self.handshakes.update(id, |old| {
            let phase = if old.phase == ReadingNeedsMemory { Reading } else { Running };
            // The time for which the client has waited does not count against it.
            Entry { phase, since: old.since + (now - old.asked_for_memory), size: size + 1, ..old }
        });
        Some(Action::Grant(id))
    }

    /// Evicts a handshake of at least this size, if one has outlived its grace.
    fn evict(&mut self, size: usize, now: Instant) -> Option<Action<Id>> {
        let (_, id) = self.graces(size).find(|&(end, _)| end <= now)?;
        self.handshakes.advance(id, Evicted, now);
        Some(Action::Evict(id))
    }

    /// The candidates for eviction, with those that have cost least first.
    fn graces(&self, size: usize) -> impl Iterator<Item = (Instant, Id)> {
        let phases = [Reading, ReadingNeedsMemory, Queued, Running, RunningNeedsMemory];
        phases.into_iter().filter_map(move |phase| self.end_of_grace(phase, size))
    }

    /// The oldest handshake in `phase` of at least this size, and the time from which it may be evicted.
    fn end_of_grace(&self, phase: Phase, size: usize) -> Option<(Instant, Id)> {
        let (since, id) = self.handshakes.oldest(phase, size)?;
        let end = match phase {
            Reading => since + HELLO_GRACE,
            // A client that waits for memory may make room for a new client, but not for another waiter.
            ReadingNeedsMemory | RunningNeedsMemory if size > 0 => return None,
            // Newer clients go first under overload, so the oldest would never be answered.
            Queued if self.is_overloaded => self.free_since?,
            Queued => since.max(self.free_since?) + GRACE,
            _ => since + GRACE,
        };
        Some((end, id))
    }

    /// Chooses by adaptive LIFO. In order of arrival, an overloaded server would answer each client
    /// just as it gave up.
    fn next_to_answer(&self) -> Option<(Instant, Id)> {
        self.free_since?;
        let newest = || self.handshakes.sets(Queued, 0).filter_map(|set| set.last()).max().copied();
        if self.is_overloaded { newest() } else { self.handshakes.oldest(Queued, 0) }
    }

    /// The default leaves the application a quarter of the free descriptors.
    fn max_pending(&self) -> usize {
        let free = self.limits.descriptors.saturating_sub(self.open);
        let default = (free / 4 * 3).clamp(MIN_DEFAULT_PENDING, MAX_DEFAULT_PENDING);
        self.limits.max_pending.unwrap_or(default)
    }

    fn accepts_per_turn(&self) -> usize {
        (ACCEPTS_PER_THREAD * self.limits.threads).min(self.free_places())
    }

    /// An unfinished handshake takes no place, or clients that never finish could take them all.
    fn free_places(&self) -> usize {
        let taken = self.open + self.handshakes.count(Finished, 0);
        self.limits.max_connections.unwrap_or(usize::MAX).saturating_sub(taken)
    }
}
