//! A server that requires a client certificate, one client that has one, and one that does not.

mod demo;

use std::error::Error;

use demo::DemoCa;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{ClientAuth, Identity, Roots, TlsAcceptor, TlsConnector};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let ca = DemoCa::new()?;
    let roots = Roots::from_pem(ca.pem())?;
    let ((server_cert, server_key), (client_cert, client_key)) =
        (ca.issue("server")?, ca.issue("billing")?);

    let acceptor = TlsAcceptor::builder()
        .identity(Identity::from_pem(server_cert, server_key)?)
        .client_auth(ClientAuth::Required)
        .roots(roots.clone())
        .build()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            if let Err(error) = greet(&acceptor, tcp).await {
                eprintln!("server: {error}");
            }
        }
    });

    let known = TlsConnector::builder().identity(Identity::from_pem(client_cert, client_key)?);
    for builder in [known, TlsConnector::builder()] {
        let connector = builder.roots(roots.clone()).build()?;
        let mut tls = connector.connect("localhost", TcpStream::connect(address).await?).await?;
        // A TLS 1.3 client finishes first, so it learns of a refusal when it reads.
        let mut greeting = String::new();
        match tls.read_to_string(&mut greeting).await {
            Ok(_) => println!("client: {greeting}"),
            Err(error) => println!("client: {error}"),
        }
    }
    Ok(())
}

async fn greet(acceptor: &TlsAcceptor, tcp: TcpStream) -> std::io::Result<()> {
    let mut tls = acceptor.accept(tcp).await?;
    let name = tls.info().peer_certificates().and_then(|peer| peer.leaf()?.common_name());
    tls.write_all(format!("hello, {}", name.unwrap_or_default()).as_bytes()).await?;
    tls.shutdown().await
}
