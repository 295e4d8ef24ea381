//! The admission policy: when a listener accepts, answers, delivers and evicts.
//!
//! The policy does no I/O and reads no clock. The worker gives it [`Event`]s and the time, and
//! carries out its [`Action`]s. Each handshake is judged by its [`Stage`] and its age in that stage.
//! When the listener is full, a new client waits in the kernel's queue until a handshake ends or
//! outlives its stage's grace.

#[cfg(test)]
mod simulation;
mod table;
#[cfg(test)]
mod tests;

use std::hash::Hash;
use std::time::Duration;

use tokio::time::Instant;

use self::table::{Stage, Table};

/// A ClientHello follows TCP's handshake at once, so its grace need only cover one lost segment.
const HELLO_GRACE: Duration = Duration::from_millis(500);

/// The grace covers two slow round trips. With 1,024 descriptors, a full kernel queue of stalled
/// clients still drains within the default deadline of 10 s.
const GRACE: Duration = Duration::from_millis(1500);

/// The floor keeps clients moving when descriptors are short, and the ceiling bounds memory.
const MIN_DEFAULT_PENDING: usize = 32;
const MAX_DEFAULT_PENDING: usize = 8192;

/// The bytes that all handshakes together may [reserve](Event::Reserved).
const MAX_RESERVED: usize = 32 << 20;

/// An application that is this far behind gets no more clients until it catches up.
const MAX_UNCLAIMED: usize = 64;

/// Tokio runs tasks in the order in which they became ready, so unpaced handshakes would hold up
/// established connections. Eight RSA signatures take a thread a few milliseconds.
const ANSWERS_PER_THREAD: usize = 8;

/// Accepting far outpaces answering, or under overload clients would give up in the kernel's queue.
const ACCEPTS_PER_THREAD: usize = 32 * ANSWERS_PER_THREAD;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// `None` follows the descriptors that open connections leave free.
    pub(super) max_pending: Option<usize>,
    pub(super) max_connections: Option<usize>,
    pub(super) descriptors: usize,
    pub(super) threads: usize,
}

/// What has happened. `Id` names a client, which gets one `Accepted` and one `Closed`.
#[derive(Clone, Copy, Debug)]
pub(super) enum Event<Id> {
    Accepted(Id),
    /// The client is about to read this many more bytes than an ordinary handshake does.
    Reserved(Id, usize),
    /// The ClientHello is whole, and the route hooks have been asked about it.
    Routing(Id),
    /// The client waits for [`Action::Answer`].
    Queued(Id),
    /// The handshake is over, and the client waits for [`Action::Deliver`].
    Finished(Id),
    /// The client's transport has been dropped, at any stage.
    Closed(Id),
    /// The application has taken a delivered connection.
    Claimed,
    /// A source could not accept, for want of a descriptor.
    OutOfDescriptors,
    /// The runtime has made the turn that [`Action::Yield`] asked for.
    Yielded,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Action<Id> {
    /// Let the client go on to the key exchange and the signature.
    Answer(Id),
    /// Give the connection to the application.
    Deliver(Id),
    /// Drop the unfinished handshake.
    Evict(Id),
    /// Let the runtime serve its other tasks and sockets, and then report [`Event::Yielded`].
    Yield,
}

pub(super) struct Policy<Id> {
    limits: Limits,
    handshakes: Table<Id>,
    /// The connections that have been delivered and not closed.
    open: usize,
    unclaimed: usize,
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

impl<Id: Copy + Ord + Hash> Policy<Id> {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            limits,
            handshakes: Table::new(),
            open: 0,
            unclaimed: 0,
            turn: Turn::default(),
            is_overloaded: false,
            needs_descriptor: false,
        }
    }

    pub(super) fn handle(&mut self, event: Event<Id>, now: Instant) {
        match event {
            Event::Accepted(id) => {
                self.turn.accepts += 1;
                self.handshakes.insert(id, now);
            }
            Event::Reserved(id, bytes) => self.handshakes.reserve(id, bytes),
            Event::Routing(id) => self.handshakes.advance(id, Stage::Routing, now),
            Event::Queued(id) => self.handshakes.advance(id, Stage::Queued, now),
            Event::Finished(id) => self.handshakes.advance(id, Stage::Finished, now),
            Event::Closed(id) if self.handshakes.remove(id) => {}
            Event::Closed(_) => self.open -= 1,
            Event::Claimed => self.unclaimed -= 1,
            Event::OutOfDescriptors => self.needs_descriptor = true,
            Event::Yielded => self.turn = Turn::default(),
        }
    }

