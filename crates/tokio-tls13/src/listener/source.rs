//! Where a listener's transports come from.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::task::{Context, Poll};

use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::mpsc;

use crate::connection::Transport;

/// The address of an end that has no IP address. It is not loopback, so it earns no trust.
const NO_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// Linux allows no longer queue by default. A client that finds it full waits a second to try again.
const BACKLOG: u32 = 4096;

pub(super) type Next = io::Result<Option<(Transport, SocketAddr)>>;

/// Gives a listener its clients' transports. Add one with
/// [`ListenerBuilder::source`](super::ListenerBuilder::source).
///
/// TCP listeners, Unix listeners and channels are sources. An end that has no IP address, as on a
/// Unix socket, is given as `0.0.0.0:0`.
pub trait Source: Send + 'static {
    /// Polls for the next transport and its peer's address. `None` means that there are no more.
    ///
    /// # Errors
    /// An error is reported, and the source is polled again after a pause.
    fn poll_transport(&mut self, cx: &mut Context<'_>) -> Poll<Next>;

    /// The address on which the source listens.
    ///
    /// # Errors
    /// An error keeps the listener from starting.
    fn listen_addr(&self) -> io::Result<SocketAddr> {
        Ok(NO_ADDRESS)
    }
}

/// Each transport has `TCP_NODELAY`.
impl Source for TcpListener {
    fn poll_transport(&mut self, cx: &mut Context<'_>) -> Poll<Next> {
        self.poll_accept(cx).map_ok(|(tcp, peer)| {
            // Setting the option fails only if the client has left, which the first read reports.
            _ = tcp.set_nodelay(true);
            Some((tcp.into(), peer))
        })
    }

    fn listen_addr(&self) -> io::Result<SocketAddr> {
        self.local_addr()
    }
}

#[cfg(unix)]
impl Source for tokio::net::UnixListener {
    fn poll_transport(&mut self, cx: &mut Context<'_>) -> Poll<Next> {
        self.poll_accept(cx).map_ok(|(unix, _)| Some((unix.into(), NO_ADDRESS)))
    }
}

/// A channel ends when every sender has been dropped.
impl<IO: Into<Transport> + Send + 'static> Source for mpsc::Receiver<(IO, SocketAddr)> {
    fn poll_transport(&mut self, cx: &mut Context<'_>) -> Poll<Next> {
        self.poll_recv(cx).map(|next| Ok(next.map(|(io, peer)| (io.into(), peer))))
    }
}

/// Listens on `address`, beside the sockets that are bound to `others`.
pub(super) fn bind_tcp(address: SocketAddr, others: &[SocketAddr]) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // Reuse lets a server restart at once, but on Windows it would let another process steal the port.
    socket.set_reuseaddr(cfg!(not(windows)))?;
    // On Linux, `[::]` would otherwise claim the port for IPv4 too.
    let shares_port = |other: &SocketAddr| other.is_ipv4() && other.port() == address.port();
    if address.is_ipv6() && others.iter().any(shares_port) {
        SockRef::from(&socket).set_only_v6(true)?;
    }
    socket.bind(address)?;
    socket.listen(BACKLOG)
}
