//! What is known of a connection, for code that no longer holds it.

use std::fmt;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tls13_core::ClientHello;

use crate::route::{Route, Routes};
use crate::stream::Control;

/// The facts of a [`Connection`](super::Connection). It is cheap to clone, and stays up to date
/// after the connection has been given away.
#[derive(Clone)]
pub struct ConnectionInfo(Arc<Facts>);

struct Facts {
    peer: SocketAddr,
    protocol: Protocol,
    routing: OnceLock<Box<Routing>>,
}

pub(super) enum Protocol {
    Established(Control),
    Early { before: Control, after: OnceLock<Control>, is_early: AtomicBool },
    Foreign { alpn: Option<Box<[u8]>> },
}

/// How a listener with route hooks came to admit the connection.
pub(crate) enum Routing {
    Chosen {
        routes: Arc<Routes>,
        hello: ClientHello,
        route: Route,
    },
    /// The client sent no ClientHello, so the hooks cannot be asked about it.
    Bypassed,
}

impl ConnectionInfo {
    pub(super) fn new(peer: SocketAddr, protocol: Protocol) -> Self {
        Self(Arc::new(Facts { peer, protocol, routing: OnceLock::new() }))
    }

    /// The client's address.
    pub fn peer_addr(&self) -> SocketAddr {
        self.0.peer
    }

    /// The handle whose [`info`](Control::info) says what was negotiated. A
    /// [foreign](super::Connection::foreign) connection has none.
    ///
    /// One that is taken before the client's Finished has only that `info`: its other calls fail
    /// with `WrongStage` or do nothing.
    pub fn control(&self) -> Option<&Control> {
        match &self.0.protocol {
            Protocol::Established(control) => Some(control),
            Protocol::Early { before, after, .. } => Some(after.get().unwrap_or(before)),
            Protocol::Foreign { .. } => None,
        }
    }

    /// The application protocol, if one was agreed.
    pub fn alpn(&self) -> Option<&[u8]> {
        match &self.0.protocol {
            Protocol::Foreign { alpn } => alpn.as_deref(),
            Protocol::Established(_) | Protocol::Early { .. } => self.control()?.info().alpn(),
        }
    }

    /// Whether early data was accepted, and nothing else has been read yet. No single read gives
    /// both kinds of data.
    pub fn is_early(&self) -> bool {
        match &self.0.protocol {
            Protocol::Early { is_early, .. } => is_early.load(Ordering::Acquire),
            Protocol::Established(_) | Protocol::Foreign { .. } => false,
        }
    }

    /// Whether it came from a listener that has [route](crate::ListenerBuilder::route) hooks.
    pub fn is_routed(&self) -> bool {
        self.0.routing.get().is_some()
    }

    /// Whether the client would have taken the same [route](crate::ListenerBuilder::route), had its
    /// ClientHello named `host`. If not, a request for `host` would evade that host's policy.
    ///
    /// Without route hooks it is always true. With them it is false if `host` is neither a DNS name
    /// nor an IP address, if a hook fails or times out, or if the client sent no ClientHello.
    pub async fn serves_host(&self, host: &str) -> bool {
        let (routes, hello, route) = match self.0.routing.get().map(Box::as_ref) {
            None => return true,
            Some(Routing::Bypassed) => return false,
            Some(Routing::Chosen { routes, hello, route }) => (routes, hello, route),
        };
        let Some(renamed) = hello.with_server_name(host) else { return false };
        if renamed.server_name() == hello.server_name() {
            return true;
        }
        let limit = routes.default.handshake_timeout().unwrap_or(Duration::MAX);
        match tokio::time::timeout(limit, routes.choose(&renamed, self.0.peer)).await {
            Ok(Ok(other)) => return other.is_same_as(route),
            Ok(Err(error)) => tracing::debug!(%error, "a route hook failed for a request's host"),
            Err(_) => tracing::debug!("a route hook timed out for a request's host"),
        }
        false
    }

    pub(crate) fn set_routing(&self, routing: Routing) {
        self.0.routing.get_or_init(|| Box::new(routing));
    }

    pub(super) fn set_established(&self, control: &Control) {
        if let Protocol::Early { after, .. } = &self.0.protocol {
            after.get_or_init(|| control.clone());
        }
    }

    pub(super) fn end_early_data(&self) {
        if let Protocol::Early { is_early, .. } = &self.0.protocol {
            is_early.store(false, Ordering::Release);
        }
    }
}

impl fmt::Debug for ConnectionInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConnectionInfo")
            .field("peer_addr", &self.peer_addr())
            .field("tls", &self.control().map(Control::info))
            .field("is_early", &self.is_early())
            .finish_non_exhaustive()
    }
}
