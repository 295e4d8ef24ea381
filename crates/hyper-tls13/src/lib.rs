//! HTTPS for hyper, axum and tonic, on [`tokio_tls13`].
//!
//! A [`Server`] speaks HTTP/1.1 and HTTP/2:
//!
//! ```no_run
//! use hyper::{Response, service::service_fn};
//! use tokio_tls13::{Identity, TlsAcceptor, TlsListener};
//!
//! # async fn serve() -> std::io::Result<()> {
//! let identity = Identity::from_files("cert.pem", "key.pem")?;
//! let acceptor = TlsAcceptor::builder().identity(identity).alpn(hyper_tls13::ALPN).build()?;
//! let listener = TlsListener::bind("0.0.0.0:8443", acceptor).await?;
//! let hello = service_fn(|_| async { Response::builder().body("hello\n".to_owned()) });
//! hyper_tls13::Server::new().serve(listener, hello).await;
//! # Ok(()) }
//! ```
//!
//! An [`HttpsConnector`] goes into hyper-util's pooled client:
//!
//! ```no_run
//! use hyper_tls13::HttpsConnector;
//! use hyper_util::{client::legacy::Client, rt::TokioExecutor};
//! use tokio_tls13::TlsConnector;
//!
//! # async fn fetch() -> Result<(), Box<dyn std::error::Error>> {
//! let tls = TlsConnector::builder().alpn(hyper_tls13::ALPN).build()?;
//! let client = Client::builder(TokioExecutor::new()).build::<_, String>(HttpsConnector::new(tls));
//! let response = client.get("https://example.com/".parse()?).await?;
//! # Ok(()) }
//! ```
//!
//! This crate never changes a TLS configuration. A connection speaks HTTP/2 if ALPN chose `h2`, and
//! otherwise HTTP/1.1, so a configuration without [`ALPN`] works, on HTTP/1.1 alone.
//!
//! The features `axum` and `tonic` each add the module of that name.

#![forbid(unsafe_code)]

#[cfg(feature = "axum")]
pub mod axum;
mod client;
#[cfg(any(feature = "axum", feature = "tonic"))]
mod connect_info;
mod server;
#[cfg(feature = "tonic")]
pub mod tonic;

pub use client::{Connecting, HttpsConnector, HttpsStream};
#[cfg(any(feature = "axum", feature = "tonic"))]
pub use connect_info::TlsConnectInfo;
pub use server::{Server, StreamExecutor};

/// HTTP/2 and then HTTP/1.1, for the `alpn` of an acceptor's or a connector's builder.
pub const ALPN: &[&str] = &["h2", "http/1.1"];

fn is_http2(info: &tokio_tls13::Info) -> bool {
    info.alpn() == Some(b"h2")
}
