//! The task behind a listener: it accepts, starts handshakes and collects their outcomes.

use std::collections::{BTreeMap, HashMap};
use std::future::poll_fn;
use std::io;
use std::ops::ControlFlow;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::sync::mpsc::Sender;
use tokio::task::coop::unconstrained;
use tokio::task::{AbortHandle, Id, JoinError, JoinSet, yield_now};
use tokio::time::{Instant, Sleep, sleep_until, timeout};
use tokio_util::sync::PollSemaphore;

use super::ListenerError;
use super::admit::{Admission, Newcomer, Peer, Verdict};
use super::crowd::{Crowd, Room};
use super::error::Reporter;
use super::intake::Intake;
use crate::connection::Connection;
use crate::telemetry;

/// Out of descriptors, this many handshakes are spared until they are [`SPARED_FOR`] old. Otherwise
/// each client that got the last descriptor would lose it at once, and none would be served.
const SPARED: usize = 8;
const SPARED_FOR: Duration = Duration::from_secs(1);

/// A turn takes one client for each such interval of the turn before it. That drains the kernel's
/// queue before its clients give up, and beyond that rate the kernel turns clients away for free.
const ACCEPT_INTERVAL: Duration = Duration::from_micros(200);

/// These bound a turn's share, as multiples of the ClientHellos that it can answer. Without the
/// upper bound, a starved process would take more in each turn because the last was long.
const MIN_ACCEPTS_PER_ANSWER: usize = 2;
const MAX_ACCEPTS_PER_ANSWER: usize = 32;

/// The order of arrival.
type Arrival = u64;

type Outcome = Result<(Id, io::Result<Verdict>), JoinError>;

enum Event {
    Ended(Outcome),
    Arrived(io::Result<Option<Newcomer>>),
    /// No source and no handshake is left.
    Drained,
}

pub(super) struct Worker {
    admission: Arc<Admission>,
    intake: Intake,
    crowd: Crowd,
    reporter: Reporter,
    established: Sender<Connection>,
    handshakes: JoinSet<io::Result<Verdict>>,
    clients: HashMap<Id, (Arrival, Arc<Peer>)>,
    /// The handshakes that have not been evicted, oldest first.
    evictable: BTreeMap<Arrival, (AbortHandle, Instant)>,
    arrivals: Arrival,
    /// This holds from such an error until the next client is accepted.
    is_out_of_descriptors: bool,
    free_slot: PollSemaphore,
    /// This fires when the oldest handshake may be evicted.
    patience: Option<Pin<Box<Sleep>>>,
}

impl Worker {
    pub(super) fn new(
        admission: Arc<Admission>,
        intake: Intake,
        crowd: Crowd,
        reporter: Reporter,
        established: Sender<Connection>,
    ) -> Self {
        Self {
            free_slot: admission.slots.watch(),
            admission,
            intake,
            crowd,
            reporter,
            established,
            handshakes: JoinSet::new(),
            clients: HashMap::new(),
            evictable: BTreeMap::new(),
            arrivals: 0,
            is_out_of_descriptors: false,
            patience: None,
        }
    }

    pub(super) async fn run(
        mut self,
        mut shutdown: Pin<Box<dyn Future<Output = ()> + Send>>,
        grace: Duration,
    ) {
        {
            let mut working = pin!(self.work());
            poll_fn(|cx| match shutdown.as_mut().poll(cx) {
                Poll::Ready(()) => Poll::Ready(()),
                Poll::Pending => working.as_mut().poll(cx),
            })
            .await;
        }
        self.intake = Intake::default();
        if timeout(grace, self.work()).await.is_err() {
            self.handshakes.abort_all();
            self.work().await;
        }
    }

    /// Runs until no source and no handshake is left. It is cancel-safe.
    async fn work(&mut self) {
        let mut last_turn = Duration::ZERO;
        // Tokio's own budget would end a turn after a few dozen clients, however long turns take.
        while unconstrained(self.take_turn(last_turn)).await.is_continue() {
            let start = Instant::now();
            yield_now().await;
            last_turn = start.elapsed();
        }
    }

