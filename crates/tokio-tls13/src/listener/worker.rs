//! The task behind a listener. It tells the admission policy what happens, and does as it is told.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::sync::oneshot;
use tokio::task::coop::unconstrained;
use tokio::task::{self, AbortHandle, JoinError, JoinSet, yield_now};
use tokio::time::{Instant, Sleep, sleep_until, timeout};

use super::ListenerError;
use super::admission::{Action, Event, Policy};
use super::client::{Client, Outcome, Settings};
use super::error::Reporter;
use super::sources::{Sources, is_out_of_descriptors};
use crate::connection::{Connection, Transport};
use crate::permit::{ClientId, Notice, Permit};

pub(super) struct Worker {
    pub(super) settings: Arc<Settings>,
    pub(super) policy: Policy<ClientId>,
    pub(super) sources: Sources,
    pub(super) reporter: Reporter,
    pub(super) notifier: UnboundedSender<Notice>,
    pub(super) notices: UnboundedReceiver<Notice>,
    pub(super) established: UnboundedSender<Connection>,
    pub(super) tasks: JoinSet<io::Result<Outcome>>,
    pub(super) client_of_task: HashMap<task::Id, ClientId>,
    pub(super) handshakes: HashMap<ClientId, Handshake>,
    pub(super) last_id: ClientId,
    pub(super) timer: Option<Pin<Box<Sleep>>>,
}

/// A client that has been neither delivered nor given up.
pub(super) struct Handshake {
    permit: Arc<Permit>,
    task: AbortHandle,
    turn: Option<oneshot::Sender<()>>,
    connection: Option<Connection>,
}

impl Worker {
    pub(super) async fn run(mut self, mut shutdown: impl Future + Unpin, grace: Duration) {
        poll_fn(|cx| match Pin::new(&mut shutdown).poll(cx) {
            Poll::Ready(_) => Poll::Ready(()),
            Poll::Pending => pin!(self.work()).poll(cx),
        })
        .await;
        self.sources = Sources::default();
        if timeout(grace, self.work()).await.is_err() {
            self.tasks.abort_all();
            while let Some(ended) = self.tasks.join_next_with_id().await {
                self.settle(ended);
            }
            self.act(Instant::now());
            // The remaining connections still wait for a place under `max_connections`.
            for client in self.handshakes.values() {
                self.reporter.report(ListenerError::Evicted { peer: client.permit.peer() });
            }
        }
    }

    /// Runs until no source and no handshake is left. The policy bounds the work in each turn of the
    /// runtime, and Tokio's own budget would cut a turn short.
    fn work(&mut self) -> impl Future<Output = ()> {
        unconstrained(poll_fn(|cx| {
            while !(self.sources.have_ended() && self.handshakes.is_empty()) {
                ready!(self.poll_step(cx));
            }
            Poll::Ready(())
        }))
    }

    fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if let Poll::Ready(Some(notice)) = self.notices.poll_recv(cx) {
            self.heed(notice);
        } else if let Poll::Ready(Some(ended)) = self.tasks.poll_join_next_with_id(cx) {
            self.settle(ended);
        } else {
            let now = Instant::now();
            if self.act(now) {
                return Poll::Ready(());
            }
            if !self.policy.may_accept(now) {
                self.timer = self.policy.wake_at(now).map(|time| Box::pin(sleep_until(time)));
                return self.timer.as_mut().map_or(Poll::Pending, |timer| timer.as_mut().poll(cx));
            }
            match ready!(self.sources.poll_next(cx)) {
                Ok(Some((transport, peer))) => self.start(transport, peer),
                Ok(None) => {}
                Err(error) => {
                    if is_out_of_descriptors(&error) {
                        self.tell(Event::OutOfDescriptors);
                    }
                    self.reporter.report(ListenerError::Accept { error });
                    // A source that keeps failing must not hold the thread.
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
            }
        }
        Poll::Ready(())
    }

