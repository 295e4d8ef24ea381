//! A listener on in-memory transports, so that tests can pause the clock.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc::{Sender, channel, unbounded_channel};
use tokio_tls13::{ListenerBuilder, TlsConnector, TlsListener, TlsStream};

use crate::bounded;
use crate::loopback::Reports;
use crate::transport::pipe;

/// This is as long as the queue of a socket that the listener binds.
const BACKLOG: usize = 4096;

/// Parses a socket address.
pub fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

/// The clients' side of the listener's queue.
#[derive(Clone, Debug)]
pub struct Door(pub Sender<(DuplexStream, SocketAddr)>);

/// Starts a listener, and gives its queue and its errors.
pub fn listen(builder: ListenerBuilder) -> (TlsListener, Door, Reports) {
    let ((door, source), (report, reports)) = (channel(BACKLOG), unbounded_channel());
    let builder = builder.source(source).on_error(move |error| _ = report.send(error));
    (builder.start().unwrap(), Door(door), reports)
}

impl Door {
    /// Queues a client whose address is `peer`.
    pub async fn dial_from(&self, peer: &str) -> DuplexStream {
        let (near, far) = pipe();
        self.0.send((far, address(peer))).await.unwrap();
        near
    }

    /// Queues a client.
    pub async fn dial(&self) -> DuplexStream {
        self.dial_from("192.0.2.1:1000").await
    }

    /// Queues a client, and runs its handshake for `name`.
    pub async fn connect(
        &self,
        tls: &TlsConnector,
        name: &str,
    ) -> io::Result<TlsStream<DuplexStream>> {
        bounded(tls.connect(name, self.dial().await)).await
    }

    /// How many clients the listener has not taken.
    pub fn queued(&self) -> usize {
        BACKLOG - self.0.capacity()
    }
}

/// Sends `head` as the connection's last HTTP/1.1 request, and gives the response.
pub async fn ask(mut stream: impl AsyncRead + AsyncWrite + Unpin, head: &str) -> String {
    stream.write_all(format!("{head}\r\nConnection: close\r\n\r\n").as_bytes()).await.unwrap();
    stream.flush().await.unwrap();
    let mut response = String::new();
    bounded(stream.read_to_string(&mut response)).await.unwrap();
    response
}

/// The status code of an HTTP/1.1 response.
pub fn status(response: &str) -> &str {
    response.split(' ').nth(1).unwrap()
}
