//! Runs a server and a client over a `TcpStream`, echoes one line, and exits.

use std::error::Error;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{Identity, Roots, TlsAcceptor, TlsConnector};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // A self-signed certificate, which the client takes as its only root.
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
    let cert = rcgen::CertificateParams::new(["localhost".to_owned()])?.self_signed(&key)?.pem();

    let acceptor =
        TlsAcceptor::builder().identity(Identity::from_pem(&cert, key.serialize_pem())?).build()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let server = tokio::spawn(async move {
        let (tcp, _) = listener.accept().await?;
        let (mut reader, mut writer) = acceptor.accept(tcp).await?.into_split();
        tokio::io::copy(&mut reader, &mut writer).await?;
        writer.shutdown().await
    });

    let connector = TlsConnector::builder().roots(Roots::from_pem(&cert)?).build()?;
    let mut tls = connector.connect("localhost", TcpStream::connect(address).await?).await?;
    tls.write_all(b"hello over TLS 1.3").await?;
    tls.shutdown().await?;
    let mut echo = String::new();
    tls.read_to_string(&mut echo).await?;
    println!("{echo} ({})", tls.info().cipher_suite());
    Ok(server.await??)
}
