//! A request in the first flight, answered before the handshake is over.

mod demo;

use std::error::Error;
use std::io;

use demo::DemoCa;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{EarlyData, Identity, Roots, TlsAcceptor, TlsConnector};

/// The request is safe to repeat, as early data must be.
const REQUEST: &[u8] = b"?";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let ca = DemoCa::new()?;
    let (cert, key) = ca.issue("server")?;
    let acceptor =
        TlsAcceptor::builder().identity(Identity::from_pem(cert, key)?).early_data(1024).build()?;
    let connector = TlsConnector::builder().roots(Roots::from_pem(ca.pem())?).build()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;

    // The first connection earns the ticket that the second one's early data needs.
    for _ in 0..2 {
        tokio::try_join!(async { answer(&acceptor, listener.accept().await?.0).await }, async {
            ask(&connector, TcpStream::connect(listener.local_addr()?).await?).await
        },)?;
    }
    Ok(())
}

async fn ask(connector: &TlsConnector, tcp: TcpStream) -> io::Result<()> {
    let mut early = connector.connect_early("localhost", tcp)?;
    let sent = early.write_early_data(REQUEST).await?;
    let mut tls = early.finish().await?;

    // Sending rejected data again is our choice: the library never does.
    let status = tls.info().early_data();
    let delivered = if status == EarlyData::Accepted { sent } else { 0 };
    tls.write_all(&REQUEST[delivered..]).await?;
    let mut answer = String::new();
    tls.read_to_string(&mut answer).await?;
    println!("{status:?}: {answer}");
    Ok(())
}

async fn answer(acceptor: &TlsAcceptor, tcp: TcpStream) -> io::Result<()> {
    let mut request = [0; REQUEST.len()];
    let mut early = acceptor.accept_early(tcp).await?;
    if early.read_early_data(&mut request).await? > 0 {
        early.write_all(b"answered before the client's Finished").await?;
        return early.shutdown().await;
    }
    let (mut tls, _) = early.finish().await?;
    tls.read_exact(&mut request).await?;
    tls.write_all(b"answered after the handshake").await?;
    tls.shutdown().await
}
