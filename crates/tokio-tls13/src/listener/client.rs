//! A client's task: its PROXY header, its ClientHello, its route and its handshake.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tls13_core::{Alert, ClientHello, Error, ServerConfig, Stage};
use tokio::io::AsyncWriteExt;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::HandedOver;
use crate::acceptor::TlsAcceptor;
use crate::connection::{Connection, ConnectionInfo, Transport};
use crate::deadline::Deadline;
use crate::handshake::{Accept, HandshakeError};
use crate::incoming::{Incoming, ProxyHeader, ReadHello, Rewound};
use crate::permit::{Event, Permit};
use crate::route::{Route, Routes, Routing};
use crate::telemetry::{HandshakeMeter, Role};

/// The largest ClientHello fits within this limit in records of 32 bytes or more.
const MAX_HELLO_RECORDS: usize = 80 * 1024;

type HandingOver = Pin<Box<dyn Future<Output = io::Result<Option<Connection>>> + Send>>;

/// What all of a listener's handshakes share.
pub(super) struct Settings {
    pub(super) routes: Arc<Routes>,
    pub(super) proxies: Option<Box<dyn Fn(IpAddr) -> bool + Send + Sync>>,
    pub(super) hand_over: Option<Box<dyn Fn(HandedOver) -> HandingOver + Send + Sync>>,
    pub(super) early_data: bool,
    /// Since when `max_connections` has left a place free, or `None` while it leaves none.
    pub(super) free_since: watch::Sender<Option<Instant>>,
    /// The listener cancels this token once it has given its last connection.
    pub(super) ended: CancellationToken,
}

/// How a client's task ends, unless it fails.
pub(super) enum Outcome {
    Established(Connection),
    Refused,
    /// There is nothing to give and nothing to report.
    Done,
}

pub(super) struct Client {
    settings: Arc<Settings>,
    permit: Arc<Permit>,
    /// A single deadline, `limit` after `started`, covers every step.
    started: Instant,
    limit: Option<Duration>,
    meter: HandshakeMeter,
}

impl Client {
    pub(super) fn new(settings: Arc<Settings>, permit: Arc<Permit>) -> Self {
        let limit = settings.routes.default.handshake_timeout();
        let (started, meter) = (Instant::now(), HandshakeMeter::start(Role::Server));
        Self { settings, permit, started, limit, meter }
    }

    pub(super) async fn serve(mut self, io: Transport) -> io::Result<Outcome> {
        let outcome = self.run(io).await;
        // The meter counts nothing if a step has already counted the handshake, or handed it on.
        match &outcome {
            Ok(Outcome::Established(_) | Outcome::Done) => self.meter.dismiss(),
            Ok(Outcome::Refused) => self.meter.fail_with("route_refused"),
            Err(error) => self.meter.fail(error),
        }
        outcome
    }

    async fn run(&mut self, io: Transport) -> io::Result<Outcome> {
        let acceptor = &self.settings.routes.default;
        let mut reading = ReadHello::new(io, acceptor, MAX_HELLO_RECORDS, Deadline::new(None));
        if self.is_proxied() {
            let header =
                self.in_time(Stage::Hello, poll_fn(|cx| reading.poll_proxy_header(cx))).await?;
            match header.inspect_err(|_| self.meter.fail_with("bad_proxy_header"))? {
                ProxyHeader::Client(client) => _ = self.permit.proxied_peer.set(client),
                ProxyHeader::Local => {}
                ProxyHeader::Absent => return Ok(Outcome::Done),
            }
        }
        let span = tracing::debug_span!("client", peer = %self.permit.peer());
        let handshake = async {
            match self.in_time(Stage::Hello, reading).await? {
                Ok(incoming) => self.route(incoming).await,
                Err(failure) => self.without_hello(failure).await,
            }
        };
        handshake.instrument(span).await
    }

    fn is_proxied(&self) -> bool {
        // A socket on `[::]` gives an IPv4 peer as a mapped IPv6 address.
        let address = self.permit.direct_peer.ip().to_canonical();
        self.settings.proxies.as_ref().is_some_and(|is_trusted| is_trusted(address))
    }

    async fn without_hello(
        &mut self,
        failure: HandshakeError<Rewound<Transport>>,
    ) -> io::Result<Outcome> {
        let (error, io) = failure.into_parts();
        let has_left =
            matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
        if has_left && io.is_empty() && self.is_proxied() {
            tracing::trace!("a proxy's health check ended");
            return Ok(Outcome::Done);
        }
        let cause = Error::find(&error);
        if matches!(cause, Some(Error::PlainHttp))
            && self.settings.hand_over.is_some()
            && self.settings.routes.hands_over_by_default()
        {
            // Plain HTTP has no handshake, so what the hook reads is the application's data.
            self.permit.reads_freely.store(true, Relaxed);
            return self.hand_over(io, None, Routing::Bypassed).await;
        }
        if let Some(alert) = cause.and_then(Error::alert) {
            self.send_alert(io, alert).await;
        }
        Err(error)
    }

