//! Two ends that share a key, and need no certificate.

use std::error::Error;

use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{HashAlgorithm, Psk, TlsAcceptor, TlsConnector};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // A real key is random, as from `openssl rand 32`, and given to one device only.
    let key = Psk::new("sensor-17", b"for this example only, not secret", HashAlgorithm::Sha256)?;
    let acceptor = TlsAcceptor::builder().psk(key.clone()).build()?;
    let connector = TlsConnector::builder().psk(key).build()?;

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let (server, _client) =
        tokio::try_join!(async { acceptor.accept(listener.accept().await?.0).await }, async {
            connector.connect("localhost", TcpStream::connect(listener.local_addr()?).await?).await
        },)?;
    let identity = server.info().psk_identity().ok_or("no pre-shared key was used")?;
    println!("the client is {}", identity.escape_ascii());
    Ok(())
}
