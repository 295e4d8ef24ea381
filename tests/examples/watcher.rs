//! Swapping identities and roots by watching their files.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use tls13_testkit::bounded;
use tls13_testkit::ours::{self, connect, error_of, round_trip, try_connect};
use tls13_testkit::pki::{Ca, Spec, TempDir};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio_tls13::{
    Alert, ClientAuth, Error, FileWatcher, Identity, LoadError, LoadErrorKind, Reloadable, Roots,
    TlsAcceptor, Watchable,
};

struct Reloads(UnboundedReceiver<Result<(), LoadErrorKind>>);

impl Reloads {
    /// Skips other outcomes: on a busy machine a file can be caught while it is being written.
    async fn expect(&mut self, outcome: Result<(), LoadErrorKind>) {
        while bounded(self.0.recv()).await.unwrap() != outcome {}
    }
}

fn watch<T: Watchable>(
    file: &str,
    load: fn(&Path) -> Result<T, LoadError>,
) -> (Reloadable<T>, Reloads) {
    let (report, reloads) = unbounded_channel();
    let watcher = FileWatcher::new([file])
        .interval(Duration::ZERO)
        .on_reload(move |outcome| _ = report.send(outcome.map_err(LoadError::kind)));
    (watcher.start(move |files| load(&files[0])).unwrap(), Reloads(reloads))
}

fn load_identity(file: &Path) -> Result<Vec<Identity>, LoadError> {
    Ok(vec![Identity::from_files(file, file)?])
}

fn combined(ca: &Ca) -> String {
    combined_as(Spec::localhost(), ca)
}

fn combined_as(spec: Spec, ca: &Ca) -> String {
    let server = ca.issue(spec);
    server.key_pem() + &server.chain_pem()
}