    /// Accepts one turn's share of clients, and meanwhile settles the handshakes that end.
    async fn take_turn(&mut self, last_turn: Duration) -> ControlFlow<()> {
        let by_time = last_turn.div_duration_f32(ACCEPT_INTERVAL) as usize;
        let answers = self.admission.gate.width();
        let share =
            by_time.clamp(MIN_ACCEPTS_PER_ANSWER * answers, MAX_ACCEPTS_PER_ANSWER * answers);
        let (established, mut arrivals) = (self.established.clone(), 0);
        // Waiting for room first is what bounds the connections that nobody has claimed.
        while let Ok(room) = established.reserve().await {
            match poll_fn(|cx| self.poll_event(cx)).await {
                Event::Drained => break,
                Event::Ended(outcome) => {
                    if let Some(connection) = self.settle(outcome) {
                        room.send(connection);
                    }
                    continue;
                }
                Event::Arrived(Ok(Some(newcomer))) => self.start(newcomer),
                Event::Arrived(Ok(None)) => {}
                Event::Arrived(Err(error)) => self.recover(error),
            }
            arrivals += 1;
            // Newcomers take their slots in later turns, so more would overshoot the limit.
            if arrivals >= share.min(self.admission.slots.free()) {
                return ControlFlow::Continue(());
            }
        }
        ControlFlow::Break(())
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Event> {
        match self.handshakes.poll_join_next_with_id(cx) {
            Poll::Ready(Some(outcome)) => return Poll::Ready(Event::Ended(outcome)),
            Poll::Ready(None) if self.intake.has_ended() => return Poll::Ready(Event::Drained),
            Poll::Ready(None) | Poll::Pending => {}
        }
        // The slot goes straight back, to a handshake that waits for one or to a newcomer.
        drop(ready!(self.free_slot.poll_acquire(cx)));
        // An evicted handshake holds its descriptor until its task has ended.
        let allowed = if self.is_out_of_descriptors { 0 } else { self.crowd.evictions_in_flight() };
        if self.handshakes.len() > self.evictable.len() + allowed {
            return Poll::Pending;
        }
        if let Room::EvictAt(age) = self.room() {
            ready!(self.poll_oldest_reaches(age, cx));
        }
        self.intake.poll_next(cx, &self.admission).map(Event::Arrived)
    }

    fn room(&mut self) -> Room {
        self.crowd.room(self.evictable.len(), self.admission.slots.taken())
    }

    fn poll_oldest_reaches(&mut self, age: Duration, cx: &mut Context<'_>) -> Poll<()> {
        match self.evictable.first_key_value() {
            Some((_, (_, started))) if started.elapsed() < age => {
                self.patience.insert(Box::pin(sleep_until(*started + age))).as_mut().poll(cx)
            }
            _ => Poll::Ready(()),
        }
    }

    fn start(&mut self, Newcomer { peer, handshake }: Newcomer) {
        self.is_out_of_descriptors = false;
        if self.room() != Room::Free {
            self.crowd.note_eviction();
            self.evict_oldest();
        }
        let task = self.handshakes.spawn(handshake);
        self.arrivals += 1;
        self.clients.insert(task.id(), (self.arrivals, peer));
        self.evictable.insert(self.arrivals, (task, Instant::now()));
    }

    /// One that has just finished is not harmed.
    fn evict_oldest(&mut self) {
        if let Some((_, (task, _))) = self.evictable.pop_first() {
            task.abort();
        }
    }

    fn recover(&mut self, error: io::Error) {
        let can_evict = self.evictable.first_key_value().is_some_and(|(_, (_, started))| {
            self.evictable.len() > SPARED || started.elapsed() >= SPARED_FOR
        });
        self.is_out_of_descriptors = is_out_of_descriptors(&error);
        if self.is_out_of_descriptors && can_evict {
            self.evict_oldest();
        } else {
            self.intake.back_off(&error);
        }
        self.reporter.report(ListenerError::Accept { error });
    }

    /// Gives the connection, or reports why there is none.
    fn settle(&mut self, outcome: Outcome) -> Option<Connection> {
        let task = outcome.as_ref().map_or_else(JoinError::id, |(task, _)| *task);
        let (arrival, peer) = self.clients.remove(&task)?;
        self.evictable.remove(&arrival);
        let peer = peer.address();
        self.reporter.report(match outcome {
            Ok((_, Ok(Verdict::Admitted(connection)))) => {
                self.crowd.note_completion();
                return Some(connection);
            }
            Ok((_, Ok(Verdict::Done))) => return None,
            Ok((_, Ok(Verdict::Refused))) => ListenerError::Refused { peer },
            Ok((_, Err(error))) => ListenerError::Handshake { peer, error },
            Err(ended) if ended.is_cancelled() => {
                telemetry::count_eviction();
                ListenerError::Evicted { peer }
            }
            Err(panic) => ListenerError::Handshake { peer, error: io::Error::other(panic) },
        });
        None
    }
}

/// `ErrorKind` has no name for ENFILE, EMFILE or WSAEMFILE.
fn is_out_of_descriptors(error: &io::Error) -> bool {
    let codes: &[i32] = if cfg!(windows) { &[10024] } else { &[23, 24] };
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}
