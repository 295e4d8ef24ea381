//! A kernel's queue, a processor and clients around the policy, in simulated time.
//!
//! The simulation keeps its own record of each client, and checks every action against the rules
//! that hold for any load. It consults the policy only after an event or at the time that the policy
//! names, so a missing wake-up leaves clients unserved.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::{Action, Event, GRACE, HELLO_GRACE, Limits, MAX_LARGER, Policy};

const BACKLOG: usize = 4096;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// A client's behaviour. `None` is never.
#[derive(Clone, Copy)]
pub(super) struct Client {
    pub(super) arrives: Duration,
    pub(super) hello_after: Option<Duration>,
    pub(super) routed_after: Option<Duration>,
    pub(super) round_trip: Option<Duration>,
    pub(super) stays: Option<Duration>,
    /// The client abandons its handshake this long after it arrives.
    pub(super) gives_up: Option<Duration>,
    /// The grants of memory that the client needs for its hello, and by the end of its handshake.
    pub(super) hello_grants: usize,
    pub(super) flight_grants: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Server {
    pub(super) limits: Limits,
    /// The descriptors that the rest of the process holds.
    pub(super) other_descriptors: usize,
    pub(super) signature: Duration,
}

/// When each thing happened to a client.
#[derive(Clone, Copy, Default)]
pub(super) struct Record {
    pub(super) answered: Option<Duration>,
    pub(super) delivered: Option<Duration>,
    pub(super) evicted: Option<Duration>,
    accepted: Option<Duration>,
    routed: Option<Duration>,
    is_queued: bool,
    grants: usize,
    asked_for_memory: Option<Duration>,
    waited_for_memory: Duration,
    is_finished: bool,
    is_closed: bool,
}

#[derive(Clone, Copy)]
enum Step {
    Arrive(usize),
    ReadHello(usize),
    ReadFlight(usize),
    Tell(Event<usize>),
    TimeOut(usize),
    Wake,
}

struct Simulation<'a> {
    server: Server,
    clients: &'a [Client],
    records: Vec<Record>,
    policy: Policy<usize>,
    agenda: BTreeMap<(Duration, usize), Step>,
    steps: usize,
    epoch: Instant,
    now: Duration,
    busy_until: Duration,
    wake_at: Option<Instant>,
    paused_until: Duration,
    backlog: VecDeque<usize>,
    descriptors: usize,
    pending: usize,
    open: usize,
    finished: usize,
    queued: usize,
    /// The queue has not been empty since this time.
    queued_since: Duration,
    /// How many clients hold each grant of memory, and how many wait for it.
    holders: [usize; 2],
    waiters: [usize; 2],
    is_yielding: bool,
    is_out_of_descriptors: bool,
}

/// Runs until nothing more happens.
pub(super) fn run(server: Server, clients: &[Client]) -> Vec<Record> {
    let mut simulation = Simulation {
        server,
        clients,
        records: vec![Record::default(); clients.len()],
        policy: Policy::new(server.limits),
        agenda: BTreeMap::new(),
        steps: 0,
        epoch: Instant::now(),
        now: Duration::ZERO,
        busy_until: Duration::ZERO,
        wake_at: None,
        paused_until: Duration::ZERO,
        backlog: VecDeque::new(),
        descriptors: server.other_descriptors,
        pending: 0,
        open: 0,
        finished: 0,
        queued: 0,
        queued_since: Duration::ZERO,
        holders: [0; 2],
        waiters: [0; 2],
        is_yielding: false,
        is_out_of_descriptors: false,
    };
    for (id, client) in clients.iter().enumerate() {
        simulation.plan(client.arrives, Step::Arrive(id));
    }
    while let Some(((time, _), step)) = simulation.agenda.pop_first() {
        simulation.now = time;
        simulation.take(step);
        simulation.work();
    }
    assert_eq!((simulation.pending, simulation.backlog.len()), (0, 0), "clients were left waiting");
    assert_eq!(simulation.policy.handshakes.pending(0), 0);
    assert_eq!(simulation.policy.open, simulation.open);
    simulation.records
}

