//! One port and one hyper service for three kinds of client: TLS 1.3 is served here, TLS 1.2 by
//! tokio-rustls, and plain HTTP is redirected.

use std::io;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::{CONNECTION, LOCATION};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_tls13::{ALPN, Server};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::TcpListener;
use tokio_tls13::{BoxError, Connection, HandedOver, Identity, Info, TlsAcceptor, TlsListener};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let [_, listen, cert, key] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: shared_port ADDR CERT_FILE KEY_FILE".into());
    };
    let modern =
        TlsAcceptor::builder().identity(Identity::from_files(cert, key)?).alpn(ALPN).build()?;
    let chain = CertificateDer::pem_file_iter(cert)?.collect::<Result<_, _>>()?;
    let mut legacy = rustls::ServerConfig::builder_with_provider(Arc::new(default_provider()))
        .with_protocol_versions(&[&rustls::version::TLS12])?
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_file(key)?)?;
    legacy.alpn_protocols = ALPN.iter().map(|&protocol| protocol.into()).collect();
    let legacy = tokio_rustls::TlsAcceptor::from(Arc::new(legacy));

    let tcp = TcpListener::bind(listen).await?;
    let port = tcp.local_addr()?.port();
    let listener = TlsListener::builder(modern)
        .hand_over(move |client| take_over(client, legacy.clone(), port))
        .on_error(|error| eprintln!("{error}"))
        .listen(tcp)?;
    println!("listening on {}", listener.local_addr());
    Server::new().serve(listener, service_fn(respond)).await;
    Ok(())
}

async fn take_over(
    client: HandedOver,
    legacy: tokio_rustls::TlsAcceptor,
    port: u16,
) -> io::Result<Option<Connection>> {
    let info = client.info().clone();
    if client.client_hello().is_some() {
        let tls = legacy.accept(client).await?;
        let alpn = tls.get_ref().1.alpn_protocol().map(Vec::from);
        return Ok(Some(Connection::foreign(tls, info, alpn)));
    }
    let redirect = service_fn(move |_| async move {
        Response::builder()
            .status(StatusCode::FOUND)
            .header(LOCATION, format!("https://localhost:{port}/"))
            .header(CONNECTION, "close")
            .body(String::new())
    });
    // A redirect is safe for any host, so this connection needs only the address and no route.
    let plain = Connection::unrouted(client, info.peer_addr(), None);
    let server = Server::new().http1(|http1| _ = http1.title_case_headers(true));
    server.serve_connection(plain, redirect, std::future::pending()).await;
    Ok(None)
}

async fn respond(request: Request<Incoming>) -> hyper::http::Result<Response<String>> {
    let body = match request.extensions().get::<Info>() {
        Some(_) => "TLS 1.3 by tokio-tls13\n",
        None => "TLS 1.2 by rustls\n",
    };
    Response::builder().body(body.to_owned())
}
