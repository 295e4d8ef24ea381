//! One client's way in: its PROXY header, its ClientHello, its route and its handshake.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tls13_core::{Alert, ClientHello, Error, ServerConfig};
use tokio::io::AsyncWriteExt;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::HandedOver;
use super::gate::{Gate, Pass};
use super::slots::Slots;
use crate::acceptor::TlsAcceptor;
use crate::connection::{Connection, ConnectionInfo, Transport};
use crate::handshake::{Accept, HandshakeError};
use crate::incoming::{Incoming, ProxyHeader, ReadHello, Rewound};
use crate::route::{Route, Routes, Routing};
use crate::telemetry::{HandshakeMeter, Role};

/// The largest ClientHello fits in records of 32 bytes. Thousands of strangers may each hold this.
const MAX_HELLO_RECORDS: usize = 80 * 1024;

type Task<T> = Pin<Box<dyn Future<Output = io::Result<T>> + Send>>;

pub(super) type TrustedProxies = Box<dyn Fn(IpAddr) -> bool + Send + Sync>;
pub(super) type HandOverHook = Box<dyn Fn(HandedOver) -> Task<Option<Connection>> + Send + Sync>;

#[derive(Clone, Copy)]
pub(super) enum EarlyDataMode {
    Reject,
    Take,
}

/// What all of a listener's handshakes share.
pub(super) struct Admission {
    pub(super) routes: Arc<Routes>,
    pub(super) proxies: Option<TrustedProxies>,
    pub(super) hand_over: Option<HandOverHook>,
    pub(super) early_data: EarlyDataMode,
    pub(super) slots: Slots,
    pub(super) gate: Gate,
    /// The listener cancels this token once it has given its last connection.
    pub(super) ended: CancellationToken,
}

/// How a client's task ends, unless it fails.
pub(super) enum Verdict {
    Admitted(Connection),
    Refused,
    /// There is nothing to give and nothing to report.
    Done,
}

/// A client's address. The worker shares it, so that an evicted client is named correctly too.
pub(super) struct Peer {
    direct: SocketAddr,
    proxied: OnceLock<SocketAddr>,
}

impl Peer {
    pub(super) fn address(&self) -> SocketAddr {
        *self.proxied.get().unwrap_or(&self.direct)
    }
}

/// A client that a source has just given.
pub(super) struct Newcomer {
    pub(super) peer: Arc<Peer>,
    pub(super) handshake: Task<Verdict>,
}

impl Newcomer {
    pub(super) fn new(admission: Arc<Admission>, io: Transport, direct: SocketAddr) -> Self {
        let peer = Arc::new(Peer { direct, proxied: OnceLock::new() });
        let limit = admission.routes.default.handshake_timeout();
        let (started, meter) = (Instant::now(), HandshakeMeter::start(Role::Server));
        let client = Client { admission, peer: Arc::clone(&peer), started, limit, meter };
        Self { peer, handshake: Box::pin(client.admit(io)) }
    }
}

struct Client {
    admission: Arc<Admission>,
    peer: Arc<Peer>,
    /// One deadline, `limit` after `started`, covers every step.
    started: Instant,
    limit: Option<Duration>,
    meter: HandshakeMeter,
}

impl Client {
    async fn admit(mut self, io: Transport) -> io::Result<Verdict> {
        let outcome = self.read_proxy_header(io).await;
        // This counts nothing if a step has already counted the handshake, or handed the meter on.
        match &outcome {
            Ok(Verdict::Admitted(_) | Verdict::Done) => self.meter.dismiss(),
            Ok(Verdict::Refused) => self.meter.fail_with("route_refused"),
            Err(error) => self.meter.fail(error),
        }
        outcome
    }

    async fn read_proxy_header(&mut self, io: Transport) -> io::Result<Verdict> {
        let mut reading =
            Incoming::read(io).timeout(None).decrypt_with(&self.admission.routes.default);
        reading.limit_to(MAX_HELLO_RECORDS);
        if self.is_proxied() {
            let header = self.in_time(poll_fn(|cx| reading.poll_proxy_header(cx))).await?;
            match header.inspect_err(|_| self.meter.fail_with("bad_proxy_header"))? {
                ProxyHeader::Client(client) => _ = self.peer.proxied.set(client),
                ProxyHeader::Local => {}
                ProxyHeader::Absent => return Ok(Verdict::Done),
            }
        }
        let span = tracing::debug_span!("client", peer = %self.peer.address());
        self.read_hello(reading).instrument(span).await
    }

    fn is_proxied(&self) -> bool {
        // A socket on `[::]` gives an IPv4 peer as a mapped IPv6 address.
        let address = self.peer.direct.ip().to_canonical();
        self.admission.proxies.as_ref().is_some_and(|is_trusted| is_trusted(address))
    }

    async fn read_hello(&mut self, reading: ReadHello<Transport>) -> io::Result<Verdict> {
        match self.in_time(reading).await? {
            Ok(incoming) => self.route(incoming).await,
            Err(failure) => self.without_hello(failure).await,
        }
    }

    async fn without_hello(
        &mut self,
        failure: HandshakeError<Rewound<Transport>>,
    ) -> io::Result<Verdict> {
        let (error, io) = failure.into_parts();
        let has_left =
            matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
        if has_left && io.is_empty() && self.is_proxied() {
            tracing::trace!("a proxy's health check ended");
            return Ok(Verdict::Done);
        }
        let cause = Error::find(&error);
        if matches!(cause, Some(Error::PlainHttp))
            && self.admission.hand_over.is_some()
            && self.admission.routes.hands_over_by_default()
        {
            return self.hand_over(io, None, Routing::Bypassed).await;
        }
        if let Some(alert) = cause.and_then(Error::alert) {
            self.send_alert(io, alert).await;
        }
        Err(error)
    }