#[tokio::test]
async fn one_call_follows_a_certificate_and_its_key() {
    let (old, new_ca, dir) = (Ca::new().server(), Ca::new(), TempDir::new());
    let (cert, key) = (dir.write("cert.pem", old.chain_pem()), dir.write("key.pem", old.key_pem()));
    let identities = FileWatcher::identity(&cert, &key).unwrap();
    let acceptor = TlsAcceptor::builder().identities(identities).build().unwrap();
    let (client, renewed) = (ours::client(&new_ca).build().unwrap(), new_ca.server());
    assert!(try_connect(&client, &acceptor).await.0.is_err());

    fs::write(cert, renewed.chain_pem()).unwrap();
    fs::write(key, renewed.key_pem()).unwrap();
    bounded(async {
        while try_connect(&client, &acceptor).await.0.is_err() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    })
    .await;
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

#[tokio::test]
async fn a_certificate_that_is_out_of_date_does_not_replace_a_good_one() {
    for (spec, kind) in [
        (Spec::localhost().expired(), LoadErrorKind::Expired),
        (Spec::localhost().not_yet_valid(), LoadErrorKind::NotYetValid),
    ] {
        let (ca, dir) = (Ca::new(), TempDir::new());
        let file = dir.write("site.pem", combined(&ca));
        let (identities, mut reloads) = watch(&file, load_identity);
        let acceptor = TlsAcceptor::builder().identities(identities).build().unwrap();

        fs::rename(dir.write("staged.pem", combined_as(spec, &ca)), &file).unwrap();
        assert_eq!(bounded(reloads.0.recv()).await.unwrap(), Err(kind));
        connect(&ours::client(&ca).build().unwrap(), &acceptor).await;
    }
}

#[tokio::test]
async fn a_certificate_that_is_not_valid_yet_is_taken_once_it_is() {
    let (ca, dir, now) = (Ca::new(), TempDir::new(), SystemTime::now());
    let file = dir.write("site.pem", combined(&ca));
    let (identities, mut reloads) = watch(&file, load_identity);
    let soon =
        Spec::localhost().valid(now + Duration::from_secs(2), now + Duration::from_secs(999));
    fs::rename(dir.write("staged.pem", combined_as(soon, &ca)), &file).unwrap();
    reloads.expect(Ok(())).await;
    let start = identities.get()[0].chain()[0].not_before().unwrap();
    assert!((now..=SystemTime::now()).contains(&start));
}

#[tokio::test]
async fn a_certificate_that_had_already_expired_does_not_hold_up_another_s_renewal() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let (file, stale) =
        (dir.write("site.pem", combined(&ca)), ca.issue(Spec::localhost().expired()));
    let (report, mut reloads) = unbounded_channel();
    let watcher = FileWatcher::new([&file])
        .interval(Duration::ZERO)
        .on_reload(move |outcome| _ = report.send(outcome.is_ok()));
    let load = move |files: &[PathBuf]| {
        Ok(vec![ours::identity(&stale), Identity::from_files(&files[0], &files[0])?])
    };
    let _identities = watcher.start(load).unwrap();
    fs::rename(dir.write("staged.pem", combined(&ca)), &file).unwrap();
    assert!(bounded(reloads.recv()).await.unwrap());
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn starting_with_an_expired_certificate_warns() {
    // With a single subscriber, `tracing` caches the interest of whichever thread comes first.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    let (ca, dir, log) = (Ca::new(), TempDir::new(), Log::default());
    let writer = log.clone();
    let subscriber = tracing_subscriber::fmt().with_writer(move || writer.clone()).finish();
    let _default = tracing::subscriber::set_default(subscriber);
    let logged = || String::from_utf8(std::mem::take(&mut log.0.lock().unwrap())).unwrap();

    ours::server(&ca).build().unwrap();
    assert_eq!(logged(), "");
    let file = dir.write("site.pem", combined_as(Spec::localhost().expired(), &ca));
    let (identities, _reloads) = watch(&file, load_identity);
    let by_watcher = logged();
    TlsAcceptor::builder().identities(identities).build().unwrap();
    for text in [by_watcher, logged()] {
        assert!(text.contains("WARN") && text.contains("expired on 2021-01-01"), "{text}");
    }
}

#[tokio::test]
async fn a_callback_that_panics_does_not_end_the_renewals() {
    let (ca, dir, (report, mut reloads)) = (Ca::new(), TempDir::new(), unbounded_channel());
    let file = dir.write("site.pem", combined(&ca));
    let watcher = FileWatcher::new([&file]).interval(Duration::ZERO).on_reload(move |outcome| {
        report.send(outcome.is_ok()).unwrap();
        panic!("the callback's panic");
    });
    let _identities = watcher.start(|files| load_identity(&files[0])).unwrap();
    for _ in 0..2 {
        fs::rename(dir.write("staged.pem", combined(&ca)), &file).unwrap();
        assert_eq!(bounded(reloads.recv()).await, Some(true));
    }
}

#[tokio::test]
async fn a_load_that_panics_is_reported_and_does_not_end_the_renewals() {
    let (dir, (report, mut reloads)) = (TempDir::new(), unbounded_channel());
    let file = dir.write("version", "1");
    let watcher = FileWatcher::new([&file])
        .interval(Duration::ZERO)
        .on_reload(move |outcome| _ = report.send(outcome.is_ok()));
    let load = |files: &[PathBuf]| {
        let text = fs::read_to_string(&files[0]).unwrap();
        assert_ne!(text, "bad", "the loader's panic");
        Ok(Version(text))
    };
    let version = watcher.start(load).unwrap();
    for (text, is_loaded) in [("bad", false), ("2", true)] {
        fs::rename(dir.write("staged", text), &file).unwrap();
        assert_eq!(bounded(reloads.recv()).await, Some(is_loaded));
    }
    assert_eq!(version.get().0, "2");
}

struct Version(String);

impl Watchable for Version {}

#[tokio::test]
async fn a_loader_s_own_error_is_reported_and_the_load_is_tried_again() {
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    let page = recorder.handle();
    let recorder = &*Box::leak(Box::new(recorder));
    let (dir, is_down) = (TempDir::new(), Arc::new(AtomicBool::new(false)));
    let (file, (report, mut reloads)) = (dir.write("version", "1"), unbounded_channel());
    let watcher = FileWatcher::new([&file]).interval(Duration::ZERO).on_reload(move |outcome| {
        let cause = outcome.err().and_then(std::error::Error::source);
        _ = report.send(cause.map(|cause| cause.is::<std::fmt::Error>()));
    });
    let is_failing = Arc::clone(&is_down);
    let load = move |files: &[PathBuf]| {
        if is_failing.load(Ordering::SeqCst) {
            // Only the watcher's thread comes here, and it records from now on.
            std::mem::forget(metrics::set_default_local_recorder(recorder));
            return Err(LoadError::other(std::fmt::Error));
        }
        fs::read_to_string(&files[0]).map(Version).map_err(LoadError::other)
    };
    let version = watcher.start(load).unwrap();

    is_down.store(true, Ordering::SeqCst);
    fs::rename(dir.write("staged", "2"), &file).unwrap();
    assert_eq!(bounded(reloads.recv()).await.unwrap(), Some(true));
    assert_eq!(version.get().0, "1");
    is_down.store(false, Ordering::SeqCst);
    assert_eq!(bounded(reloads.recv()).await.unwrap(), None);
    assert_eq!(version.get().0, "2");
    for outcome in ["ok", "failed"] {
        let series = format!("tls_reloads_total{{outcome=\"{outcome}\"}} 1\n");
        assert!(page.render().contains(&series), "{}", page.render());
    }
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
    let error = FileWatcher::identity("absent.pem", "absent.pem").unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::NotFound);
    assert!(error.to_string().starts_with("absent.pem: "), "{error}");
}
