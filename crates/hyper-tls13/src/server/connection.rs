//! One client's connection, from the end of its handshake to its close.

use std::future::pending;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::rt::Executor;
use hyper::server::conn::{http1, http2};
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_tls13::{BoxError, Connection};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::activity::{Activity, Counts};
use super::close::{LINGER, close};
use super::requests::checked;
use super::watched::Watched;
use super::{DEFAULT_SEND_TIMEOUT, Server};
use crate::is_http2;

/// A client that has just connected is about to ask for something, and would not try again.
const FIRST_REQUEST_GRACE: Duration = Duration::from_secs(1);

/// At a shutdown, this is how long an idle HTTP/2 client has to confirm the GOAWAY.
const GOAWAY_GRACE: Duration = Duration::from_secs(1);

/// Serves `connection` until it has closed, which for an upgraded one is when its handler drops it.
pub(super) async fn serve<S, B>(server: Arc<Server>, connection: Connection, service: S)
where
    S: Service<Request<Incoming>, Response = Response<B>> + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError>,
    B: Body + Send + 'static,
    B::Data: Send,
    B::Error: Into<BoxError>,
{
    let (info, open) = (connection.info().clone(), TaskTracker::new());
    let span = tracing::debug_span!("http", peer = %info.peer_addr());
    let activity = Arc::new(Activity { connection: info, counts: Counts::default() });
    let service = checked(service, Arc::clone(&activity));
    let io = Watched::new(connection, Arc::clone(&activity), open.token());
    let session = Session { server: &server, activity: &activity, opened: Instant::now() };
    // The futures are boxed, so that a connection holds the memory of one version only.
    let serving: Pin<Box<dyn Future<Output = ()> + Send>> = if is_http2(activity.connection.alpn())
    {
        Box::pin(session.http2(io, service))
    } else {
        Box::pin(session.http1(io, service))
    };
    let stalled = async {
        activity.stalled_for(server.send_timeout).await;
        tracing::debug!("dropped a client that had stopped reading");
    };
    unless(stalled, serving).instrument(span).await;
    open.close();
    open.wait().await;
}

struct Session<'a> {
    server: &'a Server,
    activity: &'a Activity,
    opened: Instant,
}

impl Session<'_> {
    async fn http1<S, B>(self, io: Watched, service: S)
    where
        S: Service<Request<Incoming>, Response = Response<B>>,
        S::Error: Into<BoxError>,
        B: Body + 'static,
        B::Error: Into<BoxError>,
    {
        let mut connection = {
            let mut builder = http1::Builder::new();
            // hyper's own timeout can run while a slow client is still reading the last response.
            (self.server.http1)(builder.timer(TokioTimer::new()).header_read_timeout(None));
            Box::new(builder.serve_connection(TokioIo::new(io), service).with_upgrades())
        };
        let mut outcome = unless(self.time_to_close(), &mut connection).await;
        if outcome.is_none() {
            Pin::new(&mut *connection).graceful_shutdown();
            outcome = unless(self.first_request_overdue(), &mut connection).await;
        }
        if let Some(Err(error)) = outcome {
            tracing::debug!(?error, "an HTTP connection failed");
            // Where only the close ends a body, `close_notify` would make a cut one look whole.
            if self.activity.is_mid_response() {
                return;
            }
        }
        let Some(io) = connection.into_parts().map(|parts| parts.io.into_inner()) else {
            return tracing::trace!("an HTTP connection was upgraded");
        };
        close(io, self.activity, LINGER).await;
    }

    async fn http2<S, B>(self, mut io: Watched, service: S)
    where
        S: Service<Request<Incoming>, Response = Response<B>>,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: Body + Send + 'static,
        B::Data: Send,
        B::Error: Into<BoxError>,
    {
        let mut connection = {
            let mut builder =
                http2::Builder::new(StreamExecutor(self.activity.counts.streams.clone()));
            (self.server.http2)(builder.timer(TokioTimer::new()));
            Box::pin(builder.serve_connection(TokioIo::new(&mut io), service))
        };
        let mut outcome = unless(self.time_to_close(), &mut connection).await;
        if outcome.is_none() {
            connection.as_mut().graceful_shutdown();
            outcome = unless(self.goaway_ignored(), &mut connection).await;
        }
        drop(connection);
        let linger = match outcome {
            Some(Ok(())) if self.activity.may_be_catching_up() => self.time_to_catch_up(),
            Some(Ok(())) => LINGER,
            // HTTP/2 frames its responses, so `close_notify` cannot make a cut one look whole.
            Some(Err(error)) => {
                tracing::debug!(?error, "an HTTP connection failed");
                LINGER
            }
            None => {
                tracing::debug!("an idle HTTP/2 client did not close");
                // A client that was never answered has nothing to lose.
                if self.activity.has_had_request() { LINGER } else { Duration::ZERO }
            }
        };
        close(io, self.activity, linger).await;
    }

    /// Completes when the connection has been idle for too long, or a shutdown should end it.
    async fn time_to_close(&self) {
        let shutdown = async {
            self.activity.connection.shutdown_requested().await;
            if self.activity.bytes_read() == 0 {
                sleep_until(self.opened + FIRST_REQUEST_GRACE).await;
            }
        };
        unless(shutdown, self.activity.unused_for(self.server.header_read_timeout)).await;
    }

    /// Completes if an HTTP/1.1 client is too slow with the head of its first request, for which
    /// hyper's graceful shutdown would wait.
    async fn first_request_overdue(&self) {
        let Some(timeout) = self.server.header_read_timeout else { return pending().await };
        sleep(timeout.saturating_sub(self.opened.elapsed())).await;
        if self.activity.has_had_request() {
            pending().await
        }
    }

    /// Completes when an HTTP/2 client has been idle for too long after our GOAWAY.
    async fn goaway_ignored(&self) {
        let shutdown = async {
            self.activity.connection.shutdown_requested().await;
            if self.activity.bytes_read() > 0 {
                self.activity.idle_for(GOAWAY_GRACE).await;
            }
        };
        unless(shutdown, self.activity.idle_for(self.server.header_read_timeout)).await;
        // The client confirms the GOAWAY only once it has read all that came before it.
        if self.activity.may_be_catching_up() {
            self.activity.idle_for(self.time_to_catch_up()).await;
        }
    }

    /// How long a closing HTTP/2 connection waits for a sign that its client is still reading
    /// responses from the client's own buffers. The wait has a limit even without a `send_timeout`,
    /// because the server cannot tell a client that pauses there from one that will never close.
    fn time_to_catch_up(&self) -> Duration {
        self.server.send_timeout.unwrap_or(DEFAULT_SEND_TIMEOUT).max(LINGER)
    }
}

/// Runs `work`, unless `interruption` completes first.
pub(super) async fn unless<F: Future>(interruption: impl Future, work: F) -> Option<F::Output> {
    tokio::select! {
        biased;
        output = work => Some(output),
        _ = interruption => None,
    }
}

/// Spawns an HTTP/2 connection's streams on Tokio. The type is public only so that
/// [`Server::http2`] can name hyper's builder.
#[derive(Debug, Clone)]
pub struct StreamExecutor(TaskTracker);

impl<F: Future<Output: Send> + Send + 'static> Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        self.0.spawn(stream);
    }
}