    fn tell(&mut self, event: Event<ClientId>) {
        self.policy.handle(event, Instant::now());
    }

    /// Carries out the policy's actions, and says whether there were any.
    fn act(&mut self, now: Instant) -> bool {
        let mut has_acted = false;
        while let Some(action) = self.policy.next_action(now) {
            has_acted = true;
            match action {
                Action::Answer(id) => {
                    let turn = self.handshakes.get_mut(&id).and_then(|client| client.turn.take());
                    _ = turn.map(|turn| turn.send(()));
                }
                Action::Deliver(id) => match self.handshakes.remove(&id) {
                    Some(Handshake { connection: Some(ready), .. }) => {
                        _ = self.established.send(ready)
                    }
                    _ => self.tell(Event::Claimed),
                },
                Action::Evict(id) => _ = self.handshakes.get(&id).map(|client| client.task.abort()),
                Action::Yield => {
                    // Any notice would wake the worker early, so another task waits out the turn.
                    let notifier = self.notifier.clone();
                    tokio::spawn(async move {
                        yield_now().await;
                        _ = notifier.send(Notice::Yielded);
                    });
                }
            }
        }
        has_acted
    }

    fn heed(&mut self, notice: Notice) {
        match notice {
            Notice::Reserve(id, bytes, reply) => {
                self.tell(Event::Reserved(id, bytes));
                // The evictions that make room come before the reply.
                self.act(Instant::now());
                _ = reply.send(());
            }
            Notice::Routing(id) => self.tell(Event::Routing(id)),
            Notice::Queued(id, turn) => {
                self.handshakes.entry(id).and_modify(|client| client.turn = Some(turn));
                self.tell(Event::Queued(id));
            }
            Notice::Closed(id) => {
                self.sources.note_free_descriptor();
                self.tell(Event::Closed(id));
            }
            Notice::Claimed => self.tell(Event::Claimed),
            Notice::Yielded => self.tell(Event::Yielded),
        }
    }

    fn start(&mut self, transport: Transport, peer: SocketAddr) {
        self.last_id += 1;
        let id = self.last_id;
        let permit = Arc::new(Permit::new(id, peer, self.notifier.clone()));
        let client = Client::new(Arc::clone(&self.settings), Arc::clone(&permit));
        let transport = transport.holding(Arc::clone(&permit));
        let task = self.tasks.spawn(client.serve(transport));
        self.client_of_task.insert(task.id(), id);
        self.handshakes.insert(id, Handshake { permit, task, turn: None, connection: None });
        self.tell(Event::Accepted(id));
    }

    /// Keeps the connection that a task gave, or reports why it gave none.
    fn settle(&mut self, ended: Result<(task::Id, io::Result<Outcome>), JoinError>) {
        let task = ended.as_ref().map_or_else(JoinError::id, |(task, _)| *task);
        let Some(id) = self.client_of_task.remove(&task) else { return };
        let Some(client) = self.handshakes.get_mut(&id) else { return };
        client.permit.establish();
        let peer = client.permit.peer();
        let failure = match ended.map(|(_, outcome)| outcome) {
            Ok(Ok(Outcome::Established(connection))) => {
                client.connection = Some(connection);
                return self.tell(Event::Finished(id));
            }
            Ok(Ok(Outcome::Done)) => None,
            Ok(Ok(Outcome::Refused)) => Some(ListenerError::Refused { peer }),
            Ok(Err(error)) => Some(ListenerError::Handshake { peer, error }),
            Err(abort) if abort.is_cancelled() => Some(ListenerError::Evicted { peer }),
            Err(panic) => Some(ListenerError::Handshake { peer, error: io::Error::other(panic) }),
        };
        // A transport that the `hand_over` hook has kept counts as a connection, whatever the outcome.
        if self.handshakes.remove(&id).and_then(|client| Arc::into_inner(client.permit)).is_none() {
            self.tell(Event::Finished(id));
        }
        failure.into_iter().for_each(|failure| self.reporter.report(failure));
    }
}
