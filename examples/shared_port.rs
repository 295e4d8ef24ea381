//! One port for three kinds of client: TLS 1.3 is served here, TLS 1.2 goes to rustls, and plain
//! HTTP is redirected.

use std::convert::Infallible;
use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{Identity, Incoming, TlsAcceptor};

#[tokio::main]
async fn main() -> Result<Infallible, Box<dyn Error>> {
    let [_, listen, cert, key] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: shared_port ADDR CERT_FILE KEY_FILE".into());
    };
    let modern = TlsAcceptor::builder().identity(Identity::from_files(cert, key)?).build()?;
    let chain = CertificateDer::pem_file_iter(cert)?.collect::<Result<_, _>>()?;
    let legacy = rustls::ServerConfig::builder_with_provider(Arc::new(default_provider()))
        .with_protocol_versions(&[&rustls::version::TLS12])?
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_file(key)?)?;
    let legacy = tokio_rustls::TlsAcceptor::from(Arc::new(legacy));

    let listener = TcpListener::bind(listen).await?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let (tcp, peer) = listener.accept().await?;
        let routed = route(tcp, modern.clone(), legacy.clone());
        tokio::spawn(async move {
            if let Ok(Err(error)) = tokio::time::timeout(Duration::from_secs(30), routed).await {
                eprintln!("{peer}: {error}");
            }
        });
    }
}

async fn route(
    tcp: TcpStream,
    modern: TlsAcceptor,
    legacy: tokio_rustls::TlsAcceptor,
) -> io::Result<()> {
    let port = tcp.local_addr()?.port();
    match Incoming::read(tcp).await {
        Ok(incoming) if incoming.client_hello().offers_tls13() => {
            respond(incoming.accept(&modern).await?, "200 OK", "TLS 1.3 by tokio-tls13\n").await
        }
        Ok(incoming) => {
            respond(legacy.accept(incoming.into_rewound()).await?, "200 OK", "TLS 1.2 by rustls\n")
                .await
        }
        Err(failure) => {
            let (error, rewound) = failure.into_parts();
            let Some(tokio_tls13::Error::PlainHttp) = tokio_tls13::Error::find(&error) else {
                return Err(error);
            };
            respond(rewound, &format!("302 Found\r\nLocation: https://localhost:{port}/"), "").await
        }
    }
}

/// Reads one request's head, and answers it.
async fn respond(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    status: &str,
    body: &str,
) -> io::Result<()> {
    let mut head = BufReader::new((&mut stream).take(16 * 1024)).lines();
    while head.next_line().await?.is_some_and(|line| !line.is_empty()) {}
    let response = format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await
}
