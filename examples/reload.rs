//! A server that picks up a renewed certificate from its files, and keeps the old one through a
//! bad renewal.

mod demo;

use std::error::Error;
use std::fs;
use std::time::Duration;

use demo::DemoCa;
use tokio::sync::mpsc;
use tokio_tls13::{FileWatcher, Identity, Roots, TlsAcceptor, TlsConnector};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let dir = tempfile::tempdir()?;
    let ca = DemoCa::new()?;
    let (cert_file, key_file) = (dir.path().join("cert.pem"), dir.path().join("key.pem"));
    let (cert, key) = ca.issue("first")?;
    fs::write(&cert_file, cert)?;
    fs::write(&key_file, key)?;

    let (report, mut reloads) = mpsc::unbounded_channel();
    // `FileWatcher::identity(cert_file, key_file)` does the same without the two options.
    let identities = FileWatcher::new([&cert_file, &key_file])
        .interval(Duration::from_millis(100))
        .on_reload(move |outcome| drop(report.send(outcome.map_err(ToString::to_string))))
        .start(|files| Ok(vec![Identity::from_files(&files[0], &files[1])?]))?;
    let acceptor = TlsAcceptor::builder().identities(identities).build()?;

    // A resumed session would go on showing the certificate that it began with.
    let connector =
        TlsConnector::builder().roots(Roots::from_pem(ca.pem())?).resumption(false).build()?;
    show_certificate(&connector, &acceptor).await?;

    // Until its key follows, the new certificate is refused.
    let (cert, key) = ca.issue("second")?;
    for (file, contents) in [(cert_file, cert), (key_file, key)] {
        fs::write(file, contents)?;
        match reloads.recv().await.ok_or("the watcher stopped")? {
            Ok(()) => println!("reloaded"),
            Err(error) => println!("not reloaded: {error}"),
        }
        show_certificate(&connector, &acceptor).await?;
    }
    Ok(())
}

async fn show_certificate(connector: &TlsConnector, acceptor: &TlsAcceptor) -> std::io::Result<()> {
    let (near, far) = tokio::io::duplex(16 * 1024);
    let (client, _server) =
        tokio::try_join!(connector.connect("localhost", near), acceptor.accept(far))?;
    let name = client.info().peer_certificates().and_then(|peer| peer.leaf()?.common_name());
    println!("serving {}", name.unwrap_or_default());
    Ok(())
}
