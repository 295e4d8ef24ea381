//! Awkward transports. Each wraps any `AsyncRead + AsyncWrite + Unpin` stream, so they nest.
//!
//! ```
//! use tls13_testkit::transport::{Direction, choppy, pipe, tap};
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() {
//! let (near, mut far) = pipe();
//! let (mut near, wire) = tap(choppy(near, 7));
//! wire.flip_bit(Direction::Write, 1, 0);
//! near.write_all(&[0, 0]).await.unwrap();
//! assert_eq!(far.read_u16().await.unwrap(), 1);
//! assert_eq!(wire.counts().flights, 1);
//! # }
//! ```

mod awkward;
mod delay;
mod tap;

use std::net::Ipv4Addr;

pub use awkward::{Awkward, NotSend, choppy, chunked, not_send, slow_flush};
pub use delay::delayed;
pub use tap::{Counts, Direction, Discard, Tap, Tapped, endless, tap};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};
use tokio::net::{TcpListener, TcpStream};

/// Any transport. `Box<dyn Io>` lets one test loop over several kinds.
pub trait Io: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Io for T {}

/// An in-memory pair that holds 1 MiB each way. For back-pressure, use [`tokio::io::duplex`].
pub fn pipe() -> (DuplexStream, DuplexStream) {
    tokio::io::duplex(1 << 20)
}

/// A listener on a free port of 127.0.0.1.
pub async fn tcp_listener() -> TcpListener {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.expect("a free loopback port")
}

/// The connecting and the accepted end of a loopback connection, both with `TCP_NODELAY`.
pub async fn tcp_pair() -> (TcpStream, TcpStream) {
    let listener = tcp_listener().await;
    let address = listener.local_addr().expect("a bound listener");
    let client = TcpStream::connect(address).await.expect("connecting on loopback");
    // Another test may be probing a port that it believes to be its own.
    let server = loop {
        let (server, from) = listener.accept().await.expect("accepting on loopback");
        if from == client.local_addr().expect("a connected socket") {
            break server;
        }
    };
    for stream in [&client, &server] {
        stream.set_nodelay(true).expect("TCP_NODELAY");
    }
    (client, server)
}
