//! Swapping identities and roots by watching their files.

use std::fs;
use std::time::Duration;

use tls13_testkit::bounded;
use tls13_testkit::ours::{self, connect, error_of, round_trip, try_connect};
use tls13_testkit::pki::{Ca, TempDir};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio_tls13::{
    Alert, ClientAuth, Error, FileWatcher, Identity, LoadError, LoadErrorKind, Reloadable, Roots,
    TlsAcceptor,
};

struct Reloads(UnboundedReceiver<Result<(), LoadErrorKind>>);

impl Reloads {
    /// Skips other outcomes: on a busy machine a file can be caught while it is being written.
    async fn expect(&mut self, outcome: Result<(), LoadErrorKind>) {
        while bounded(self.0.recv()).await.unwrap() != outcome {}
    }
}

fn watch<T: Send + Sync + 'static>(
    file: &str,
    load: fn(&str) -> Result<T, LoadError>,
) -> (Reloadable<T>, Reloads) {
    let ((report, reloads), file) = (unbounded_channel(), file.to_owned());
    let watcher = FileWatcher::new([&file])
        .interval(Duration::ZERO)
        .on_reload(move |outcome| _ = report.send(outcome.map_err(LoadError::kind)));
    (watcher.start(move || load(&file)).unwrap(), Reloads(reloads))
}

fn load_identity(file: &str) -> Result<Vec<Identity>, LoadError> {
    Ok(vec![Identity::from_files(file, file)?])
}

fn combined(ca: &Ca) -> String {
    let server = ca.server();
    server.key_pem() + &server.chain_pem()
}

#[tokio::test]
async fn a_half_written_or_missing_file_leaves_the_old_identity_and_open_connections() {
    let (old_ca, new_ca, dir) = (Ca::new(), Ca::new(), TempDir::new());
    let file = dir.write("site.pem", combined(&old_ca));
    let (identities, mut reloads) = watch(&file, load_identity);
    let acceptor = TlsAcceptor::builder().identities(identities).tickets(0).build().unwrap();
    let [old_client, new_client] = [&old_ca, &new_ca].map(|ca| ours::client(ca).build().unwrap());
    let (mut client, mut server) = connect(&old_client, &acceptor).await;

    let renewed = combined(&new_ca);
    fs::write(&file, &renewed[..renewed.len() - 100]).unwrap();
    reloads.expect(Err(LoadErrorKind::Malformed)).await;
    connect(&old_client, &acceptor).await;
    fs::remove_file(&file).unwrap();
    reloads.expect(Err(LoadErrorKind::Unreadable)).await;
    connect(&old_client, &acceptor).await;

    fs::write(&file, renewed).unwrap();
    reloads.expect(Ok(())).await;
    connect(&new_client, &acceptor).await;
    assert!(matches!(error_of(try_connect(&old_client, &acceptor).await.0), Error::Certificate(_)));
    round_trip(&mut client, &mut server, 100).await;
}

#[cfg(unix)]
#[tokio::test]
async fn a_swapped_symbolic_link_is_followed() {
    let (new_ca, dir) = (Ca::new(), TempDir::new());
    let (link, staged) = (dir.file("current.pem"), dir.file("staged.pem"));
    std::os::unix::fs::symlink(dir.write("old.pem", combined(&Ca::new())), &link).unwrap();
    std::os::unix::fs::symlink(dir.write("new.pem", combined(&new_ca)), &staged).unwrap();
    let (identities, mut reloads) = watch(&link, load_identity);
    let before = identities.get()[0].public_key().to_vec();

    fs::rename(staged, &link).unwrap();
    reloads.expect(Ok(())).await;
    assert_ne!(identities.get()[0].public_key(), before);
}

#[tokio::test]
async fn a_client_s_session_does_not_resume_past_reloaded_roots() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let file = dir.write("clients.pem", ca.cert_pem());
    let (roots, mut reloads) = watch(&file, |file| Roots::from_file(file));
    let acceptor =
        ours::server(&ca).client_auth(ClientAuth::Required).roots(roots).build().unwrap();
    let connector =
        ours::client(&ca).identity(ours::identity(&ca.client("client"))).build().unwrap();
    for resumed in [false, true] {
        let (mut client, mut server) = connect(&connector, &acceptor).await;
        round_trip(&mut client, &mut server, 1).await;
        assert_eq!(server.info().resumed(), resumed);
    }

    fs::write(&file, Ca::new().cert_pem()).unwrap();
    reloads.expect(Ok(())).await;
    let refusal = error_of(try_connect(&connector, &acceptor).await.1);
    assert_eq!(refusal.alert(), Some(Alert::CERTIFICATE_REQUIRED));
}

#[tokio::test]
async fn the_watcher_ends_with_the_last_user_of_its_value() {
    let dir = TempDir::new();
    let (identities, mut reloads) =
        watch(&dir.write("site.pem", combined(&Ca::new())), load_identity);
    drop(identities);
    assert_eq!(bounded(reloads.0.recv()).await, None);
}

#[test]
fn a_first_load_that_fails_names_its_file() {
    let error = FileWatcher::new(["absent.pem"]).start(|| load_identity("absent.pem")).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::NotFound);
    assert!(error.to_string().starts_with("absent.pem: "), "{error}");
}
