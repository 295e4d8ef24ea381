//! gRPC with tonic, as a server and as a client. Both ends need `h2` in their `alpn`.
//!
//! ```no_run
//! use hyper_tls13::tonic::{connector, serve};
//! use tokio_tls13::{Identity, TlsAcceptor, TlsConnector, TlsListener};
//! use tonic::transport::{Endpoint, Server};
//!
//! # async fn both(identity: Identity, routes: tonic::service::Routes) -> Result<(), Box<dyn std::error::Error>> {
//! let acceptor = TlsAcceptor::builder().identity(identity).alpn(["h2"]).build()?;
//! let listener = TlsListener::bind("[::]:50051", acceptor).await?;
//! tokio::spawn(serve(Server::builder(), listener, routes));
//!
//! let tls = TlsConnector::builder().alpn(["h2"]).build()?;
//! let endpoint = Endpoint::from_static("https://example.com:50051");
//! let channel = endpoint.connect_with_connector(connector(tls)).await?;
//! # Ok(()) }
//! ```

use std::convert::Infallible;
use std::future::pending;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;
use http::{Request, Response};
use hyper::body::{Body, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tls13::{BoxError, Connection, ConnectionInfo, TlsConnector, TlsListener};
use tonic::transport::server::{Connected, Server};
use tower_service::Service;

use crate::HttpsConnector;
use crate::framework::Checking;

/// A connector for `Endpoint::connect_with_connector`, which requires HTTP/2 and always runs TLS.
///
/// If anything in the build turns on tonic's own TLS, tonic takes over `https` endpoints. Write
/// `http://host:port` then: the connection is still encrypted.
pub fn connector(tls: TlsConnector) -> HttpsConnector {
    HttpsConnector::new(tls).always_tls().require_http2()
}

/// Runs tonic's own `server`, which enforces a caller's `grpc-timeout`, until the listener
/// [shuts down](tokio_tls13::ListenerBuilder::shutdown_on), and then until the calls in progress end.
///
/// Calls get the checks and the extensions that [`Server`](crate::Server) describes, but none of its
/// timeouts. [`ConnectionInfo::peer_certificates`] stands in for tonic's `peer_certs`. Put any
/// layers around `service`: on `server` they would run before the checks, so it takes none.
///
/// # Errors
/// As for tonic's `serve_with_incoming`.
pub async fn serve<S, B>(
    server: Server,
    listener: TlsListener,
    service: S,
) -> Result<(), tonic::transport::Error>
where
    S: Service<Request<tonic::body::Body>, Response = Response<B>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: Into<BoxError> + Send,
    B: Body<Data = Bytes> + Default + Send + 'static,
    B::Error: Into<BoxError>,
{
    let service = Checking { service, connection: None };
    // tonic waits for its connections only if it was given a signal.
    server.serve_with_incoming_shutdown(service, Incoming(listener), pending()).await
}

/// This type is private, because tonic would take it with a service that checks nothing.
struct Incoming(TlsListener);

impl Stream for Incoming {
    type Item = Result<Io, Infallible>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_accept(cx).map(|accepted| accepted.map(|(connection, _)| Ok(Io(connection))))
    }
}

struct Io(Connection);

impl Connected for Io {
    type ConnectInfo = ConnectionInfo;

    fn connect_info(&self) -> ConnectionInfo {
        self.0.info().clone()
    }
}

impl AsyncRead for Io {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().0).poll_read(cx, buf)
    }
}

impl AsyncWrite for Io {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.get_mut().0).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.get_mut().0).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().0).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().0).poll_shutdown(cx)
    }
}
