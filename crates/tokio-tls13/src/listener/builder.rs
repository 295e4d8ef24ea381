//! A listener's options.

use std::future::pending;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tls13_core::{BoxError, ClientHello};
use tokio::net::{TcpListener, ToSocketAddrs, lookup_host};
use tokio::task::coop::unconstrained;

use super::admission::Limits;
use super::client::Settings;
use super::error::OnError;
use super::source::bind_tcp;
use super::worker::Worker;
use super::{HandedOver, ListenerError, Source, TlsListener};
use crate::acceptor::TlsAcceptor;
use crate::connection::Connection;
use crate::route::{Route, Routes};

/// A second is several round trips, yet too short for a silent client to hold up a restart.
const DEFAULT_SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

/// An application that is this far behind gets no more clients until it catches up.
const MAX_UNCLAIMED: usize = 64;

/// Builds a [`TlsListener`].
#[must_use]
pub struct ListenerBuilder {
    settings: Settings,
    sources: Vec<Box<dyn Source>>,
    limits: Limits,
    on_error: OnError,
    shutdown: Pin<Box<dyn Future<Output = ()> + Send>>,
    shutdown_grace: Duration,
}

impl ListenerBuilder {
    pub(super) fn new(acceptor: TlsAcceptor) -> Self {
        let routes = Arc::new(Routes::new(acceptor));
        let (proxies, hand_over, early_data, free_since, ended) = Default::default();
        Self {
            settings: Settings { routes, proxies, hand_over, early_data, free_since, ended },
            sources: Vec::new(),
            limits: Limits::default(),
            on_error: Box::new(|_| {}),
            shutdown: Box::pin(pending()),
            shutdown_grace: DEFAULT_SHUTDOWN_GRACE,
        }
    }

    /// Sets how many handshakes may be unfinished. At the limit, a new client waits in the kernel's
    /// queue until a handshake ends or is evicted for being slow. A client has 0.5 s to send its
    /// ClientHello, and 1.5 s to finish once it has been answered, before it can be evicted.
    ///
    /// The default is three quarters of the descriptors that open connections leave free, from 32 to
    /// 8,192. The listener reads the soft limit (`ulimit -n`) when it starts.
    pub fn max_pending(mut self, max_pending: usize) -> Self {
        self.limits.max_pending = Some(max_pending);
        self
    }

    /// Sets how many connections may be open. Further clients stay in the kernel's queue. There is
    /// no limit by default.
    ///
    /// A connection counts until it is dropped, and so does a client that was handed over. An
    /// unfinished handshake does not count, so in a burst up to [`max_pending`](Self::max_pending)
    /// more clients can finish theirs. They wait for a place, with no deadline, before `accept` gives
    /// them. A client that the `hand_over` hook serves itself skips that wait.
    pub fn max_connections(mut self, max_connections: usize) -> Self {
        self.limits.max_connections = Some(max_connections);
        self
    }

    /// Expects a PROXY protocol header, of version 1 or 2, from each peer for which `is_trusted` is
    /// true. The client that it names is then the peer everywhere.
    ///
    /// A trusted peer must send a header, and any other must not. A peer on a Unix socket is
    /// `0.0.0.0`. A trusted peer that leaves before any TLS is a health check, and is not reported.
    pub fn proxy_protocol(
        mut self,
        is_trusted: impl Fn(IpAddr) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.settings.proxies = Some(Box::new(is_trusted));
        self
    }

