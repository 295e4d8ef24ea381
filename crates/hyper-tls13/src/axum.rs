//! A listener for `axum::serve`, whose handlers can extract `ConnectInfo<TlsConnectInfo>`.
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
//! axum::serve(listener, app.into_make_service_with_connect_info::<TlsConnectInfo>()).await
//! # }
//! ```

use std::io;
use std::net::SocketAddr;

use axum::extract::connect_info::Connected;
use axum::serve::IncomingStream;
use tokio::net::TcpStream;
use tokio_tls13::{TlsListener, TlsStream};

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
