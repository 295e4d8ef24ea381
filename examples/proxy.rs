//! Terminates TLS, and carries each connection's bytes to a plain TCP backend.

use std::error::Error;
use std::io;

use tokio::net::TcpStream;
use tokio_tls13::{Connection, Identity, TlsAcceptor, TlsListener};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, listen, cert, key, backend] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: proxy ADDR CERT_FILE KEY_FILE BACKEND_ADDR".into());
    };
    let acceptor = TlsAcceptor::builder().identity(Identity::from_files(cert, key)?).build()?;
    let mut listener =
        TlsListener::builder(acceptor).on_error(|error| eprintln!("{error}")).bind(listen).await?;
    println!("listening on {}", listener.local_addr());
    while let Some((tls, peer)) = listener.accept().await {
        let backend = backend.clone();
        tokio::spawn(async move {
            if let Err(error) = carry(tls, &backend).await {
                eprintln!("{peer}: {error}");
            }
        });
    }
    Ok(())
}

async fn carry(mut tls: Connection, backend: &str) -> io::Result<()> {
    let mut plain = TcpStream::connect(backend).await?;
    plain.set_nodelay(true)?;
    let carried = tokio::io::copy_bidirectional(&mut tls, &mut plain).await;
    if carried.is_err() {
        // A reset, as an orderly close would pass a cut transfer off as complete.
        plain.set_zero_linger()?;
    }
    carried.map(drop)
}
