//! The task behind a listener: it accepts, starts handshakes and collects their outcomes.

use std::collections::{BTreeMap, HashMap};
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::Sender;
use tokio::task::{AbortHandle, Id, JoinError, JoinSet};
use tokio::time::{Instant, timeout};
use tracing::Instrument;

use super::error::Reporter;
use super::{Established, ListenerError};
use crate::acceptor::TlsAcceptor;
use crate::deadline::Deadline;
use crate::stream::TlsStream;

const MIN_BACKOFF: Duration = Duration::from_millis(5);
const MAX_BACKOFF: Duration = Duration::from_millis(250);

/// Out of descriptors, this many handshakes are spared until they are [`SPARED_FOR`] old. Otherwise
/// each client that got the last descriptor would lose it at once, and none would be served.
const SPARED: usize = 8;
const SPARED_FOR: Duration = Duration::from_secs(1);

/// The order of arrival.
type Arrival = u64;

type Outcome = Result<(Id, io::Result<TlsStream<TcpStream>>), JoinError>;

pub(super) struct Worker {
    acceptor: TlsAcceptor,
    max_pending: usize,
    reporter: Reporter,
    established: Sender<Established>,
    handshakes: JoinSet<io::Result<TlsStream<TcpStream>>>,
    clients: HashMap<Id, (Arrival, SocketAddr)>,
    /// The handshakes that have not been evicted, oldest first.
    evictable: BTreeMap<Arrival, (AbortHandle, Instant)>,
    arrivals: Arrival,
    pause: Option<Deadline>,
    backoff: Duration,
}

impl Worker {
    pub(super) fn new(
        acceptor: TlsAcceptor,
        max_pending: usize,
        reporter: Reporter,
        established: Sender<Established>,
    ) -> Self {
        Self {
            acceptor,
            max_pending,
            reporter,
            established,
            handshakes: JoinSet::new(),
            clients: HashMap::new(),
            evictable: BTreeMap::new(),
            arrivals: 0,
            pause: None,
            backoff: MIN_BACKOFF,
        }
    }

    pub(super) async fn run(
        mut self,
        tcp: TcpListener,
        mut shutdown: Pin<Box<dyn Future<Output = ()> + Send>>,
        grace: Duration,
    ) {
        {
            let mut working = pin!(self.work(Some(tcp)));
            poll_fn(|cx| match shutdown.as_mut().poll(cx) {
                Poll::Ready(()) => Poll::Ready(()),
                Poll::Pending => working.as_mut().poll(cx),
            })
            .await;
        }
        if timeout(grace, self.work(None)).await.is_err() {
            self.handshakes.abort_all();
            self.work(None).await;
        }
    }

    /// Without a socket, it ends when no handshake is left. It is cancel-safe.
    async fn work(&mut self, tcp: Option<TcpListener>) {
        let established = self.established.clone();
        // Waiting for room first is what bounds the connections that nobody has claimed.
        while let Ok(room) = established.reserve().await {
            let Some(outcome) = poll_fn(|cx| self.poll_outcome(tcp.as_ref(), cx)).await else {
                return;
            };
            match self.settle(outcome) {
                Some(Ok(connection)) => room.send(connection),
                Some(Err(error)) => self.reporter.report(error),
                None => {}
            }
        }
    }

    /// Accepts clients until a handshake ends.
    fn poll_outcome(
        &mut self,
        tcp: Option<&TcpListener>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Outcome>> {
        loop {
            let outcome = self.handshakes.poll_join_next_with_id(cx);
            let (Some(tcp), Poll::Pending | Poll::Ready(None)) = (tcp, &outcome) else {
                return outcome;
            };
            // An evicted handshake holds its descriptor until its task has ended.
            let is_evicting = self.handshakes.len() > self.evictable.len();
            if is_evicting || self.pause.as_mut().is_some_and(|pause| !pause.has_passed(cx)) {
                return Poll::Pending;
            }
            self.pause = None;
            match ready!(tcp.poll_accept(cx)) {
                Ok((stream, peer)) => self.start(stream, peer),
                Err(error) => self.recover(error),
            }
        }
    }

    fn start(&mut self, stream: TcpStream, peer: SocketAddr) {
        self.backoff = MIN_BACKOFF;
        if self.evictable.len() >= self.max_pending {
            self.evict_oldest();
        }
        let acceptor = self.acceptor.clone();
        let handshake = async move {
            stream.set_nodelay(true)?;
            acceptor.accept(stream).await
        };
        let task =
            self.handshakes.spawn(handshake.instrument(tracing::debug_span!("client", %peer)));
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
        if is_out_of_descriptors(&error) && can_evict {
            self.evict_oldest();
        } else if !is_about_one_client(&error) {
            self.pause = Some(Deadline::new(Some(self.backoff)));
            self.backoff = MAX_BACKOFF.min(self.backoff * 2);
        }
        self.reporter.report(ListenerError::Accept { error });
    }

    fn settle(&mut self, outcome: Outcome) -> Option<Result<Established, ListenerError>> {
        let task = outcome.as_ref().map_or_else(JoinError::id, |(task, _)| *task);
        let (arrival, peer) = self.clients.remove(&task)?;
        self.evictable.remove(&arrival);
        Some(match outcome {
            Ok((_, Ok(tls))) => Ok((tls, peer)),
            Ok((_, Err(error))) => Err(ListenerError::Handshake { peer, error }),
            Err(ended) if ended.is_cancelled() => Err(ListenerError::Evicted { peer }),
            Err(panic) => Err(ListenerError::Handshake { peer, error: io::Error::other(panic) }),
        })
    }
}

/// `ErrorKind` has no name for ENFILE, EMFILE or WSAEMFILE.
fn is_out_of_descriptors(error: &io::Error) -> bool {
    let codes: &[i32] = if cfg!(windows) { &[10024] } else { &[23, 24] };
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// The client left while it was queued, so the next can be accepted at once.
fn is_about_one_client(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset)
}
