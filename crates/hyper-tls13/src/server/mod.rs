//! The server for HTTP/1.1 and HTTP/2.

mod activity;
mod body;
mod close;
mod connection;
mod frames;
mod requests;
mod send_queue;
mod watched;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use connection::StreamExecutor;
use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::server::conn::{http1, http2};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use tokio::task::JoinSet;
use tokio_tls13::{BoxError, Connection, TlsListener};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// nginx's `send_timeout` has the same default.
const DEFAULT_SEND_TIMEOUT: Duration = Duration::from_secs(60);

type Tuning<Builder> = Arc<dyn Fn(&mut Builder) + Send + Sync>;

/// Serves a hyper service on a [`TlsListener`]: over HTTP/2 where ALPN chose `h2`, and otherwise
/// over HTTP/1.1, with upgrades.
///
/// Each request's extensions hold its [`ConnectionInfo`](tokio_tls13::ConnectionInfo) and the
/// client's [`SocketAddr`](std::net::SocketAddr). Unless the connection is
/// [foreign](Connection::foreign), they also hold its [`Info`](tokio_tls13::Info) and its
/// [`Control`](tokio_tls13::Control). The feature `axum` adds `ConnectInfo<SocketAddr>`, and `tonic`
/// adds what `remote_addr` and `local_addr` read.
///
/// A request that came in early data has the header `Early-Data: 1` (RFC 8470). The server answers
/// three kinds of request itself:
///
/// - 425, to one in early data that is an upgrade, or whose method is not safe;
/// - 421, to one for a host that the connection does not
///   [serve](tokio_tls13::ConnectionInfo::serves_host), where no host counts as no name;
/// - 400, to one with several `Host` fields, if the listener has route hooks.
///
/// ```no_run
/// use hyper::{Request, Response, body::Incoming, service::service_fn};
/// use tokio_tls13::{Info, TlsAcceptor, TlsListener};
/// use tokio_util::sync::CancellationToken;
///
/// async fn suite(request: Request<Incoming>) -> hyper::http::Result<Response<String>> {
///     let suite = request.extensions().get::<Info>().map(Info::cipher_suite);
///     Response::builder().body(format!("{suite:?}\n"))
/// }
///
/// # async fn serve(acceptor: TlsAcceptor, token: CancellationToken) -> std::io::Result<()> {
/// let listener =
///     TlsListener::builder(acceptor).shutdown_on(token.cancelled_owned()).bind("[::]:443").await?;
/// hyper_tls13::Server::new().serve(listener, service_fn(suite)).await;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Server {
    header_read_timeout: Option<Duration>,
    send_timeout: Option<Duration>,
    shutdown_timeout: Option<Duration>,
    http1: Tuning<http1::Builder>,
    http2: Tuning<http2::Builder<StreamExecutor>>,
}

impl Server {
    /// Starts from the defaults.
    pub fn new() -> Self {
        Self {
            header_read_timeout: Some(DEFAULT_TIMEOUT),
            send_timeout: Some(DEFAULT_SEND_TIMEOUT),
            shutdown_timeout: Some(DEFAULT_TIMEOUT),
            http1: Arc::new(|_| {}),
            http2: Arc::new(|_| {}),
        }
    }

    /// Sets how long a connection may go without the whole head of a request, whether it is idle
    /// or slow; `None` is no limit. The default is 30 s.
    ///
    /// HTTP/1.1 then closes. HTTP/2 sends GOAWAY, and closes if that long passes again. A connection
    /// is not idle while its client is still taking a response, and a PING is not activity.
    pub fn header_read_timeout(self, timeout: impl Into<Option<Duration>>) -> Self {
        Self { header_read_timeout: timeout.into(), ..self }
    }

    /// Sets how long a client may take nothing of the responses that wait for it, before its
    /// connection is dropped; `None` is no limit. The default is 60 s.
    ///
    /// Every byte that the client's TCP acknowledges counts, on Linux; elsewhere, every byte that
    /// the socket takes. Under HTTP/2 data on any stream counts, as of an upload or a tunnel, and so
    /// do window updates for data that was sent. A stream that is merely open does not count, and
    /// nor do PINGs, or data that arrives while no handler or tunnel is at work.
    pub fn send_timeout(self, timeout: impl Into<Option<Duration>>) -> Self {
        Self { send_timeout: timeout.into(), ..self }
    }

