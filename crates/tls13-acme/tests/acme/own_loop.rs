//! `Acme::route` in an accept loop that is not our listener's.

use tls13_acme::Acme;
use tls13_testkit::bounded;
use tls13_testkit::pki::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{BoxError, Route, TlsAcceptor};

use super::pebble::Pebble;
use super::support::*;

async fn serve(tcp: TcpStream, acme: Acme, acceptor: TlsAcceptor) -> Result<(), BoxError> {
    let incoming = acceptor.read_hello(tcp).await?;
    match acme.route(incoming.client_hello()).await? {
        Route::Default => {
            let mut tls = incoming.accept(&acceptor).await?;
            tls.write_all(b"hello").await?;
            tls.shutdown().await?;
        }
        Route::AcceptAndClose(challenge) => incoming.accept(&challenge).await?.shutdown().await?,
        _ => {}
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn an_accept_loop_that_follows_route_passes_the_challenge_and_serves_the_certificate() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let listener = TcpListener::bind(("127.0.0.1", pebble.tls_port)).await.unwrap();
    let address = listener.local_addr().unwrap();
    let acme = pebble.acme(store(&dir)).domains(["a.test"]).start().unwrap();
    let acceptor = TlsAcceptor::builder().identity_resolver(acme.clone()).build().unwrap();
    let serving = acme.clone();
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            tokio::spawn(serve(tcp, serving.clone(), acceptor.clone()));
        }
    });

    let issued = certificate(&acme, "a.test").await;
    let (client, tcp) = (trusting(&pebble).build().unwrap(), TcpStream::connect(address).await);
    let mut tls = bounded(client.connect("a.test", tcp.unwrap())).await.unwrap();
    let mut greeting = [0; 5];
    bounded(tls.read_exact(&mut greeting)).await.unwrap();
    assert_eq!((leaf(&tls), &greeting), (issued, b"hello"));

    let client = trusting_anyone().alpn(["acme-tls/1"]).build().unwrap();
    let tcp = TcpStream::connect(address).await.unwrap();
    bounded(client.connect("a.test", tcp)).await.unwrap_err();
}