    async fn route(&mut self, incoming: Incoming<Transport>) -> io::Result<Outcome> {
        let routes = Arc::clone(&self.settings.routes);
        if routes.has_hooks() {
            self.permit.tell(Event::Routing);
        }
        let choosing =
            routes.choose_for(incoming.client_hello(), incoming.outer_hello(), self.permit.peer());
        let (hello, route) = match self.in_time(Stage::Hook, choosing).await? {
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
                let connection = self.accept(incoming, acceptor, self.settings.early_data).await?;
                let routing = routes.has_hooks().then(|| Arc::new(routing(hello)));
                connection.info().attach(routing.as_ref(), &self.settings.ended);
                Outcome::Established(connection)
            }
            Route::AcceptAndClose(acceptor) => {
                let mut connection = self.accept(incoming, acceptor, false).await?;
                _ = self.in_time(Stage::Close, connection.shutdown()).await;
                Outcome::Done
            }
            // The acceptor refuses this client, with an error that lists the versions on offer.
            Route::Default if self.settings.hand_over.is_none() => {
                Outcome::Established(self.accept(incoming, &routes.default, false).await?)
            }
            Route::Default | Route::HandOver => {
                self.hand_over(incoming.into_rewound(), Some(hello.clone()), routing(hello)).await?
            }
            Route::Refuse(alert) => {
                self.send_alert(incoming.into_rewound(), *alert).await;
                Outcome::Refused
            }
        })
    }

    async fn accept(
        &mut self,
        incoming: Incoming<Transport>,
        acceptor: &TlsAcceptor,
        early_data: bool,
    ) -> io::Result<Connection> {
        self.limit = acceptor.handshake_timeout();
        self.wait_in_queue().await?;
        let start = if early_data { ServerConfig::accept_early } else { ServerConfig::accept };
        let driver = incoming.into_driver(acceptor, start, self.meter.hand_on());
        let driver = driver.with_timeout(self.time_left());
        // The box keeps the handshake's state out of the memory of clients that are still silent.
        let connection = Connection::new(Box::new(Accept::new(driver)).await?, self.permit.peer());
        // The server holds its tickets, so no record acknowledges the client's Finished. A client
        // without `TCP_NODELAY` would keep its first request back until the delayed ACK, 40 ms later.
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if let Some(tcp) = connection.get_ref().and_then(Transport::tcp) {
            _ = tcp.set_quickack(true);
        }
        Ok(connection)
    }

    async fn hand_over(
        &mut self,
        io: Rewound<Transport>,
        hello: Option<ClientHello>,
        routing: Routing,
    ) -> io::Result<Outcome> {
        let settings = Arc::clone(&self.settings);
        let Some(hook) = &settings.hand_over else {
            self.send_alert(io, Alert::INTERNAL_ERROR).await;
            return Err(io::Error::other(
                "`Route::HandOver` needs the listener's `hand_over` hook",
            ));
        };
        self.wait_in_queue().await?;
        self.meter.hand_over();
        let routing = settings.routes.has_hooks().then(|| Arc::new(routing));
        let info = ConnectionInfo::without_tls(self.permit.peer(), io.get_ref());
        info.attach(routing.as_ref(), &settings.ended);
        let connection =
            self.in_time(Stage::Hook, hook(HandedOver { stream: io, info, hello })).await??;
        let Some(connection) = connection else { return Ok(Outcome::Done) };
        // The hook may have made the connection without the client's `ConnectionInfo`.
        connection.info().attach(routing.as_ref(), &settings.ended);
        Ok(Outcome::Established(connection))
    }

    /// Waits until the admission policy lets this client be answered.
    async fn wait_in_queue(&mut self) -> io::Result<()> {
        let mut reply = self.permit.ask(Event::Queued);
        loop {
            let outcome = self.in_time(Stage::Queued, &mut reply).await;
            // The deadline starts again once a place is free, as for a client in the kernel's queue.
            let free_since = self.settings.free_since.borrow().unwrap_or_else(Instant::now);
            let has_waited_for_place = free_since > self.started;
            self.started = self.started.max(free_since);
            if outcome.is_ok() || !has_waited_for_place {
                return outcome?.map_err(io::Error::other);
            }
        }
    }

    fn time_left(&self) -> Option<Duration> {
        self.limit.map(|limit| limit.saturating_sub(self.started.elapsed()))
    }

    async fn in_time<F: Future>(&self, stage: Stage, step: F) -> Result<F::Output, Error> {
        match self.time_left() {
            Some(left) => timeout(left, step).await.or(Err(Error::TimedOut(stage))),
            None => Ok(step.await),
        }
    }

    /// Sends a fatal alert in a plaintext record (sections 5.1 and 6), if the client takes it.
    async fn send_alert(&self, mut io: Rewound<Transport>, alert: Alert) {
        let sending = async {
            io.write_all(&[21, 3, 3, 0, 2, 2, alert.code()]).await?;
            io.flush().await
        };
        _ = self.in_time(Stage::Sending, sending).await;
    }
}
