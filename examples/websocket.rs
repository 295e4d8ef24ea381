//! WebSockets with tokio-tungstenite, which takes a `TlsStream` as it is and needs no TLS feature.
//!
//! ```text
//! websocket server ADDR CERT KEY    echoes each message
//! websocket client URL CA           sends one message, and prints the answer
//! ```

use futures_util::{SinkExt, StreamExt};
use tokio_tls13::{BoxError, Connection, Identity, Roots, TlsAcceptor, TlsConnector, TlsListener};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::{accept_async, client_async};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match &args[..] {
        [role, address, cert, key] if role == "server" => server(address, cert, key).await,
        [role, url, ca] if role == "client" => client(url, ca).await,
        _ => Err("usage: websocket server ADDR CERT KEY | websocket client URL CA".into()),
    }
}

async fn server(address: &str, cert: &str, key: &str) -> Result<(), BoxError> {
    let acceptor = TlsAcceptor::builder().identity(Identity::from_files(cert, key)?).build()?;
    let mut listener = TlsListener::bind(address, acceptor).await?;
    println!("listening on {}", listener.local_addr());
    while let Some((tls, _peer)) = listener.accept().await {
        tokio::spawn(echo(tls));
    }
    Ok(())
}

async fn echo(tls: Connection) -> Result<(), BoxError> {
    let mut socket = accept_async(tls).await?;
    while let Some(message) = socket.next().await.transpose()? {
        if message.is_text() || message.is_binary() {
            socket.send(message).await?;
        }
    }
    // tungstenite never shuts its transport down, so close_notify is left to us.
    Ok(tokio::io::AsyncWriteExt::shutdown(socket.get_mut()).await?)
}

async fn client(url: &str, ca: &str) -> Result<(), BoxError> {
    let connector = TlsConnector::builder().roots(Roots::from_file(ca)?).build()?;
    let request = url.into_client_request()?;
    let host = request.uri().host().ok_or("the URL has no host")?;
    let port = request.uri().port_u16().unwrap_or(443);
    let tls = connector.connect_tcp(host, port).await?;

    let (mut socket, _response) = client_async(request, tls).await?;
    socket.send("hello".into()).await?;
    println!("{}", socket.next().await.ok_or("the server closed")??);
    Ok(socket.close(None).await?)
}
