//! Where a listener's transports come from, and how it shares its time among them.

use std::collections::VecDeque;
use std::io;
use std::io::ErrorKind::{ConnectionAborted, ConnectionReset};
use std::net::{Ipv4Addr, SocketAddr};
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::mpsc;

use crate::connection::Transport;
use crate::deadline::Deadline;

/// The address of an end that has no IP address. It is not loopback, so it earns no trust.
const NO_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// Linux allows no longer queue by default. A client that finds it full waits a second to try again.
const BACKLOG: u32 = 4096;

const MIN_BACKOFF: Duration = Duration::from_millis(5);
const MAX_BACKOFF: Duration = Duration::from_millis(250);

type Next = io::Result<Option<(Transport, SocketAddr)>>;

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

/// The source that was polled last is at the back, so a busy source cannot starve the others.
#[derive(Default)]
pub(super) struct Sources(VecDeque<Entry>);

struct Entry {
    source: Box<dyn Source>,
    pause: Option<Deadline>,
    backoff: Duration,
    needs_descriptor: bool,
}

impl Sources {
    pub(super) fn new(sources: Vec<Box<dyn Source>>) -> Self {
        let entry =
            |source| Entry { source, pause: None, backoff: MIN_BACKOFF, needs_descriptor: false };
        Self(sources.into_iter().map(entry).collect())
    }

    pub(super) fn have_ended(&self) -> bool {
        self.0.is_empty()
    }

    /// Gives `None` each time a source ends.
    pub(super) fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Next> {
        for _ in 0..self.0.len() {
            self.0.rotate_left(1);
            let Some(entry) = self.0.back_mut() else { break };
            if entry.pause.as_mut().is_some_and(|pause| !pause.has_passed(cx)) {
                continue;
            }
            entry.pause = None;
            let Poll::Ready(next) = entry.source.poll_transport(cx) else { continue };
            match &next {
                Ok(Some(_)) => entry.backoff = MIN_BACKOFF,
                Ok(None) => drop(self.0.pop_back()),
                // A client that left while it was in the kernel's queue is no reason to pause.
                Err(error) if matches!(error.kind(), ConnectionAborted | ConnectionReset) => {}
                Err(error) => {
                    entry.pause = Some(Deadline::new(Some(entry.backoff)));
                    entry.backoff = MAX_BACKOFF.min(entry.backoff * 2);
                    entry.needs_descriptor = is_out_of_descriptors(error);
                }
            }
            return Poll::Ready(next);
        }
        Poll::Pending
    }

    /// Ends the pause of each source that ran out of descriptors.
    pub(super) fn note_free_descriptor(&mut self) {
        for entry in self.0.iter_mut().filter(|entry| entry.needs_descriptor) {
            entry.pause = None;
        }
    }
}

/// `ErrorKind` has no name for ENFILE, EMFILE or WSAEMFILE.
pub(super) fn is_out_of_descriptors(error: &io::Error) -> bool {
    let codes: &[i32] = if cfg!(windows) { &[10024] } else { &[23, 24] };
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}
