//! Serves an axum router with `Server`, fetches one page from it, and shuts down.

mod demo;

use axum::extract::ConnectInfo;
use axum::routing::get;
use axum::{Extension, Router};
use http_body_util::BodyExt;
use hyper_tls13::{ALPN, HttpsConnector, Server};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use std::net::SocketAddr;
use tokio_tls13::{BoxError, Identity, Info, Roots, TlsAcceptor, TlsConnector, TlsListener};
use tokio_util::sync::CancellationToken;

async fn hello(
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    Extension(tls): Extension<Info>,
) -> String {
    format!("hello, {}, over {}", peer.ip(), tls.cipher_suite())
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let ca = demo::DemoCa::new()?;
    let (cert, key) = ca.issue("server")?;

    let acceptor =
        TlsAcceptor::builder().identity(Identity::from_pem(cert, key)?).alpn(ALPN).build()?;
    let shutdown = CancellationToken::new();
    let listener = TlsListener::builder(acceptor).shutdown_on(shutdown.clone().cancelled_owned());
    let listener = listener.bind("127.0.0.1:0").await?;
    let address = listener.local_addr();
    let app = Router::new().route("/", get(hello));
    let server = tokio::spawn(Server::new().serve_tower(listener, app));

    let tls = TlsConnector::builder().roots(Roots::from_pem(ca.pem())?).alpn(ALPN).build()?;
    let connector = HttpsConnector::new(tls).server_name("localhost");
    let client = Client::builder(TokioExecutor::new()).build::<_, String>(connector);
    let (head, body) = client.get(format!("https://{address}/").parse()?).await?.into_parts();
    println!("{:?}: {}", head.version, str::from_utf8(&body.collect().await?.to_bytes())?);

    shutdown.cancel();
    Ok(server.await?)
}
