//! One client's connection, from the end of its handshake to its close.

use std::future::pending;
use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;

use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::rt::Executor;
use hyper::server::conn::{http1, http2};
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_tls13::{BoxError, Control, TlsStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Server;
use crate::is_http2;

/// A client that has just connected is about to ask for something, and would not try again.
const FIRST_REQUEST_GRACE: Duration = Duration::from_secs(1);

/// hyper adds its timeout to the clock, which must not overflow.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

const IDLE_CHECKS_PER_TIMEOUT: u32 = 4;

pub(super) fn spawn<S, B>(
    tasks: &mut JoinSet<()>,
    server: &Server,
    tls: TlsStream<TcpStream>,
    peer: SocketAddr,
    service: S,
    shutdown: CancellationToken,
) where
    S: Service<Request<Incoming>, Response = Response<B>> + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError>,
    B: Body + Send + 'static,
    B::Data: Send,
    B::Error: Into<BoxError>,
{
    let control = tls.control().clone();
    let service = WithExtensions { service, control: control.clone(), peer };
    let timeout = server.header_read_timeout.map(|timeout| timeout.min(LONGEST_TIMEOUT));
    if is_http2(control.info()) {
        let streams = TaskTracker::new();
        let mut builder = http2::Builder::new(StreamExecutor(streams.clone()));
        (server.http2)(builder.timer(TokioTimer::new()));
        let connection = builder.serve_connection(TokioIo::new(tls), service);
        let close = http2::Connection::graceful_shutdown;
        let idle = move || idle_for(timeout, streams.clone(), control.clone());
        let (idle, still_idle) = (idle(), idle());
        let closing = async move { _ = shutdown.run_until_cancelled(idle).await };
        tasks.spawn(drive(Box::pin(connection), peer, closing, close, still_idle));
    } else {
        let mut builder = http1::Builder::new();
        (server.http1)(builder.timer(TokioTimer::new()).header_read_timeout(timeout));
        let connection = builder.serve_connection(TokioIo::new(tls), service).with_upgrades();
        let close = http1::UpgradeableConnection::graceful_shutdown;
        let opened = Instant::now();
        let closing = async move {
            shutdown.cancelled().await;
            if control.counters().bytes_received == 0 {
                sleep_until(opened + FIRST_REQUEST_GRACE).await;
            }
        };
        tasks.spawn(drive(Box::pin(connection), peer, closing, close, pending()));
    }
}

/// Runs `connection` to its end. After `closing` it is asked to close, and then has until `give_up`.
async fn drive<C: Future<Output = hyper::Result<()>>>(
    mut connection: Pin<Box<C>>,
    peer: SocketAddr,
    closing: impl Future<Output = ()>,
    close: fn(Pin<&mut C>),
    give_up: impl Future<Output = ()>,
) {
    let outcome = match unless(closing, connection.as_mut()).await {
        None => {
            close(connection.as_mut());
            unless(give_up, connection).await
        }
        ended => ended,
    };
    match outcome {
        Some(Ok(())) => {}
        Some(Err(error)) => tracing::debug!(%peer, ?error, "an HTTP connection failed"),
        None => tracing::debug!(%peer, "dropped an HTTP/2 client that did not close"),
    }
}

async fn unless<F: Future>(interruption: impl Future<Output = ()>, work: F) -> Option<F::Output> {
    tokio::select! {
        biased;
        output = work => Some(output),
        () = interruption => None,
    }
}

/// hyper has no header timeout for HTTP/2. A stream's task ends once its response is queued, so a
/// connection is idle only if it is sending nothing either.
async fn idle_for(timeout: Option<Duration>, streams: TaskTracker, control: Control) {
    let Some(timeout) = timeout else { return pending().await };
    let (mut sent, mut idle_checks) = (control.counters().bytes_sent, 0);
    while idle_checks < IDLE_CHECKS_PER_TIMEOUT {
        sleep(timeout / IDLE_CHECKS_PER_TIMEOUT).await;
        let before = std::mem::replace(&mut sent, control.counters().bytes_sent);
        idle_checks = if streams.is_empty() && sent == before { idle_checks + 1 } else { 0 };
    }
}

/// Spawns an HTTP/2 connection's streams on Tokio. It is public only so that
/// [`Server::http2`] can name hyper's builder.
#[derive(Debug, Clone)]
pub struct StreamExecutor(TaskTracker);

impl<F: Future<Output: Send> + Send + 'static> Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        self.0.spawn(stream);
    }
}

struct WithExtensions<S> {
    service: S,
    control: Control,
    peer: SocketAddr,
}

impl<S: Service<Request<Incoming>>> Service<Request<Incoming>> for WithExtensions<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = S::Future;

    fn call(&self, mut request: Request<Incoming>) -> S::Future {
        let extensions = request.extensions_mut();
        extensions.insert(self.control.info().clone());
        extensions.insert(self.control.clone());
        extensions.insert(self.peer);
        self.service.call(request)
    }
}
