#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! Start at [`Server`] or [`HttpsConnector`]. The TLS options are on [`tokio_tls13::Builder`].
#![deny(unsafe_code)]

#[cfg(feature = "axum")]
pub mod axum;
mod checks;
mod client;
#[cfg(any(feature = "axum", feature = "tonic"))]
mod framework;
mod server;
#[cfg(feature = "tonic")]
pub mod tonic;

pub use client::{Connecting, HttpsConnector, HttpsStream};
pub use server::{Server, StreamExecutor};

/// HTTP/2 and then HTTP/1.1, for the `alpn` of an acceptor's or a connector's builder.
pub const ALPN: &[&str] = &["h2", "http/1.1"];

fn is_http2(alpn: Option<&[u8]>) -> bool {
    alpn == Some(b"h2")
}
