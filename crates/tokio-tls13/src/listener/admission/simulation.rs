//! A kernel's queue, a processor and clients around the policy, in simulated time.
//!
//! The simulation keeps its own record of each client, and checks every action against the rules
//! that hold for any load. It consults the policy only after an event or at the time that the policy
//! names, so a missing wake-up leaves clients unserved.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::{Action, Event, GRACE, HELLO_GRACE, Limits, MAX_RESERVED, Policy};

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
    pub(super) reserves: usize,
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
    is_finished: bool,
    is_closed: bool,
}

#[derive(Clone, Copy)]
enum Step {
    Arrive(usize),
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
    reserved: usize,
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
        reserved: 0,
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
    assert_eq!(simulation.policy.handshakes.pending(), 0);
    assert_eq!(simulation.policy.handshakes.reserved(), 0);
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
            Step::TimeOut(id) if !self.records[id].is_finished => self.close(id),
            Step::Tell(Event::Closed(id)) => self.close(id),
            Step::Tell(Event::Finished(id)) if self.records[id].evicted.is_some() => {}
            Step::Tell(event) => {
                if let Event::Finished(id) = event {
                    self.stop_reading(id);
                    self.records[id].is_finished = true;
                }
                self.tell(event);
            }
            Step::Arrive(_) | Step::TimeOut(_) | Step::Wake => {}
        }
    }

    /// Does what the worker does.
    fn work(&mut self) {
        let now = self.epoch + self.now;
        loop {
            while let Some(action) = self.policy.next_action(now) {
                self.act(action);
            }
            let limits = self.server.limits;
            assert!(self.reserved <= MAX_RESERVED);
            assert!(self.pending <= limits.max_pending.unwrap_or(8192));
            assert!(self.open <= limits.max_connections.unwrap_or(usize::MAX));
            if !self.policy.may_accept(now) {
                let wake_at = self.policy.wake_at(now);
                if let Some(time) = wake_at.filter(|_| wake_at != self.wake_at) {
                    self.plan(time - self.epoch, Step::Wake);
                }
                self.wake_at = wake_at;
                return;
            }
            if self.backlog.is_empty() || self.now < self.paused_until {
                return;
            }
            self.accept();
        }
    }

    fn accept(&mut self) {
        if self.descriptors == self.server.limits.descriptors {
            self.paused_until = self.now + Duration::from_millis(100);
            self.plan(self.paused_until, Step::Wake);
            return self.tell(Event::OutOfDescriptors);
        }
        let id = self.backlog.pop_front().unwrap();
        let client = self.clients[id];
        self.records[id].accepted = Some(self.now);
        self.descriptors += 1;
        self.pending += 1;
        self.reserved += client.reserves;
        self.tell(Event::Accepted(id));
        self.tell(Event::Reserved(id, client.reserves));
        self.plan(self.now + HANDSHAKE_TIMEOUT, Step::TimeOut(id));
        if let Some(delay) = client.hello_after {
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

    fn act(&mut self, action: Action<usize>) {
        match action {
            Action::Answer(id) => {
                let (client, record) = (self.clients[id], &mut self.records[id]);
                assert!(record.answered.replace(self.now).is_none());
                assert!(record.evicted.is_none() && !record.is_closed);
                self.busy_until = self.busy_until.max(self.now) + self.server.signature;
                let Some(round_trip) = client.round_trip else { return };
                let time = self.busy_until + round_trip;
                let has_left = client.gives_up.is_some_and(|wait| client.arrives + wait < time);
                let event = if has_left { Event::Closed(id) } else { Event::Finished(id) };
                self.plan(time, Step::Tell(event));
            }
            Action::Deliver(id) => {
                let record = &mut self.records[id];
                assert!(record.delivered.replace(self.now).is_none());
                assert!(record.is_finished && record.evicted.is_none() && !record.is_closed);
                self.pending -= 1;
                self.open += 1;
                self.plan(self.now, Step::Tell(Event::Claimed));
                if let Some(stay) = self.clients[id].stays {
                    self.plan(self.now + stay, Step::Tell(Event::Closed(id)));
                }
            }
            Action::Evict(id) => {
                let record = self.records[id];
                assert!(record.evicted.is_none() && !record.is_finished && !record.is_closed);
                if self.reserved > MAX_RESERVED {
                    assert!(self.clients[id].reserves > 0, "an ordinary client paid for memory");
                } else if let Some(answered) = record.answered {
                    assert!(self.now >= answered + GRACE, "a signature was wasted");
                } else if self.clients[id].hello_after.is_none() {
                    assert!(self.now >= record.accepted.unwrap() + HELLO_GRACE);
                }
                self.stop_reading(id);
                self.records[id].evicted = Some(self.now);
                self.pending -= 1;
                self.plan(self.busy_until.max(self.now), Step::Tell(Event::Closed(id)));
            }
            Action::Yield => {
                let time = self.busy_until.max(self.now) + Duration::from_micros(10);
                self.plan(time, Step::Tell(Event::Yielded));
            }
        }
    }

    fn stop_reading(&mut self, id: usize) {
        let record = self.records[id];
        if !record.is_finished && !record.is_closed && record.evicted.is_none() {
            self.reserved -= self.clients[id].reserves;
        }
    }

    fn close(&mut self, id: usize) {
        self.stop_reading(id);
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
