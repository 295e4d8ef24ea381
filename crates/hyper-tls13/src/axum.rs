//! `axum::serve` on a TLS listener. [`Server::serve_tower`](crate::Server::serve_tower) takes a
//! router too, and adds timeouts, early data and any listener.
//!
//! ```no_run
//! use axum::{Router, extract::ConnectInfo, routing::get};
//! use hyper_tls13::TlsConnectInfo;
//! use tokio_tls13::{TlsAcceptor, TlsListener};
//!
//! async fn hello(ConnectInfo(tls): ConnectInfo<TlsConnectInfo>) -> String {
//!     format!("hello, {}, over {}\n", tls.peer_addr(), tls.info().cipher_suite())
//! }
//!
//! # async fn serve(acceptor: TlsAcceptor) -> std::io::Result<()> {
//! let listener = hyper_tls13::axum::Listener::new(TlsListener::bind("[::]:443", acceptor).await?);
//! let app = Router::new().route("/", get(hello));
//! axum::serve(listener, hyper_tls13::axum::WithConnectInfo::new(app)).await
//! # }
//! ```

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};

use axum::extract::connect_info::Connected;
use axum::serve::IncomingStream;
use http::Request;
use tokio::net::TcpStream;
use tokio_tls13::{TlsListener, TlsStream};
use tower_service::Service;

use crate::TlsConnectInfo;

/// A [`TlsListener`] as `axum::serve` takes it.
///
/// axum has no way to learn that a listener has ended, so give the shutdown signal to its
/// `with_graceful_shutdown`.
#[derive(Debug)]
pub struct Listener(TlsListener);

impl Listener {
    /// Wraps `listener`.
    pub fn new(listener: TlsListener) -> Self {
        Self(listener)
    }
}

impl axum::serve::Listener for Listener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        match self.0.accept().await {
            Some(accepted) => accepted,
            None => std::future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.0.local_addr())
    }
}

impl Connected<IncomingStream<'_, Listener>> for TlsConnectInfo {
    fn connect_info(stream: IncomingStream<'_, Listener>) -> Self {
        Self { control: stream.io().control().clone(), peer_addr: *stream.remote_addr() }
    }
}

/// Wraps a router for `axum::serve`, so that its handlers get the same extensions as under
/// [`Server`](crate::Server).
#[derive(Debug, Clone)]
pub struct WithConnectInfo<S> {
    service: S,
    /// Each connection gets a clone that has this.
    connection: Option<TlsConnectInfo>,
}

impl<S> WithConnectInfo<S> {
    /// Wraps `service`, such as a `Router`.
    pub fn new(service: S) -> Self {
        Self { service, connection: None }
    }
}

impl<S: Clone> Service<IncomingStream<'_, Listener>> for WithConnectInfo<S> {
    type Response = Self;
    type Error = Infallible;
    type Future = Ready<Result<Self, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, stream: IncomingStream<'_, Listener>) -> Self::Future {
        let connection = Some(TlsConnectInfo::connect_info(stream));
        ready(Ok(Self { service: self.service.clone(), connection }))
    }
}

impl<S: Service<Request<B>>, B> Service<Request<B>> for WithConnectInfo<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = S::Future;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.service.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request<B>) -> S::Future {
        if let Some(connection) = &self.connection {
            connection.insert_into(request.extensions_mut());
        }
        self.service.call(request)
    }
}
