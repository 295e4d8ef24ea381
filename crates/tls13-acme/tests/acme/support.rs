//! Waiting, serving, connecting, and stores with a past.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use aws_lc_rs::digest::{SHA256, digest};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tls13_acme::{Acme, DirectoryStore, Status};
use tls13_testkit::bounded;
use tls13_testkit::pki::{Ca, Credential, Spec, TempDir};
use tokio::net::TcpStream;
use tokio_tls13::{
    BoxError, Certificate, ConnectorBuilder, Roots, TlsAcceptor, TlsConnector, TlsListener,
    TlsStream, Verifier, VerifyRequest,
};

use super::pebble::Pebble;

pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[track_caller]
pub fn until<T>(mut attempt: impl FnMut() -> Option<T>) -> impl Future<Output = T> {
    bounded(async move {
        loop {
            match attempt() {
                Some(found) => return found,
                None => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
    })
}

/// Waits until the status of `name` passes `test`.
pub async fn status(acme: &Acme, name: &str, test: impl Fn(&Status) -> bool) -> Status {
    let mut last = None;
    let waiting = until(|| {
        let status = acme.status().into_iter().find(|status| status.name() == name)?;
        if last.as_deref() != status.error() {
            last = status.error().map(str::to_owned);
            eprintln!("{name}: {last:?}");
        }
        test(&status).then_some(status)
    });
    waiting.await
}

pub async fn certificate(acme: &Acme, name: &str) -> Certificate {
    let status = status(acme, name, |status| status.certificate().is_some()).await;
    status.certificate().unwrap().clone()
}

pub async fn error(acme: &Acme, name: &str) -> String {
    status(acme, name, |status| status.error().is_some()).await.error().unwrap().to_owned()
}

pub fn store(dir: &TempDir) -> DirectoryStore {
    DirectoryStore::open(dir.path()).unwrap()
}

pub async fn listen(acme: &Acme, port: u16) -> TlsListener {
    acme.listener(TlsAcceptor::builder()).unwrap().bind(("127.0.0.1", port)).await.unwrap()
}

pub fn trusting(pebble: &Pebble) -> ConnectorBuilder {
    TlsConnector::builder().roots(Roots::from_pem(&pebble.root_pem).unwrap())
}

pub fn trusting_anyone() -> ConnectorBuilder {
    struct Anyone;
    impl Verifier for Anyone {
        async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
            Ok(())
        }
    }
    TlsConnector::builder().dangerous_verifier_only(Anyone)
}

pub async fn connect(
    client: ConnectorBuilder,
    listener: &TlsListener,
    name: &str,
) -> io::Result<TlsStream<TcpStream>> {
    let tcp = TcpStream::connect(listener.local_addr()).await?;
    bounded(client.handshake_timeout(None).build()?.connect(name, tcp)).await
}

pub async fn served(client: ConnectorBuilder, listener: &TlsListener, name: &str) -> Certificate {
    leaf(&connect(client, listener, name).await.unwrap())
}

pub fn leaf(tls: &TlsStream<TcpStream>) -> Certificate {
    tls.info().peer_certificates().unwrap().leaf().unwrap().clone()
}

/// The first part of each key, as docs/reference/formats.md gives it.
pub fn prefix(directory_url: &str) -> String {
    let hash = digest(&SHA256, directory_url.as_bytes());
    hash.as_ref()[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn write_record(dir: &TempDir, directory_url: &str, key: &str, text: &str) -> PathBuf {
    let path = dir.path().join(prefix(directory_url)).join(key);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(&path, text).unwrap();
    path
}

pub fn read_record(dir: &TempDir, directory_url: &str, key: &str) -> Option<Value> {
    let bytes = std::fs::read(dir.path().join(prefix(directory_url)).join(key)).ok()?;
    Some(serde_json::from_slice::<Value>(&bytes).unwrap()["record"].take())
}

/// Stores a certificate for `name` that is `age` old, and has `left` to run.
pub fn seed(dir: &TempDir, url: &str, name: &str, age: Duration, left: Duration) -> Credential {
    let now = SystemTime::now();
    let old = Ca::new().issue(Spec::server(&[name]).valid(now - age, now + left));
    let key = BASE64_STANDARD.encode(old.key_der().secret_der());
    let record = json!({ "version": 1, "record": { "chain": old.chain_pem(), "key": key } });
    write_record(dir, url, &format!("certificates/{name}"), &record.to_string());
    old
}

/// Every file and directory under `root`.
pub fn tree(root: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(root).into_iter().flatten().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| [tree(&path), vec![path]].concat()).collect()
}
