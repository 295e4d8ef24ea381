//! axum's own server on a TLS listener.

use std::convert::Infallible;
use std::future::{Ready, pending, ready};
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};

use axum::extract::Request;
use axum::response::Response;
use axum::serve::IncomingStream;
use tokio_tls13::{Connection, TlsListener};
use tokio_util::sync::CancellationToken;
use tower_service::Service;

use crate::framework::Checking;

/// Runs `axum::serve` until the listener [shuts down](tokio_tls13::ListenerBuilder::shutdown_on),
/// and then until the requests in progress are answered.
///
/// Requests get the checks and the extensions that [`Server`](crate::Server) describes. They get
/// none of its timeouts, so prefer [`Server::serve_tower`](crate::Server::serve_tower).
///
/// ```no_run
/// use axum::{Extension, Router, routing::get};
/// use tokio_tls13::{ConnectionInfo, TlsListener};
///
/// async fn hello(Extension(connection): Extension<ConnectionInfo>) -> String {
///     format!("hello, {}\n", connection.peer_addr())
/// }
///
/// # async fn serve(listener: TlsListener) -> std::io::Result<()> {
/// hyper_tls13::axum::serve(listener, Router::new().route("/", get(hello))).await
/// # }
/// ```
///
/// # Errors
/// As for `axum::serve`.
pub async fn serve<S>(listener: TlsListener, app: S) -> io::Result<()>
where
    S: Service<Request, Response = Response, Error = Infallible> + Clone + Send + 'static,
    S::Future: Send,
{
    let ended = CancellationToken::new();
    axum::serve(Listener { listener, ended: ended.clone() }, PerConnection(app))
        .with_graceful_shutdown(ended.cancelled_owned())
        .await
}

/// This type is private, because `axum::serve` would take it with a router that checks nothing.
struct Listener {
    listener: TlsListener,
    ended: CancellationToken,
}

impl axum::serve::Listener for Listener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        if let Some(accepted) = self.listener.accept().await {
            return accepted;
        }
        self.ended.cancel();
        pending().await
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.listener.local_addr())
    }
}

/// Makes each connection's service.
struct PerConnection<S>(S);

impl<S: Clone> Service<IncomingStream<'_, Listener>> for PerConnection<S> {
    type Response = Checking<S>;
    type Error = Infallible;
    type Future = Ready<Result<Checking<S>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, stream: IncomingStream<'_, Listener>) -> Self::Future {
        let connection = Some(stream.io().info().clone());
        ready(Ok(Checking { service: self.0.clone(), connection }))
    }
}
