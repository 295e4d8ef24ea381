//! A listener's options.

use std::future::pending;
use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;
use std::{fmt, io};

use tokio::net::{TcpListener, TcpSocket, ToSocketAddrs, lookup_host};
use tokio::sync::mpsc;

use super::error::Reporter;
use super::worker::Worker;
use super::{ListenerError, TlsListener};
use crate::acceptor::TlsAcceptor;

/// Half of the usual limit of 1,024 descriptors.
const DEFAULT_MAX_PENDING: usize = 512;

/// Several round trips anywhere, yet a silent client holds up no restart.
const DEFAULT_SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

const MAX_UNCLAIMED: usize = 64;

/// Linux's default ceiling. A client that finds the queue full waits a second to try again.
const BACKLOG: u32 = 4096;

/// Builds a [`TlsListener`].
#[must_use]
pub struct ListenerBuilder {
    acceptor: TlsAcceptor,
    max_pending: usize,
    reporter: Reporter,
    shutdown: Pin<Box<dyn Future<Output = ()> + Send>>,
    shutdown_grace: Duration,
}

impl ListenerBuilder {
    pub(super) fn new(acceptor: TlsAcceptor) -> Self {
        Self {
            acceptor,
            max_pending: DEFAULT_MAX_PENDING,
            reporter: Reporter::new(|_| {}),
            shutdown: Box::pin(pending()),
            shutdown_grace: DEFAULT_SHUTDOWN_GRACE,
        }
    }

    /// Sets how many handshakes may be unfinished. One more client evicts the oldest, so silent
    /// clients cannot keep others out.
    ///
    /// The default, 512, suits a limit of 1,024 descriptors. Raise both if more clients than that
    /// may connect at the same moment.
    pub fn max_pending(self, max_pending: usize) -> Self {
        Self { max_pending, ..self }
    }

    /// Calls `report` with each failure, which is also a `tracing` event. It runs on the task that
    /// accepts, so it must not block.
    pub fn on_error(self, report: impl FnMut(ListenerError) + Send + 'static) -> Self {
        Self { reporter: Reporter::new(report), ..self }
    }

    /// Shuts down when `signal` completes, such as a `CancellationToken`'s `cancelled_owned()`.
    ///
    /// The port closes at once, and unfinished handshakes get a [grace](Self::shutdown_grace).
    /// [`TlsListener::accept`] gives every connection that was established, and then `None`.
    pub fn shutdown_on(self, signal: impl Future<Output = ()> + Send + 'static) -> Self {
        Self { shutdown: Box::pin(signal), ..self }
    }

    /// Sets how long unfinished handshakes may go on after the shutdown signal. The default is 1 s.
    pub fn shutdown_grace(self, shutdown_grace: Duration) -> Self {
        Self { shutdown_grace, ..self }
    }

    /// Starts listening on the first of `address`'s addresses that can be bound.
    ///
    /// # Errors
    /// If none can, or `max_pending` is 0.
    pub async fn bind(self, address: impl ToSocketAddrs) -> io::Result<TlsListener> {
        let mut failure = invalid("there is no address to listen on");
        for address in lookup_host(address).await? {
            match bind_tcp(address) {
                Ok(tcp) => return self.listen(tcp),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    /// Starts accepting from a socket that is already listening.
    ///
    /// # Errors
    /// If the socket has no address, `max_pending` is 0, or this is called outside a Tokio runtime.
    pub fn listen(self, tcp: TcpListener) -> io::Result<TlsListener> {
        if self.max_pending == 0 {
            return Err(invalid("`max_pending` must be at least 1"));
        }
        let runtime = tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
        let local_addr = tcp.local_addr()?;
        let (sender, established) = mpsc::channel(MAX_UNCLAIMED);
        let worker = Worker::new(self.acceptor, self.max_pending, self.reporter, sender);
        let task = runtime.spawn(worker.run(tcp, self.shutdown, self.shutdown_grace));
        Ok(TlsListener { established, local_addr, worker: task.abort_handle() })
    }
}

fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // It lets a server restart at once, but on Windows it would let another steal the port.
    socket.set_reuseaddr(cfg!(not(windows)))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

fn invalid(problem: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, problem)
}

impl fmt::Debug for ListenerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ListenerBuilder")
            .field("max_pending", &self.max_pending)
            .field("shutdown_grace", &self.shutdown_grace)
            .finish_non_exhaustive()
    }
}
