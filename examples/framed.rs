//! Sends length-prefixed frames through tokio-util's `Framed` over a `TlsStream`, and gets them back.

mod demo;

use std::error::Error;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, TryStreamExt};
use tokio::net::TcpStream;
use tokio_tls13::{Identity, Roots, TlsAcceptor, TlsConnector, TlsListener};
use tokio_util::codec::{Framed, LengthDelimitedCodec};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let ca = demo::DemoCa::new()?;
    let (cert, key) = ca.issue("server")?;
    let acceptor = TlsAcceptor::builder().identity(Identity::from_pem(cert, key)?).build()?;
    let mut listener = TlsListener::bind("127.0.0.1:0", acceptor).await?;
    let address = listener.local_addr();
    let server = tokio::spawn(async move {
        let Some((tls, _)) = listener.accept().await else { return Ok(()) };
        let (replies, requests) = Framed::new(tls, LengthDelimitedCodec::new()).split::<Bytes>();
        requests.map_ok(Bytes::from).forward(replies).await
    });

    let connector = TlsConnector::builder().roots(Roots::from_pem(ca.pem())?).build()?;
    let tls = connector.connect("localhost", TcpStream::connect(address).await?).await?;
    let mut frames = Framed::new(tls, LengthDelimitedCodec::new());
    // Frames that are fed before a flush share a record.
    for word in ["one", "two", "three"] {
        frames.feed(Bytes::from(word)).await?;
    }
    // Closing the sink sends `close_notify`, and leaves reading open.
    SinkExt::<Bytes>::close(&mut frames).await?;
    while let Some(frame) = frames.try_next().await? {
        println!("{}", frame.escape_ascii());
    }
    Ok(server.await??)
}
