//! Listeners and their clients on loopback.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio_tls13::{ListenerBuilder, ListenerError, TlsConnector, TlsListener, TlsStream};

use crate::pki::Ca;
use crate::{bounded, ours};

/// The loopback address with a port of the system's choice.
pub const ANY_PORT: &str = "127.0.0.1:0";

/// The errors that a listener has reported.
pub type Reports = UnboundedReceiver<ListenerError>;

/// A listener with no handshake deadline, so that only the listener can end a silent client.
pub fn patient_listener(ca: &Ca) -> ListenerBuilder {
    TlsListener::builder(ours::server(ca).handshake_timeout(None).build().unwrap())
}

/// Binds a listener, and collects its errors.
pub async fn bind_reporting(builder: ListenerBuilder) -> (TlsListener, Reports) {
    let (sender, reports) = unbounded_channel();
    (builder.on_error(move |error| _ = sender.send(error)).bind(ANY_PORT).await.unwrap(), reports)
}

/// Connects to `address` as to `localhost`.
pub async fn connect(tls: &TlsConnector, address: SocketAddr) -> io::Result<TlsStream<TcpStream>> {
    bounded(async { tls.connect("localhost", TcpStream::connect(address).await?).await }).await
}

/// What arrives before the peer closes, cleanly or not.
pub async fn until_closed(stream: &mut (impl AsyncRead + Unpin)) -> Vec<u8> {
    let mut bytes = Vec::new();
    _ = bounded(stream.read_to_end(&mut bytes)).await;
    bytes
}
