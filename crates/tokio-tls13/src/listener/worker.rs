//! The task behind a listener. It tells the admission policy what happens, and does as it is told.

use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::{self, AbortHandle, JoinError, JoinSet, yield_now};
use tokio::time::{Instant, timeout};
use tokio_util::sync::PollSender;

use super::ListenerError;
use super::admission::{Action, Limits, Policy};
use super::client::{Client, Outcome, Settings};
use super::error::{OnError, report};
use super::source::{Source, Sources, is_out_of_descriptors};
use crate::connection::{Connection, Transport};
use crate::deadline::Deadline;
use crate::permit::{ClientId, Event, Notifier, Permit};

pub(super) struct Worker {
    settings: Arc<Settings>,
    policy: Policy<ClientId>,
    sources: Sources,
    on_error: OnError,
    notifier: Notifier,
    events: mpsc::UnboundedReceiver<(Event<ClientId>, Option<oneshot::Sender<()>>)>,
    application: PollSender<Connection>,
    /// The connections that have a place, while the application's channel is full.
    delivered: VecDeque<Connection>,
    tasks: JoinSet<io::Result<Outcome>>,
    /// A task that is aborted or panics gives nothing but its own id.
    client_of_task: HashMap<task::Id, ClientId>,
    handshakes: HashMap<ClientId, Handshake>,
    /// The connections that wait for a place under `max_connections`. Each permit keeps its client
    /// known to the policy, even if a `hand_over` hook has dropped the transport.
    finished: HashMap<ClientId, (Connection, Arc<Permit>)>,
    last_id: ClientId,
    timer: Deadline,
}

/// A client whose task is running.
struct Handshake {
    permit: Arc<Permit>,
    task: AbortHandle,
    resume: Option<oneshot::Sender<()>>,
}

impl Worker {
    pub(super) fn new(
        settings: Settings,
        limits: Limits,
        sources: Vec<Box<dyn Source>>,
        on_error: OnError,
        application: mpsc::Sender<Connection>,
    ) -> Self {
        let (notifier, events) = mpsc::unbounded_channel();
        Self {
            settings: Arc::new(settings),
            policy: Policy::new(limits),
            sources: Sources::new(sources),
            on_error,
            notifier,
            events,
            application: PollSender::new(application),
            delivered: VecDeque::new(),
            tasks: JoinSet::new(),
            client_of_task: HashMap::new(),
            handshakes: HashMap::new(),
            finished: HashMap::new(),
            last_id: 0,
            timer: Deadline::Never,
        }
    }

    pub(super) async fn run(mut self, mut shutdown: impl Future + Unpin, grace: Duration) {
        let mut is_signalled = |cx: &mut Context<'_>| Pin::new(&mut shutdown).poll(cx).is_ready();
        poll_fn(|cx| if is_signalled(cx) { Poll::Ready(()) } else { self.poll_work(cx) }).await;
        self.sources = Sources::default();
        if timeout(grace, poll_fn(|cx| self.poll_work(cx))).await.is_err() {
            self.tasks.abort_all();
            while let Some(ended) = self.tasks.join_next_with_id().await {
                self.settle(ended);
            }
            _ = timeout(Duration::ZERO, poll_fn(|cx| self.poll_work(cx))).await;
            for peer in self.finished.drain().map(|(_, (_, permit))| permit.peer()) {
                report(&mut self.on_error, ListenerError::Evicted { peer });
            }
        }
        poll_fn(|cx| self.poll_flush(cx)).await;
    }

    fn poll_work(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while !self.is_done() {
            ready!(self.poll_step(cx));
        }
        Poll::Ready(())
    }

    fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if let Poll::Ready(Some((event, resume))) = self.events.poll_recv(cx) {
            match event {
                Event::NeedsMemory(id) | Event::Queued(id) => {
                    self.handshakes.entry(id).and_modify(|client| client.resume = resume);
                }
                Event::Closed(_) => self.sources.note_free_descriptor(),
                _ => {}
            }
            self.tell(event);
        } else if let Poll::Ready(Some(ended)) = self.tasks.poll_join_next_with_id(cx) {
            self.settle(ended);
        } else {
            let now = Instant::now();
            self.act(now);
            self.timer = Deadline::new(self.policy.wake_at(now).map(|time| time - now));
            if self.timer.has_passed(cx) || self.is_done() {
                return Poll::Ready(());
            }
            if self.poll_flush(cx).is_pending() || !self.policy.may_accept(now) {
                return Poll::Pending;
            }
            match ready!(self.sources.poll_next(cx)) {
                Ok(Some((transport, peer))) => self.start(transport, peer),
                Ok(None) => {}
                Err(error) => {
                    if is_out_of_descriptors(&error) {
                        self.tell(Event::OutOfDescriptors);
                    }
                    report(&mut self.on_error, ListenerError::Accept { error });
                    // A source that keeps failing must not hold the thread.
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
            }
        }
        Poll::Ready(())
    }

    fn is_done(&self) -> bool {
        self.sources.have_ended() && self.handshakes.is_empty() && self.finished.is_empty()
    }

    fn tell(&mut self, event: Event<ClientId>) {
        self.policy.handle(event, Instant::now());
    }

    /// Passes on the delivered connections, and is ready once the application could take another.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while ready!(self.application.poll_reserve(cx)).is_ok()
            && let Some(connection) = self.delivered.pop_front()
        {
            _ = self.application.send_item(connection);
        }
        Poll::Ready(())
    }

    fn act(&mut self, now: Instant) {
        while let Some(action) = self.policy.next_action(now) {
            match action {
                Action::Grant(id) | Action::Answer(id) => {
                    let resume = self.handshakes.get_mut(&id).and_then(|it| it.resume.take());
                    _ = resume.map(|resume| resume.send(()));
                }
                Action::Deliver(id) => {
                    self.delivered.extend(self.finished.remove(&id).map(|it| it.0))
                }
                Action::Evict(id) => _ = self.handshakes.get(&id).map(|client| client.task.abort()),
                Action::Yield => {
                    // Any event would wake the worker early, so another task waits out the turn.
                    let notifier = self.notifier.clone();
                    tokio::spawn(async move {
                        yield_now().await;
                        _ = notifier.send((Event::Yielded, None));
                    });
                }
            }
        }
        self.settings.free_since.send_replace(self.policy.free_since);
    }

    fn start(&mut self, transport: Transport, peer: SocketAddr) {
        self.last_id += 1;
        let id = self.last_id;
        let permit = Arc::new(Permit::new(id, peer, self.notifier.clone()));
        let client = Client::new(Arc::clone(&self.settings), Arc::clone(&permit));
        let transport = transport.holding(Arc::clone(&permit));
        let task = self.tasks.spawn(client.serve(transport));
        self.client_of_task.insert(task.id(), id);
        self.handshakes.insert(id, Handshake { permit, task, resume: None });
        self.tell(Event::Accepted(id));
    }

    /// Keeps the connection that a task gave, or reports why it gave none.
    fn settle(&mut self, ended: Result<(task::Id, io::Result<Outcome>), JoinError>) {
        let task = ended.as_ref().map_or_else(JoinError::id, |(task, _)| *task);
        let Some(id) = self.client_of_task.remove(&task) else { return };
        // A transport can outlive even a task that failed, if the `hand_over` hook has kept it. So
        // every client finishes, and counts as a connection until its permit reports `Closed`.
        self.tell(Event::Finished(id));
        let Some(client) = self.handshakes.remove(&id) else { return };
        client.permit.reads_freely.store(true, Relaxed);
        let peer = client.permit.peer();
        let failure = match ended.map(|(_, outcome)| outcome) {
            Ok(Ok(Outcome::Established(it))) => {
                return drop(self.finished.insert(id, (it, client.permit)));
            }
            Ok(Ok(Outcome::Done)) => return,
            Ok(Ok(Outcome::Refused)) => ListenerError::Refused { peer },
            Ok(Err(error)) => ListenerError::Handshake { peer, error },
            Err(abort) if abort.is_cancelled() => ListenerError::Evicted { peer },
            Err(panic) => ListenerError::Handshake { peer, error: io::Error::other(panic) },
        };
        report(&mut self.on_error, failure);
    }
}
