//! The server for HTTP/1.1 and HTTP/2.

mod connection;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use connection::StreamExecutor;
use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::server::conn::{http1, http2};
use hyper::service::Service;
use tokio::task::JoinSet;
use tokio_tls13::{BoxError, TlsListener};
use tokio_util::sync::CancellationToken;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

type Tuning<Builder> = Arc<dyn Fn(&mut Builder) + Send + Sync>;

/// Serves a hyper service on a [`TlsListener`]: over HTTP/2 where ALPN chose `h2`, and otherwise
/// over HTTP/1.1, with upgrades.
///
/// Each request's extensions hold its connection's [`Info`](tokio_tls13::Info), its
/// [`Control`](tokio_tls13::Control) and the client's [`SocketAddr`](std::net::SocketAddr).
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
    shutdown_timeout: Option<Duration>,
    http1: Tuning<http1::Builder>,
    http2: Tuning<http2::Builder<StreamExecutor>>,
}

impl Server {
    /// Starts from the defaults.
    pub fn new() -> Self {
        Self {
            header_read_timeout: Some(DEFAULT_TIMEOUT),
            shutdown_timeout: Some(DEFAULT_TIMEOUT),
            http1: Arc::new(|_| {}),
            http2: Arc::new(|_| {}),
        }
    }

    /// Sets how long a connection may go without the whole head of a request, whether it is idle
    /// or slow; `None` is no limit. The default is 30 s.
    ///
    /// HTTP/1.1 then closes. HTTP/2 sends GOAWAY, and closes if that long passes again.
    pub fn header_read_timeout(self, timeout: impl Into<Option<Duration>>) -> Self {
        Self { header_read_timeout: timeout.into(), ..self }
    }

    /// Sets how long a shutdown waits for requests in progress before it drops their connections;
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
    /// until the requests in progress are answered. An upgraded HTTP/1.1 connection belongs to its
    /// handler, and is not waited for.
    ///
    /// A connection's failure is a `tracing` event. Dropping this future drops every connection.
    pub async fn serve<S, B>(self, mut listener: TlsListener, service: S)
    where
        S: Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: Body + Send + 'static,
        B::Data: Send,
        B::Error: Into<BoxError>,
    {
        let (server, shutdown) = (Arc::new(self), CancellationToken::new());
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => {
                    let Some(accepted) = accepted else { break };
                    // With a token of its own, a connection shares no lock with the others.
                    let (server, shutdown) = (Arc::clone(&server), shutdown.child_token());
                    connections.spawn(connection::serve(server, accepted, service.clone(), shutdown));
                }
            }
        }
        shutdown.cancel();
        let drained = async { while connections.join_next().await.is_some() {} };
        let limit = server.shutdown_timeout.unwrap_or(Duration::MAX);
        if tokio::time::timeout(limit, drained).await.is_err() {
            tracing::warn!(connections = connections.len(), "the shutdown timed out");
            connections.shutdown().await;
        }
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
            .field("shutdown_timeout", &self.shutdown_timeout)
            .finish_non_exhaustive()
    }
}