    async fn route(&mut self, mut incoming: Incoming<Transport>) -> io::Result<Verdict> {
        let routes = Arc::clone(&self.admission.routes);
        let (hello, route) =
            match self.in_time(routes.choose_for(&mut incoming, self.peer.address())).await? {
                Ok(chosen) => chosen,
                Err(error) => {
                    self.meter.fail_with("route_failed");
                    self.send_alert(incoming.into_rewound(), Alert::INTERNAL_ERROR).await;
                    return Err(io::Error::other(error));
                }
            };
        let routing =
            |hello| Routing::Chosen { routes: Arc::clone(&routes), hello, route: route.clone() };
        Ok(match &route {
            Route::Accept(acceptor) => {
                let connection = self.accept(incoming, acceptor, self.admission.early_data).await?;
                let routing = routes.has_hooks().then(|| Arc::new(routing(hello)));
                connection.info().attach(routing.as_ref(), &self.admission.ended);
                Verdict::Admitted(connection)
            }
            Route::AcceptAndClose(acceptor) => {
                let mut connection = self.accept(incoming, acceptor, EarlyDataMode::Reject).await?;
                _ = self.in_time(connection.shutdown()).await;
                Verdict::Done
            }
            // The acceptor refuses this client, with an error that lists the versions on offer.
            Route::Default if self.admission.hand_over.is_none() => Verdict::Admitted(
                self.accept(incoming, &routes.default, EarlyDataMode::Reject).await?,
            ),
            Route::Default | Route::HandOver => {
                self.hand_over(incoming.into_rewound(), Some(hello.clone()), routing(hello)).await?
            }
            Route::Refuse(alert) => {
                self.send_alert(incoming.into_rewound(), *alert).await;
                Verdict::Refused
            }
        })
    }

    async fn accept(
        &mut self,
        incoming: Incoming<Transport>,
        acceptor: &TlsAcceptor,
        early_data: EarlyDataMode,
    ) -> io::Result<Connection> {
        self.limit = acceptor.handshake_timeout();
        let (slot, pass) = self.wait_for_turn().await?;
        let start = match early_data {
            EarlyDataMode::Reject => ServerConfig::accept,
            EarlyDataMode::Take => ServerConfig::accept_early,
        };
        let driver = incoming.into_driver(acceptor, start, self.meter.hand_on());
        let driver = driver.with_timeout(self.time_left());
        // The box keeps the handshake's state out of the memory of clients that are still silent.
        let handshake = pass.spend_on(Box::new(Accept::new(driver)));
        let (accepted, slot) = self.admission.slots.reserve_for(slot, handshake).await?;
        Ok(Connection::new(accepted, self.peer.address()).holding(slot))
    }

    async fn hand_over(
        &mut self,
        io: Rewound<Transport>,
        hello: Option<ClientHello>,
        routing: Routing,
    ) -> io::Result<Verdict> {
        let admission = Arc::clone(&self.admission);
        let Some(hook) = &admission.hand_over else {
            self.send_alert(io, Alert::INTERNAL_ERROR).await;
            return Err(io::Error::other(
                "`Route::HandOver` needs the listener's `hand_over` hook",
            ));
        };
        let (slot, pass) = self.wait_for_turn().await?;
        self.meter.hand_over();
        let routing = admission.routes.has_hooks().then(|| Arc::new(routing));
        let info = ConnectionInfo::without_tls(self.peer.address(), io.get_ref());
        info.attach(routing.as_ref(), &admission.ended);
        let (kept, _slot) = oneshot::channel();
        let client = HandedOver { stream: io, info, hello, _slot };
        let handshake = async { self.in_time(pass.spend_on(hook(client))).await? };
        let (connection, reservation) = admission.slots.run_reserved(slot, handshake).await?;
        // A client that the hook has dropped needs no slot.
        if !kept.is_closed() {
            _ = kept.send(admission.slots.confirm(reservation).await);
        }
        let Some(connection) = connection else { return Ok(Verdict::Done) };
        // The hook may have made the connection from the client's address alone.
        connection.info().attach(routing.as_ref(), &admission.ended);
        Ok(Verdict::Admitted(connection))
    }

    async fn wait_for_turn(&mut self) -> io::Result<(OwnedSemaphorePermit, Pass)> {
        // A client in the kernel's queue has no deadline, so this wait does not count either.
        let waiting_since = Instant::now();
        let slot = self.admission.slots.take().await;
        self.started += waiting_since.elapsed();
        Ok((slot, self.in_time(self.admission.gate.pass()).await?))
    }

    fn time_left(&self) -> Option<Duration> {
        self.limit.map(|limit| limit.saturating_sub(self.started.elapsed()))
    }

    async fn in_time<F: Future>(&self, step: F) -> Result<F::Output, Error> {
        match self.time_left() {
            Some(left) => {
                timeout(left, step).await.or(Err(Error::TimedOut(tls13_core::Stage::Hello)))
            }
            None => Ok(step.await),
        }
    }

    /// Sends a fatal alert in a plaintext record (sections 5.1 and 6), if the client takes it.
    async fn send_alert(&self, mut io: Rewound<Transport>, alert: Alert) {
        let sending = async {
            io.write_all(&[21, 3, 3, 0, 2, 2, alert.code()]).await?;
            io.flush().await
        };
        _ = self.in_time(sending).await;
    }
}