    /// Sets how long a shutdown waits for requests in progress and for upgraded connections;
    /// `None` is no limit. The default is 30 s.
    pub fn shutdown_timeout(self, timeout: impl Into<Option<Duration>>) -> Self {
        Self { shutdown_timeout: timeout.into(), ..self }
    }

    /// Has `tune` set hyper's options for each HTTP/1.1 connection.
    pub fn http1(self, tune: impl Fn(&mut http1::Builder) + Send + Sync + 'static) -> Self {
        Self { http1: Arc::new(tune), ..self }
    }

    /// Has `tune` set hyper's options for each HTTP/2 connection, such as
    /// `enable_connect_protocol` for WebSockets.
    pub fn http2(
        self,
        tune: impl Fn(&mut http2::Builder<StreamExecutor>) + Send + Sync + 'static,
    ) -> Self {
        Self { http2: Arc::new(tune), ..self }
    }

    /// Serves until the listener [shuts down](tokio_tls13::ListenerBuilder::shutdown_on), and then
    /// until the requests in progress are answered. Upgraded connections, such as WebSockets, are
    /// waited for too: their handlers learn of the shutdown from
    /// [`shutdown_requested`](tokio_tls13::ConnectionInfo::shutdown_requested).
    ///
    /// A connection's failure is a `tracing` event. Dropping this future drops every connection
    /// that HTTP/1.1 has not upgraded.
    pub async fn serve<S, B>(self, mut listener: TlsListener, service: S)
    where
        S: Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: Body + Send + 'static,
        B::Data: Send,
        B::Error: Into<BoxError>,
    {
        let server = Arc::new(self);
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => {
                    let Some((accepted, _)) = accepted else { break };
                    connections.spawn(connection::serve(Arc::clone(&server), accepted, service.clone()));
                }
            }
        }
        let drained = async { while connections.join_next().await.is_some() {} };
        let limit = server.shutdown_timeout.unwrap_or(Duration::MAX);
        if tokio::time::timeout(limit, drained).await.is_err() {
            tracing::warn!(connections = connections.len(), "the shutdown timed out");
            connections.shutdown().await;
        }
    }

    /// Like [`serve`](Self::serve), for a tower service, such as an axum `Router`, or a tonic
    /// service or its `Routes`.
    pub async fn serve_tower<S, B>(self, listener: TlsListener, service: S)
    where
        S: tower_service::Service<Request<Incoming>, Response = Response<B>>
            + Clone
            + Send
            + 'static,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: Body + Send + 'static,
        B::Data: Send,
        B::Error: Into<BoxError>,
    {
        self.serve(listener, TowerToHyperService::new(service)).await;
    }

    /// Serves one connection that you accepted, with the same timeouts, until it closes. The
    /// connection shuts down gracefully when `shutdown` completes, or when the listener that gave it does; give
    /// `std::future::pending()` if there is no other signal.
    pub async fn serve_connection<S, B>(
        self,
        connection: Connection,
        service: S,
        shutdown: impl Future<Output = ()>,
    ) where
        S: Service<Request<Incoming>, Response = Response<B>> + Send + 'static,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: Body + Send + 'static,
        B::Data: Send,
        B::Error: Into<BoxError>,
    {
        let limit = self.shutdown_timeout.unwrap_or(Duration::MAX);
        let info = connection.info().clone();
        let serving = connection::serve(Arc::new(self), connection, service);
        let timed_out = async {
            connection::unless(info.shutdown_requested(), shutdown).await;
            info.request_shutdown();
            tokio::time::sleep(limit).await;
            tracing::warn!("a connection's shutdown timed out");
        };
        connection::unless(timed_out, serving).await;
    }
}

impl Default for Server {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("header_read_timeout", &self.header_read_timeout)
            .field("send_timeout", &self.send_timeout)
            .field("shutdown_timeout", &self.shutdown_timeout)
            .finish_non_exhaustive()
    }
}
