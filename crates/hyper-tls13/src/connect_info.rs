//! What a handler is told about its connection.

use std::net::SocketAddr;

use http::Extensions;
use tokio_tls13::{Control, Info};

/// The connection on which a request came: in the request's extensions, and in axum's
/// `ConnectInfo`. It is cheap to clone.
#[derive(Debug, Clone)]
pub struct TlsConnectInfo {
    pub(crate) control: Control,
    pub(crate) peer_addr: SocketAddr,
}

impl TlsConnectInfo {
    /// Makes the facts of a server's stream. A handler's test can get one from a handshake over
    /// `tokio::io::duplex`.
    pub fn new(control: Control, peer_addr: SocketAddr) -> Self {
        Self { control, peer_addr }
    }

    /// Gives a request all the extensions that [`Server`](crate::Server) would.
    pub fn insert_into(&self, extensions: &mut Extensions) {
        insert_facts(extensions, self.peer_addr, None, Some(&self.control));
    }

    /// What the handshake negotiated.
    pub fn info(&self) -> &Info {
        self.control.info()
    }

    /// The handle for exporters, key updates and post-handshake authentication.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// The client's address.
    pub fn peer_addr(&self) -> SocketAddr {
        self.peer_addr
    }
}

/// Inserts the facts under each type by which hyper's, axum's and tonic's handlers look for them.
pub(crate) fn insert_facts(
    extensions: &mut Extensions,
    peer: SocketAddr,
    #[cfg_attr(not(feature = "tonic"), expect(unused_variables))] local: Option<SocketAddr>,
    control: Option<&Control>,
) {
    extensions.insert(peer);
    #[cfg(feature = "axum")]
    extensions.insert(axum::extract::ConnectInfo(peer));
    #[cfg(feature = "tonic")]
    extensions.insert(tonic::transport::server::TcpConnectInfo {
        local_addr: local,
        remote_addr: Some(peer),
    });
    let Some(control) = control else { return };
    let tls = TlsConnectInfo::new(control.clone(), peer);
    #[cfg(feature = "axum")]
    extensions.insert(axum::extract::ConnectInfo(tls.clone()));
    extensions.insert(tls);
    extensions.insert(control.info().clone());
    extensions.insert(control.clone());
}
