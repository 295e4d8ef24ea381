//! A listener that gives established connections.
//!
//! One task, the `worker`, takes transports from each `source` and starts a `client` task for each.
//! The `admission` policy decides when the worker accepts, answers, delivers and evicts.

mod admission;
mod builder;
mod client;
mod error;
mod handed_over;
mod source;
mod worker;

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll, ready};

pub use builder::ListenerBuilder;
pub use error::ListenerError;
pub use handed_over::HandedOver;
pub use source::Source;
use tokio::net::ToSocketAddrs;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::acceptor::TlsAcceptor;
use crate::connection::Connection;

/// Accepts clients, and runs each handshake in a task of its own. TCP gets `TCP_NODELAY`.
///
/// A failed handshake or `accept` call is [reported](ListenerBuilder::on_error), and the listener
/// goes on. Handshakes do not wait for [`accept`](Self::accept), but while 64 established
/// connections are unclaimed, new clients stay in the kernel's queue.
///
/// The acceptor's [`handshake_timeout`](crate::Builder::handshake_timeout) starts at the accept, and
/// covers the PROXY header, the route hooks and a hand-over. The runtime needs its timer in any case.
///
/// Dropping the listener stops its tasks, which closes the port and every unclaimed connection.
///
/// ```no_run
/// use tokio::io::AsyncWriteExt;
/// use tokio_tls13::{TlsAcceptor, TlsListener};
/// use tokio_util::sync::CancellationToken;
///
/// # async fn serve(acceptor: TlsAcceptor, token: CancellationToken) -> std::io::Result<()> {
/// let mut listener = TlsListener::builder(acceptor)
///     .on_error(|error| eprintln!("{error}"))
///     .shutdown_on(token.cancelled_owned())
///     .bind("0.0.0.0:8443")
///     .await?;
/// while let Some((mut tls, peer)) = listener.accept().await {
///     tokio::spawn(async move {
///         tls.write_all(format!("hello, {peer}\n").as_bytes()).await?;
///         tls.shutdown().await
///     });
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct TlsListener {
    established: mpsc::Receiver<Connection>,
    /// Dropping the set aborts the worker, its only task.
    _worker: JoinSet<()>,
    /// A listener has at least one address.
    local_addrs: Vec<SocketAddr>,
    /// Cancelling this token asks every connection that the listener gave to shut down.
    ended: CancellationToken,
}

impl TlsListener {
    /// Listens on `address` with the defaults.
    ///
    /// # Errors
    /// As for [`ListenerBuilder::bind`].
    pub async fn bind(address: impl ToSocketAddrs, acceptor: TlsAcceptor) -> io::Result<Self> {
        Self::builder(acceptor).bind(address).await
    }

    /// Starts from the defaults. `acceptor` serves each client that no
    /// [route](ListenerBuilder::route) sends elsewhere.
    pub fn builder(acceptor: TlsAcceptor) -> ListenerBuilder {
        ListenerBuilder::new(acceptor)
    }

    /// The next connection to finish its handshake, and its peer's address, or `None` once a
    /// [shutdown](ListenerBuilder::shutdown_on) is complete, or every source has ended.
    ///
    /// The future is cancel-safe: dropping it loses no connection and delays no handshake.
    pub async fn accept(&mut self) -> Option<(Connection, SocketAddr)> {
        poll_fn(|cx| self.poll_accept(cx)).await
    }

    /// Polls for what [`accept`](Self::accept) gives.
    pub fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<Option<(Connection, SocketAddr)>> {
        let Some(connection) = ready!(self.established.poll_recv(cx)) else {
            self.ended.cancel();
            return Poll::Ready(None);
        };
        let peer = connection.info().peer_addr();
        Poll::Ready(Some((connection, peer)))
    }

    /// The first of [`local_addrs`](Self::local_addrs).
    pub fn local_addr(&self) -> SocketAddr {
        self.local_addrs[0]
    }

    /// The addresses that were bound, with the real port if 0 was asked for, and then those of the
    /// other [sources](ListenerBuilder::source).
    pub fn local_addrs(&self) -> &[SocketAddr] {
        &self.local_addrs
    }
}