    /// Gives the next action. Call it until it gives `None`, after each event and at [`wake_at`](Self::wake_at).
    pub(super) fn next_action(&mut self, now: Instant) -> Option<Action<Id>> {
        self.age(now);
        if let Some(id) = self.next_to_evict(now) {
            self.handshakes.advance(id, Stage::Evicted, now);
            return Some(Action::Evict(id));
        }
        if let Some((_, id)) = self.handshakes.oldest(Stage::Finished)
            && self.free_places() > 0
        {
            self.handshakes.remove(id);
            self.open += 1;
            self.unclaimed += 1;
            return Some(Action::Deliver(id));
        }
        let may_answer = self.turn.answers < ANSWERS_PER_THREAD * self.limits.threads;
        if let Some((_, id)) = self.next_to_answer()
            && may_answer
            && self.unpromised_places() > 0
        {
            self.turn.answers += 1;
            self.handshakes.advance(id, Stage::Answered, now);
            return Some(Action::Answer(id));
        }
        let has_accepted_enough = self.turn.accepts >= self.accepts_per_turn().max(1);
        if (!may_answer || has_accepted_enough) && !self.turn.is_yielding {
            self.turn.is_yielding = true;
            return Some(Action::Yield);
        }
        None
    }

    /// Whether to take another client from the kernel's queue.
    pub(super) fn may_accept(&self, now: Instant) -> bool {
        let limit = self.max_pending();
        self.turn.accepts < self.accepts_per_turn()
            && self.unclaimed < MAX_UNCLAIMED
            // An evicted handshake holds its descriptor until the runtime has dropped its task.
            && self.handshakes.count(Stage::Evicted) <= limit / 4
            && (self.handshakes.pending() < limit || self.expendable(now).is_some())
    }

    /// When to ask again without an event, if [`may_accept`](Self::may_accept) is false.
    pub(super) fn wake_at(&self, now: Instant) -> Option<Instant> {
        let stages = [Stage::Reading, Stage::Routing, Stage::Queued, Stage::Answered];
        let ends = stages.into_iter().filter_map(|stage| self.end_of_grace(stage));
        ends.map(|(end, _)| end).filter(|&end| end > now).min()
    }

    fn age(&mut self, now: Instant) {
        while let Some((end, id)) = self.end_of_grace(Stage::Answered)
            && end <= now
        {
            self.handshakes.advance(id, Stage::Stalled, end);
        }
        self.is_overloaded = self.end_of_grace(Stage::Queued).is_some_and(|(end, _)| end <= now);
    }

    /// The oldest handshake in `stage`, and the time from which it may be evicted.
    fn end_of_grace(&self, stage: Stage) -> Option<(Instant, Id)> {
        let grace = match stage {
            Stage::Reading => HELLO_GRACE,
            // Newer clients go first under overload, so the oldest would never be answered.
            Stage::Queued if self.is_overloaded => Duration::ZERO,
            Stage::Routing | Stage::Queued | Stage::Answered => GRACE,
            Stage::Stalled => Duration::ZERO,
            Stage::Evicted | Stage::Finished => return None,
        };
        self.handshakes.oldest(stage).map(|(since, id)| (since + grace, id))
    }

    /// The handshake that would make way for a new client. Those that have cost least go first.
    fn expendable(&self, now: Instant) -> Option<Id> {
        let stages = [Stage::Reading, Stage::Routing, Stage::Queued, Stage::Stalled];
        let mut ends = stages.into_iter().filter_map(|stage| self.end_of_grace(stage));
        ends.find(|&(end, _)| end <= now).map(|(_, id)| id)
    }

    fn next_to_evict(&mut self, now: Instant) -> Option<Id> {
        if self.handshakes.reserved() > MAX_RESERVED {
            return self.handshakes.first_to_give_up_memory();
        }
        let is_over_limit = self.handshakes.pending() > self.max_pending();
        let needs_room = std::mem::take(&mut self.needs_descriptor) || is_over_limit;
        needs_room.then(|| self.expendable(now))?
    }

    /// Chooses by adaptive LIFO. In order of arrival, an overloaded server would answer each client
    /// just as it gave up.
    fn next_to_answer(&self) -> Option<(Instant, Id)> {
        if self.is_overloaded {
            self.handshakes.newest(Stage::Queued)
        } else {
            self.handshakes.oldest(Stage::Queued)
        }
    }

    /// The default leaves the application a quarter of the free descriptors.
    fn max_pending(&self) -> usize {
        let free = self.limits.descriptors.saturating_sub(self.open);
        let default = (free / 4 * 3).clamp(MIN_DEFAULT_PENDING, MAX_DEFAULT_PENDING);
        self.limits.max_pending.unwrap_or(default)
    }

    fn accepts_per_turn(&self) -> usize {
        (ACCEPTS_PER_THREAD * self.limits.threads).min(self.unpromised_places())
    }

    /// How many more connections `max_connections` allows.
    fn free_places(&self) -> usize {
        self.limits.max_connections.map_or(usize::MAX, |limit| limit - self.open)
    }

    /// An answered client is promised a place, or a burst would be answered whole before any of it
    /// counted. No promise holds while as many clients have stalled as there are places, or each
    /// stalled client would hold a place for [`GRACE`] in turn.
    fn unpromised_places(&self) -> usize {
        let free = self.free_places();
        if self.handshakes.count(Stage::Stalled) >= free {
            return free;
        }
        free.saturating_sub(self.handshakes.count(Stage::Answered))
    }
}
