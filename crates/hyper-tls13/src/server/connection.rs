//! One client's connection, from the end of its handshake to its close.

use std::future::pending;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::rt::Executor;
use hyper::server::conn::{http1, http2};
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpStream;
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

/// How long a closing connection waits for a client that is quiet, and for one that still sends.
const LINGER_QUIET: Duration = Duration::from_secs(2);
const LINGER_TOTAL: Duration = Duration::from_secs(30);

pub(super) async fn serve<S, B>(
    server: Arc<Server>,
    (mut tls, peer): (TlsStream<TcpStream>, SocketAddr),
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
    // hyper's futures are boxed, so that a connection holds the memory of one version only.
    let outcome = if is_http2(control.info()) {
        let streams = TaskTracker::new();
        let mut connection = {
            let mut builder = http2::Builder::new(StreamExecutor(streams.clone()));
            (server.http2)(builder.timer(TokioTimer::new()));
            Box::pin(builder.serve_connection(TokioIo::new(&mut tls), service))
        };
        let idle = || idle_for(timeout, &streams, &control);
        let mut outcome = unless(shutdown.run_until_cancelled(idle()), &mut connection).await;
        if outcome.is_none() {
            connection.as_mut().graceful_shutdown();
            outcome = unless(idle(), &mut connection).await;
        }
        drop(connection);
        let Some(outcome) = outcome else {
            return tracing::debug!(%peer, "dropped an HTTP/2 client that did not close");
        };
        outcome.map(|()| Some(tls))
    } else {
        let mut connection = {
            let mut builder = http1::Builder::new();
            (server.http1)(builder.timer(TokioTimer::new()).header_read_timeout(timeout));
            Box::new(builder.serve_connection(TokioIo::new(tls), service).with_upgrades())
        };
        let opened = Instant::now();
        let closing = async {
            shutdown.cancelled().await;
            if control.counters().bytes_received == 0 {
                sleep_until(opened + FIRST_REQUEST_GRACE).await;
            }
        };
        let outcome = match unless(closing, &mut connection).await {
            Some(outcome) => outcome,
            None => {
                Pin::new(&mut *connection).graceful_shutdown();
                (&mut connection).await
            }
        };
        outcome.map(|()| connection.into_parts().map(|parts| parts.io.into_inner()))
    };
    match outcome {
        Ok(Some(tls)) => Box::pin(linger(tls)).await,
        Ok(None) => tracing::trace!(%peer, "an HTTP connection was upgraded"),
        // No `close_notify` here: it would make a cut response look whole.
        Err(error) => tracing::debug!(%peer, ?error, "an HTTP connection failed"),
    }
}

/// Bytes that reach a closed socket reset it, and the client loses the end of its response. HTTP/2
/// clients send window updates for as long as they read.
async fn linger(mut tls: TlsStream<TcpStream>) {
    let end = Instant::now() + LINGER_TOTAL;
    loop {
        let received = tls.control().counters().bytes_received;
        let closed = tls.close_gracefully(LINGER_QUIET).await;
        let is_open = closed.is_err_and(|error| error.kind() == ErrorKind::TimedOut);
        let is_sending = tls.control().counters().bytes_received != received;
        if !(is_open && is_sending && Instant::now() < end) {
            return;
        }
    }
}

async fn unless<F: Future>(interruption: impl Future, work: F) -> Option<F::Output> {
    tokio::select! {
        biased;
        output = work => Some(output),
        _ = interruption => None,
    }
}

/// hyper has no header timeout for HTTP/2. A stream's task ends once its response is queued, so a
/// connection is idle only if it is sending nothing either.
async fn idle_for(timeout: Option<Duration>, streams: &TaskTracker, control: &Control) {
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
