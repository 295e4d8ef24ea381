//! What is known of a connection, for code that no longer holds it.

use std::ffi::c_int;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError};

use tls13_core::{Info, PeerCertificates};
use tokio_util::sync::CancellationToken;

use super::transport::{Origin, Transport};
use crate::route::Routing;
use crate::stream::Control;

/// The facts of a [`Connection`](super::Connection). It is cheap to clone, and stays up to date
/// after the connection has been given away.
#[derive(Clone)]
pub struct ConnectionInfo(Arc<Facts>);

struct Facts {
    peer: SocketAddr,
    protocol: Protocol,
    origin: Arc<Origin>,
}

pub(super) enum Protocol {
    Ours { control: Control, is_early: AtomicBool },
    Foreign { alpn: Option<Box<[u8]>> },
}

impl ConnectionInfo {
    pub(super) fn new(peer: SocketAddr, protocol: Protocol, origin: &Arc<Origin>) -> Self {
        Self(Arc::new(Facts { peer, protocol, origin: Arc::clone(origin) }))
    }

    /// Describes a client with which this library runs no handshake.
    pub(crate) fn without_tls(peer: SocketAddr, transport: &Transport) -> Self {
        Self::new(peer, Protocol::Foreign { alpn: None }, &transport.origin)
    }

    pub(super) fn to_foreign(&self, alpn: Option<Box<[u8]>>) -> Self {
        Self::new(self.0.peer, Protocol::Foreign { alpn }, &self.0.origin)
    }

    /// The client's address.
    pub fn peer_addr(&self) -> SocketAddr {
        self.0.peer
    }

    /// The address of the server's end, if the transport is TCP.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.0.origin.local_addr
    }

    /// All that the handshake negotiated. A [foreign](super::Connection::foreign) connection has
    /// none.
    pub fn tls(&self) -> Option<&Info> {
        self.control().map(Control::info)
    }

    /// The client's verified certificates, if it has presented any to this library.
    pub fn peer_certificates(&self) -> Option<&PeerCertificates> {
        self.tls()?.peer_certificates()
    }

    /// The name that the client asked this library for.
    pub fn server_name(&self) -> Option<&str> {
        self.tls()?.server_name()
    }

    /// The application protocol, if one was agreed.
    pub fn alpn(&self) -> Option<&[u8]> {
        match &self.0.protocol {
            Protocol::Foreign { alpn } => alpn.as_deref(),
            Protocol::Ours { control, .. } => control.info().alpn(),
        }
    }

    /// The handle for exporters, key updates and post-handshake authentication. A
    /// [foreign](super::Connection::foreign) connection has none.
    pub fn control(&self) -> Option<&Control> {
        match &self.0.protocol {
            Protocol::Ours { control, .. } => Some(control),
            Protocol::Foreign { .. } => None,
        }
    }

    /// Whether early data was accepted, and nothing else has been read yet. No single read gives
    /// both kinds of data.
    pub fn is_early(&self) -> bool {
        match &self.0.protocol {
            Protocol::Ours { is_early, .. } => is_early.load(Ordering::Acquire),
            Protocol::Foreign { .. } => false,
        }
    }

    /// Whether the connection came from a listener that has
    /// [route](crate::ListenerBuilder::route) hooks.
    pub fn is_routed(&self) -> bool {
        self.0.origin.routing.get().is_some()
    }

    /// Whether the client would have taken the same [route](crate::ListenerBuilder::route), had its
    /// ClientHello named `host`. If not, a request for `host` would evade that host's policy.
    /// hyper-tls13's servers ask this about every request.
    ///
    /// Without route hooks the answer is true. With them it is false if `host` is neither a DNS
    /// name nor an IP address as a URL writes it, or if a hook fails or times out. A client that was
    /// [handed over](crate::ListenerBuilder::hand_over) is then served only the name that it gave:
    /// only IP addresses if it gave none, and nothing if it sent no ClientHello.
    pub async fn serves_host(&self, host: &str) -> bool {
        let Some(routing) = self.0.origin.routing.get() else { return true };
        routing.serves_host(host, self.0.peer).await
    }

    /// Completes once the application should finish with this connection: when its listener has
    /// [shut down](crate::ListenerBuilder::shutdown_on), or after
    /// [`request_shutdown`](Self::request_shutdown). The connection itself stays open.
    pub fn shutdown_requested(&self) -> impl Future<Output = ()> + Send + Sync + use<> {
        self.shutdown().clone().cancelled_owned()
    }

    /// Completes [`shutdown_requested`](Self::shutdown_requested) for this connection alone.
    pub fn request_shutdown(&self) {
        self.shutdown().cancel();
    }

    fn shutdown(&self) -> &CancellationToken {
        self.0.origin.shutdown.get_or_init(CancellationToken::new)
    }

    /// Shows `look` how many bytes the [`Transport`] has taken, with TLS's own, and on Unix the
    /// descriptor of its socket if that is still open. With the socket's send queue, a server can
    /// then tell a client that reads slowly from one that has stopped.
    ///
    /// The socket cannot close until `look` returns, so `look` must not drop the connection.
    pub fn inspect_transport<T>(&self, look: impl FnOnce(u64, Option<c_int>) -> T) -> T {
        let socket = self.0.origin.socket.lock().unwrap_or_else(PoisonError::into_inner);
        look(self.0.origin.bytes_written.load(Ordering::Relaxed), *socket)
    }

    /// Ties the connection to the listener that admitted it. A second call changes nothing.
    pub(crate) fn attach(&self, routing: Option<&Arc<Routing>>, listener: &CancellationToken) {
        if let Some(routing) = routing {
            self.0.origin.routing.get_or_init(|| Arc::clone(routing));
        }
        // With a token of its own, a connection that is polled shares no lock with the others.
        self.0.origin.shutdown.get_or_init(|| listener.child_token());
    }

    pub(super) fn end_early_data(&self) {
        if let Protocol::Ours { is_early, .. } = &self.0.protocol {
            is_early.store(false, Ordering::Release);
        }
    }
}

debug_fields!(ConnectionInfo, |it|
    peer_addr: it.peer_addr(),
    tls: it.tls(),
    is_early: it.is_early(),
);
