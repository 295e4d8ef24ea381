//! gRPC with tonic, as a server and as a client. Both ends need `h2` in their `alpn`.
//!
//! This is for tonic's own server. [`Server::serve_tower`](crate::Server::serve_tower) takes a
//! service too, on any listener, and tonic's `remote_addr` works there.
//!
//! ```no_run
//! use hyper_tls13::tonic::{Incoming, connector};
//! use tokio_tls13::{Identity, TlsAcceptor, TlsConnector, TlsListener};
//! use tonic::transport::{Endpoint, Server};
//!
//! # async fn both(identity: Identity, routes: tonic::service::Routes) -> Result<(), Box<dyn std::error::Error>> {
//! let acceptor = TlsAcceptor::builder().identity(identity).alpn(["h2"]).build()?;
//! let incoming = Incoming::new(TlsListener::bind("[::]:50051", acceptor).await?);
//! tokio::spawn(Server::builder().add_routes(routes).serve_with_incoming(incoming));
//!
//! let tls = TlsConnector::builder().alpn(["h2"]).build()?;
//! let endpoint = Endpoint::from_static("https://example.com:50051");
//! let channel = endpoint.connect_with_connector(connector(tls)).await?;
//! # Ok(()) }
//! ```

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_tls13::{TlsConnector, TlsListener, TlsStream};
use tonic::transport::server::Connected;

use crate::{HttpsConnector, TlsConnectInfo};

/// A connector for `Endpoint::connect_with_connector`, which requires HTTP/2 and always runs TLS.
///
/// If anything in the build turns on tonic's own TLS, tonic takes over `https` endpoints. Write
/// `http://host:port` then: the connection is still encrypted.
pub fn connector(tls: TlsConnector) -> HttpsConnector {
    HttpsConnector::new(tls).always_tls().require_http2()
}

/// A [`TlsListener`] as tonic's `serve_with_incoming` takes it. It ends when the listener shuts
/// down.
///
/// Each request's extensions hold a [`TlsConnectInfo`], which stands in for tonic's `remote_addr`
/// and `peer_certs`.
#[derive(Debug)]
pub struct Incoming(TlsListener);

impl Incoming {
    /// Wraps `listener`.
    pub fn new(listener: TlsListener) -> Self {
        Self(listener)
    }
}

impl Stream for Incoming {
    type Item = io::Result<Connection>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let wrap = |(tls, peer_addr)| Ok(Connection { tls, peer_addr });
        self.0.poll_accept(cx).map(|accepted| accepted.map(wrap))
    }
}

/// A connection from [`Incoming`].
#[derive(Debug)]
pub struct Connection {
    tls: TlsStream<TcpStream>,
    peer_addr: SocketAddr,
}

impl Connection {
    fn tls(self: Pin<&mut Self>) -> Pin<&mut TlsStream<TcpStream>> {
        Pin::new(&mut self.get_mut().tls)
    }
}

impl Connected for Connection {
    type ConnectInfo = TlsConnectInfo;

    fn connect_info(&self) -> TlsConnectInfo {
        TlsConnectInfo { control: self.tls.control().clone(), peer_addr: self.peer_addr }
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.tls().poll_read(cx, buf)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.tls().poll_write(cx, buf)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.tls().poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.tls.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.tls().poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.tls().poll_shutdown(cx)
    }
}