    /// Has `hook` choose each client's [`Route`], from its ClientHello and its address. An error
    /// fails the handshake, and the handshake's deadline cancels the hook.
    ///
    /// Hooks are asked in the order in which they were added, until one gives a route other than
    /// [`Route::Default`]. [`ConnectionInfo::serves_host`](crate::ConnectionInfo::serves_host) asks
    /// again with another name, so give clones of acceptors that were built beforehand.
    pub fn route<F>(
        mut self,
        hook: impl Fn(ClientHello, SocketAddr) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Route, BoxError>> + Send + 'static,
    {
        let routes = Arc::get_mut(&mut self.settings.routes).expect("only `start` shares routes");
        routes.add(Box::new(move |hello, peer| Box::pin(hook(hello, peer))));
        self
    }

    /// Gives `hook` the clients that offer no TLS 1.3 or speak plain HTTP, which are otherwise
    /// refused. A [`Connection`] that it returns comes out of [`accept`](TlsListener::accept).
    ///
    /// The hook runs as the client's handshake, within that deadline, so spawn a task for longer
    /// work.
    ///
    /// No acceptor's policy applies to these clients. So if the listener's own acceptor
    /// [restricts its clients](crate::ServerConfig::restricts_clients), as with `client_auth`, the
    /// hook gets only those for which a [route](Self::route) gives [`Route::HandOver`], and
    /// the listener does not start without a route hook.
    pub fn hand_over<F>(mut self, hook: impl Fn(HandedOver) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<Option<Connection>>> + Send + 'static,
    {
        self.settings.hand_over = Some(Box::new(move |client| Box::pin(hook(client))));
        self
    }

    /// Takes early data where the acceptor [allows](crate::Builder::early_data) it. Such a
    /// connection is given before its handshake is complete, and reads its early data first.
    ///
    /// Act on what was read while [`is_early`](crate::ConnectionInfo::is_early) only if that is
    /// safe to repeat.
    pub fn early_data(mut self) -> Self {
        self.settings.early_data = true;
        self
    }

    /// Adds a source of clients, such as a Unix listener. All sources share the listener's limits.
    pub fn source(mut self, source: impl Source) -> Self {
        self.sources.push(Box::new(source));
        self
    }

    /// Calls `report` with each failure, which is also a `tracing` event. The listener accepts no
    /// client while `report` runs, so it must not block.
    pub fn on_error(mut self, report: impl FnMut(ListenerError) + Send + 'static) -> Self {
        self.on_error = Box::new(report);
        self
    }

    /// Shuts down when `signal` completes, such as a `CancellationToken`'s `cancelled_owned()`.
    ///
    /// The port closes at once, and unfinished handshakes get a [grace](Self::shutdown_grace).
    /// [`TlsListener::accept`] gives every connection that was established, and then `None`, at
    /// which point each connection's
    /// [`shutdown_requested`](crate::ConnectionInfo::shutdown_requested) completes.
    pub fn shutdown_on(mut self, signal: impl Future<Output = ()> + Send + 'static) -> Self {
        self.shutdown = Box::pin(signal);
        self
    }

    /// Sets how long unfinished handshakes may go on after the shutdown signal. The default is 1 s.
    pub fn shutdown_grace(mut self, shutdown_grace: Duration) -> Self {
        self.shutdown_grace = shutdown_grace;
        self
    }

    /// Starts listening on the first of `address`'s addresses that can be bound.
    ///
    /// # Errors
    /// If none can, or as for [`start`](Self::start).
    pub async fn bind(self, address: impl ToSocketAddrs) -> io::Result<TlsListener> {
        let mut failure = invalid(NOWHERE);
        for address in lookup_host(address).await? {
            match bind_tcp(address, &[]) {
                Ok(tcp) => return self.listen(tcp),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    /// Starts listening on all of `addresses`, such as `0.0.0.0:443` and `[::]:443`.
    ///
    /// # Errors
    /// If one cannot be bound, or as for [`start`](Self::start).
    pub async fn bind_all(
        mut self,
        addresses: impl IntoIterator<Item: ToSocketAddrs>,
    ) -> io::Result<TlsListener> {
        let mut all = Vec::new();
        for address in addresses {
            all.extend(lookup_host(address).await?);
        }
        for (index, &address) in all.iter().enumerate() {
            let tcp = bind_tcp(address, &all)
                .map_err(|error| io::Error::new(error.kind(), format!("{address}: {error}")))?;
            self.sources.insert(index, Box::new(tcp));
        }
        self.start()
    }

    /// Starts accepting from a socket that is already listening, such as an inherited one.
    ///
    /// # Errors
    /// As for [`start`](Self::start).
    pub fn listen(mut self, tcp: TcpListener) -> io::Result<TlsListener> {
        self.sources.insert(0, Box::new(tcp));
        self.start()
    }

    /// Starts accepting from the [sources](Self::source) that were added.
    ///
    /// # Errors
    /// If there is none, a socket has no address, a limit is 0, the [`hand_over`](Self::hand_over)
    /// hook could get no client, or this is called outside a Tokio runtime.
    pub fn start(self) -> io::Result<TlsListener> {
        if [self.limits.max_pending, self.limits.max_connections].contains(&Some(0)) {
            return Err(invalid("`max_pending` and `max_connections` must be at least 1"));
        }
        if self.sources.is_empty() {
            return Err(invalid(NOWHERE));
        }
        let runtime = tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
        let local_addrs =
            self.sources.iter().map(|source| source.listen_addr()).collect::<io::Result<_>>()?;
        let Settings { routes, hand_over, ended, .. } = &self.settings;
        if hand_over.is_some() && !routes.has_hooks() && !routes.hands_over_by_default() {
            return Err(invalid(
                "the listener's acceptor restricts its clients, so `hand_over` would get none of \
                 them; add a `route` hook that gives `Route::HandOver` for those that may skip \
                 the acceptor's policy",
            ));
        }
        let ended = ended.clone();
        let threads = runtime.metrics().num_workers();
        let limits = Limits { descriptors: descriptor_limit(), threads, ..self.limits };
        let (sender, established) = tokio::sync::mpsc::channel(MAX_UNCLAIMED);
        let worker = Worker::new(self.settings, limits, self.sources, self.on_error, sender);
        // The policy bounds the work in each turn of the runtime, and Tokio's budget would cut it short.
        let work = unconstrained(worker.run(self.shutdown, self.shutdown_grace));
        Ok(TlsListener { established, _worker: [work].into_iter().collect(), local_addrs, ended })
    }
}

fn descriptor_limit() -> usize {
    #[cfg(unix)]
    if let Ok(soft) = rlimit::Resource::NOFILE.get_soft() {
        return usize::try_from(soft).unwrap_or(usize::MAX);
    }
    usize::MAX
}

const NOWHERE: &str = "there is no address to listen on";

fn invalid(problem: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, problem)
}

debug_fields!(ListenerBuilder, |it|
    max_pending: it.limits.max_pending,
    max_connections: it.limits.max_connections,
    shutdown_grace: it.shutdown_grace,
);
