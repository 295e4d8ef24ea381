//! A TCP listener that gives established connections.

mod builder;
mod error;
mod worker;

use std::future::poll_fn;
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::{fmt, io};

pub use builder::ListenerBuilder;
pub use error::ListenerError;
use tokio::net::{TcpStream, ToSocketAddrs};
use tokio::sync::mpsc;
use tokio::task::AbortHandle;

use crate::acceptor::TlsAcceptor;
use crate::stream::TlsStream;

type Established = (TlsStream<TcpStream>, SocketAddr);

/// Accepts TCP connections, sets `TCP_NODELAY`, and runs each handshake in a task of its own.
///
/// A failed handshake or `accept` call is [reported](ListenerBuilder::on_error), and the listener
/// goes on. Handshakes do not wait for [`accept`](Self::accept), but while 64 established
/// connections are unclaimed, new clients stay in the kernel's queue.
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
pub struct TlsListener {
    established: mpsc::Receiver<Established>,
    local_addr: SocketAddr,
    worker: AbortHandle,
}

impl TlsListener {
    /// Listens on `address` with the defaults.
    ///
    /// # Errors
    /// As for [`ListenerBuilder::bind`].
    pub async fn bind(address: impl ToSocketAddrs, acceptor: TlsAcceptor) -> io::Result<Self> {
        Self::builder(acceptor).bind(address).await
    }

    /// Starts from the defaults.
    pub fn builder(acceptor: TlsAcceptor) -> ListenerBuilder {
        ListenerBuilder::new(acceptor)
    }

    /// The next connection to finish its handshake, and its peer's address. It is `None` once a
    /// [shutdown](ListenerBuilder::shutdown_on) is complete.
    ///
    /// This is cancel-safe: dropping the future loses no connection and delays no handshake.
    pub async fn accept(&mut self) -> Option<(TlsStream<TcpStream>, SocketAddr)> {
        poll_fn(|cx| self.poll_accept(cx)).await
    }

    /// Polls for what [`accept`](Self::accept) gives.
    pub fn poll_accept(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<(TlsStream<TcpStream>, SocketAddr)>> {
        self.established.poll_recv(cx)
    }

    /// The address that was bound, with the real port if 0 was asked for.
    pub fn local_addr(&self) -> SocketAddr {
        self.local_addr
    }
}

impl Drop for TlsListener {
    fn drop(&mut self) {
        self.worker.abort();
    }
}

impl fmt::Debug for TlsListener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsListener").field("local_addr", &self.local_addr).finish_non_exhaustive()
    }
}
