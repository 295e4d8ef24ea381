//! The kit's own tests.

mod pki;
mod process;
mod scripted_client;
mod scripted_server;
mod transport;

use tls13_testkit::transport::Io;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// Echoes until the stream ends, and then closes it.
async fn echo(mut stream: impl Io) -> std::io::Result<()> {
    let mut buf = vec![0; 4096];
    while let len @ 1.. = stream.read(&mut buf).await? {
        stream.write_all(&buf[..len]).await?;
        stream.flush().await?;
    }
    stream.shutdown().await
}

/// Shows that both directions have the right keys, against an [`echo`].
async fn ping(peer: &mut tls13_testkit::scripted::Peer<impl Io>) {
    peer.send_data("ping").await;
    assert_eq!(peer.recv_data(4).await.unwrap(), b"ping");
}
