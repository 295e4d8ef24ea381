//! One client's connection, from the end of its handshake to its close.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::rt::Executor;
use hyper::server::conn::{http1, http2};
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep_until};
use tokio_tls13::{BoxError, Connection, ConnectionInfo};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::activity::Activity;
use super::close::{self, Close};
use super::requests::checked;
use super::watched::Watched;
use super::{DEFAULT_SEND_TIMEOUT, Server};

/// A client that has just connected is about to ask for something, and would not try again.
const FIRST_REQUEST_GRACE: Duration = Duration::from_secs(1);

/// At a shutdown, this is how long an idle HTTP/2 client has to confirm the GOAWAY.
const GOAWAY_GRACE: Duration = Duration::from_secs(1);

/// hyper adds its timeout to the clock, which must not overflow.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

pub(super) async fn serve<S, B>(
    server: Arc<Server>,
    connection: Connection,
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
    let (info, activity) = (connection.info().clone(), Arc::<Activity>::default());
    let span = tracing::debug_span!("http", peer = %info.peer_addr());
    let service = checked(service, info.clone(), Arc::clone(&activity));
    let session = Session { server, info, activity, shutdown, opened: Instant::now() };
    // The futures are boxed, so that a connection holds the memory of one version only.
    let serving: Pin<Box<dyn Future<Output = ()> + Send>> = if session.info.alpn() == Some(b"h2") {
        Box::pin(session.http2(connection, service))
    } else if session.info.control().is_none() {
        let watched = Watched::wrap(connection, Arc::clone(&session.activity));
        Box::pin(session.http1(watched, service))
    } else {
        Box::pin(session.http1(connection, service))
    };
    serving.instrument(span).await;
}

struct Session {
    server: Arc<Server>,
    info: ConnectionInfo,
    activity: Arc<Activity>,
    shutdown: CancellationToken,
    opened: Instant,
}

impl Session {
    async fn http1<IO, S, B>(self, io: IO, service: S)
    where
        IO: AsyncRead + AsyncWrite + Unpin + Send + 'static,
        S: Service<Request<Incoming>, Response = Response<B>>,
        S::Error: Into<BoxError>,
        B: Body + 'static,
        B::Error: Into<BoxError>,
    {
        let mut connection = {
            let timeout = self.server.header_read_timeout.map(|limit| limit.min(LONGEST_TIMEOUT));
            let mut builder = http1::Builder::new();
            (self.server.http1)(builder.timer(TokioTimer::new()).header_read_timeout(timeout));
            Box::new(builder.serve_connection(TokioIo::new(io), service).with_upgrades())
        };
        let serving = async {
            if let Some(outcome) = unless(self.closing(), &mut connection).await {
                return outcome;
            }
            Pin::new(&mut *connection).graceful_shutdown();
            (&mut connection).await
        };
        let stalled = self.activity.http1_stalled_for(self.server.send_timeout, &self.info);
        let Some(outcome) = unless(stalled, serving).await else { return log_stall() };
        if let Err(error) = outcome {
            tracing::debug!(?error, "an HTTP connection failed");
            // Where only the close ends a body, `close_notify` would make a cut one look whole.
            if self.activity.is_mid_response() {
                return;
            }
        }
        let Some(io) = connection.into_parts().map(|parts| parts.io.into_inner()) else {
            return tracing::trace!("an HTTP connection was upgraded");
        };
        close::close(io, Close::Lingering).await;
    }

    async fn http2<S, B>(self, mut io: Connection, service: S)
    where
        S: Service<Request<Incoming>, Response = Response<B>>,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: Body + Send + 'static,
        B::Data: Send,
        B::Error: Into<BoxError>,
    {
        let mut connection = {
            let mut builder = http2::Builder::new(StreamExecutor(self.activity.streams.clone()));
            (self.server.http2)(builder.timer(TokioTimer::new()));
            Box::pin(builder.serve_connection(TokioIo::new(&mut io), service))
        };
        let serving = async {
            let idle = self.activity.idle_for(self.server.header_read_timeout);
            if let Some(outcome) = unless(unless(self.closing(), idle), &mut connection).await {
                return Some(outcome);
            }
            connection.as_mut().graceful_shutdown();
            unless(self.ignored_goaway(), &mut connection).await
        };
        let stalled = self.activity.http2_stalled_for(self.server.send_timeout);
        let Some(outcome) = unless(stalled, serving).await else { return log_stall() };
        drop(connection);
        let how = match outcome {
            Some(Ok(())) if self.activity.may_have_data_in_flight() => {
                Close::AwaitingReader(self.time_to_catch_up())
            }
            Some(Ok(())) => Close::Lingering,
            // HTTP/2 frames its responses, so `close_notify` cannot make a cut one look whole.
            Some(Err(error)) => {
                tracing::debug!(?error, "an HTTP connection failed");
                Close::Lingering
            }
            None => {
                tracing::debug!("an idle HTTP/2 client did not close");
                if self.activity.has_had_request() { Close::Lingering } else { Close::AtOnce }
            }
        };
        close::close(io, how).await;
    }

    /// Completes when a shutdown should end this connection.
    async fn closing(&self) {
        self.shutdown.cancelled().await;
        if self.is_silent() {
            sleep_until(self.opened + FIRST_REQUEST_GRACE).await;
        }
    }

    /// Completes when an HTTP/2 client has been idle for too long after our GOAWAY.
    async fn ignored_goaway(&self) {
        let shutting_down = async {
            self.shutdown.cancelled().await;
            if !self.is_silent() {
                self.activity.idle_for(Some(GOAWAY_GRACE)).await;
            }
        };
        unless(shutting_down, self.activity.idle_for(self.server.header_read_timeout)).await;
        // The client confirms the GOAWAY only once it has read all that came before it.
        if self.activity.may_have_data_in_flight() {
            self.activity.idle_for(Some(self.time_to_catch_up())).await;
        }
    }

    /// How long a client has to read what our kernel may hold. There is always a limit, since an
    /// idle client looks the same.
    fn time_to_catch_up(&self) -> Duration {
        self.server.send_timeout.unwrap_or(DEFAULT_SEND_TIMEOUT)
    }

    /// Whether the client has sent nothing, as far as can be told.
    fn is_silent(&self) -> bool {
        let received = self.info.control().map_or(0, |control| control.counters().bytes_received);
        received == 0 && !self.activity.has_had_request()
    }
}

fn log_stall() {
    tracing::debug!("dropped a client that had stopped reading");
}

/// Runs `work`, unless `interruption` completes first.
pub(super) async fn unless<F: Future>(interruption: impl Future, work: F) -> Option<F::Output> {
    tokio::select! {
        biased;
        output = work => Some(output),
        _ = interruption => None,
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
