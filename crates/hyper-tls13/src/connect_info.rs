//! What axum and tonic tell a handler about its connection.

use std::net::SocketAddr;

use tokio_tls13::{Control, Info};

/// The connection on which a request came: in axum's `ConnectInfo`, and in the extensions of a
/// tonic request. It is cheap to clone.
#[derive(Debug, Clone)]
pub struct TlsConnectInfo {
    pub(crate) control: Control,
    pub(crate) peer_addr: SocketAddr,
}

impl TlsConnectInfo {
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