impl Simulation<'_> {
    fn plan(&mut self, time: Duration, step: Step) {
        self.steps += 1;
        assert!(self.steps < 1000 * self.clients.len(), "the policy spins");
        self.agenda.insert((time, self.steps), step);
    }

    fn tell(&mut self, event: Event<usize>) {
        self.policy.handle(event, self.epoch + self.now);
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::Arrive(id) if self.backlog.len() < BACKLOG => self.backlog.push_back(id),
            // A queued client has no deadline here, so one that is never answered is left waiting.
            Step::TimeOut(id) if self.is_running(id) && !self.records[id].is_queued => {
                self.time_out(id)
            }
            Step::Tell(Event::Closed(id)) => self.close(id),
            Step::ReadHello(id) if self.is_running(id) => self.read_hello(id),
            Step::ReadFlight(id) if self.is_running(id) => self.read_flight(id),
            Step::Tell(event) => {
                match event {
                    Event::Routing(id) => self.records[id].routed = Some(self.now),
                    Event::Queued(id) if self.is_running(id) => {
                        self.records[id].is_queued = true;
                        self.queued += 1;
                        if self.queued == 1 {
                            self.queued_since = self.now;
                        }
                    }
                    Event::Yielded => self.is_yielding = false,
                    _ => {}
                }
                self.tell(event);
            }
            _ => {}
        }
    }

    fn is_running(&self, id: usize) -> bool {
        let record = self.records[id];
        !record.is_finished && !record.is_closed && record.evicted.is_none()
    }

    /// Asks for a grant if the client has too few.
    fn has_memory(&mut self, id: usize, grants: usize) -> bool {
        let record = &mut self.records[id];
        if record.grants >= grants {
            return true;
        }
        record.asked_for_memory = Some(self.now);
        self.waiters[record.grants] += 1;
        self.tell(Event::NeedsMemory(id));
        false
    }

    fn time_out(&mut self, id: usize) {
        if self.records[id].answered.is_none_or(|time| time + HANDSHAKE_TIMEOUT <= self.now) {
            self.close(id);
        }
    }

    fn read_flight(&mut self, id: usize) {
        if self.has_memory(id, self.clients[id].flight_grants) {
            self.stop(id);
            self.records[id].is_finished = true;
            self.finished += 1;
            self.tell(Event::Finished(id));
        }
    }

    fn read_hello(&mut self, id: usize) {
        let client = self.clients[id];
        if self.has_memory(id, client.hello_grants)
            && let Some(delay) = client.hello_after
        {
            let time = self.now.max(client.arrives + delay);
            if client.routed_after.is_some() {
                self.plan(time, Step::Tell(Event::Routing(id)));
            }
            self.plan(
                time + client.routed_after.unwrap_or_default(),
                Step::Tell(Event::Queued(id)),
            );
        }
    }

    /// Does what the worker does.
    fn work(&mut self) {
        let now = self.epoch + self.now;
        loop {
            while let Some(action) = self.policy.next_action(now) {
                self.act(action);
            }
            self.is_out_of_descriptors = false;
            self.check_limits();
            let wake_at = self.policy.wake_at(now);
            if let Some(time) = wake_at.filter(|_| wake_at != self.wake_at) {
                self.plan(time - self.epoch, Step::Wake);
            }
            self.wake_at = wake_at;
            if !self.policy.may_accept(now) {
                return;
            }
            if self.backlog.is_empty() || self.now < self.paused_until {
                return;
            }
            self.accept();
        }
    }

    /// No limit is exceeded, and no client waits while the limits leave room for it.
    fn check_limits(&self) {
        let limits = self.server.limits;
        let places = limits.max_connections.unwrap_or(usize::MAX);
        assert!(self.pending <= limits.max_pending.unwrap_or(8192));
        assert!(self.open <= places);
        assert!(self.finished == 0 || self.open == places);
        assert!(self.queued == 0 || self.open == places || self.is_yielding);
        for (grant, limit) in MAX_LARGER.into_iter().enumerate() {
            assert!(self.holders[grant] <= limit);
            assert!(self.waiters[grant] == 0 || self.holders[grant] == limit);
        }
    }

    /// Only a client that is old for its phase is evicted, and only for one that needs what it holds.
    fn check_eviction(&self, id: usize) {
        let record = self.records[id];
        assert!(self.is_running(id));
        let is_waiting = record.asked_for_memory.is_some();
        let frees_memory = !is_waiting && self.waiters[..record.grants].iter().any(|&n| n > 0);
        let frees_room = self.is_out_of_descriptors || self.pending > self.policy.max_pending();
        assert!(frees_memory || frees_room, "nobody needed the eviction");
        let end_of_grace = match (record.answered, record.routed) {
            (Some(answered), _) => answered + GRACE + record.waited_for_memory,
            _ if record.is_queued => self.queued_since + GRACE,
            (_, Some(routed)) => routed + GRACE,
            _ if is_waiting => record.accepted.unwrap() + GRACE,
            _ => record.accepted.unwrap() + HELLO_GRACE + record.waited_for_memory,
        };
        assert!(self.now >= end_of_grace, "a young handshake was evicted");
    }

    fn accept(&mut self) {
        if self.descriptors == self.server.limits.descriptors {
            self.paused_until = self.now + Duration::from_millis(100);
            self.plan(self.paused_until, Step::Wake);
            self.is_out_of_descriptors = true;
            return self.tell(Event::OutOfDescriptors);
        }
        let id = self.backlog.pop_front().unwrap();
        self.records[id].accepted = Some(self.now);
        self.descriptors += 1;
        self.pending += 1;
        self.tell(Event::Accepted(id));
        self.plan(self.now + HANDSHAKE_TIMEOUT, Step::TimeOut(id));
        self.read_hello(id);
    }

    fn act(&mut self, action: Action<usize>) {
        match action {
            Action::Grant(id) => {
                let record = &mut self.records[id];
                record.waited_for_memory += self.now - record.asked_for_memory.take().unwrap();
                self.waiters[record.grants] -= 1;
                self.holders[record.grants] += 1;
                record.grants += 1;
                let read =
                    if record.answered.is_some() { Step::ReadFlight } else { Step::ReadHello };
                self.plan(self.now, read(id));
            }
            Action::Answer(id) => {
                assert!(
                    self.open + self.finished
                        < self.server.limits.max_connections.unwrap_or(usize::MAX)
                );
                self.plan(self.now + HANDSHAKE_TIMEOUT, Step::TimeOut(id));
                self.queued -= 1;
                let (client, record) = (self.clients[id], &mut self.records[id]);
                assert!(record.answered.replace(self.now).is_none());
                assert!(std::mem::take(&mut record.is_queued));
                record.waited_for_memory = Duration::ZERO;
                self.busy_until = self.busy_until.max(self.now) + self.server.signature;
                let Some(round_trip) = client.round_trip else { return };
                let time = self.busy_until + round_trip;
                let has_left = client.gives_up.is_some_and(|wait| client.arrives + wait < time);
                self.plan(
                    time,
                    if has_left { Step::Tell(Event::Closed(id)) } else { Step::ReadFlight(id) },
                );
            }
            Action::Deliver(id) => {
                let record = &mut self.records[id];
                assert!(record.delivered.replace(self.now).is_none());
                assert!(record.is_finished && record.evicted.is_none() && !record.is_closed);
                self.pending -= 1;
                self.open += 1;
                self.finished -= 1;
                if let Some(stay) = self.clients[id].stays {
                    self.plan(self.now + stay, Step::Tell(Event::Closed(id)));
                }
            }
            Action::Evict(id) => {
                self.check_eviction(id);
                self.stop(id);
                self.records[id].evicted = Some(self.now);
                self.pending -= 1;
                self.plan(self.busy_until.max(self.now), Step::Tell(Event::Closed(id)));
            }
            Action::Yield => {
                self.is_yielding = true;
                let time = self.busy_until.max(self.now) + Duration::from_micros(10);
                self.plan(time, Step::Tell(Event::Yielded));
            }
        }
    }

    /// Takes a handshake that ends out of the queue, and frees its memory.
    fn stop(&mut self, id: usize) {
        if self.is_running(id) {
            let record = &mut self.records[id];
            self.queued -= usize::from(std::mem::take(&mut record.is_queued));
            self.holders[..record.grants].iter_mut().for_each(|holders| *holders -= 1);
            if record.asked_for_memory.take().is_some() {
                self.waiters[record.grants] -= 1;
            }
        }
    }

    fn close(&mut self, id: usize) {
        self.stop(id);
        let record = &mut self.records[id];
        if std::mem::replace(&mut record.is_closed, true) {
            return;
        }
        self.descriptors -= 1;
        self.paused_until = self.now;
        self.open -= usize::from(record.delivered.is_some());
        self.pending -= usize::from(record.delivered.is_none() && record.evicted.is_none());
        self.tell(Event::Closed(id));
    }
}
