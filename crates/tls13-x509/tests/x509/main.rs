//! `tls13-x509`, in both roles.

mod chains;
mod private_pkis;
mod revocation;
mod sessions;

use std::time::{Duration, SystemTime};

use tls13_testkit::ours::{self, error_of};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::{bounded, transport};
use tls13_x509::{X509Error, X509ErrorKind, X509Verifier};
use tokio::io::AsyncReadExt;
use tokio_tls13::{Alert, ClientAuth, Error, Identity, TlsAcceptor, TlsConnector};

/// The role of the peer whose certificate is checked.
#[derive(Clone, Copy, Debug)]
enum Peer {
    Server(&'static str),
    Client,
}

const BOTH_ROLES: [Peer; 2] = [Peer::Server("localhost"), Peer::Client];

/// Runs a handshake. A refusal must reach the peer as the alert that the error gives.
async fn verdict_at(
    now: SystemTime,
    verifier: &X509Verifier,
    identity: Identity,
    peer: Peer,
) -> Result<(), X509Error> {
    let (near, far) = transport::pipe();
    let (verifying, presenting) = match peer {
        Peer::Server(name) => {
            let client = TlsConnector::builder().dangerous_verifier_only(verifier.clone());
            let client = client.dangerous_clock(move || now).build().unwrap();
            let server = TlsAcceptor::builder().identity(identity).build().unwrap();
            bounded(async { tokio::join!(client.connect(name, near), server.accept(far)) }).await
        }
        Peer::Client => {
            let ca = Ca::new();
            let server = ours::server(&ca).dangerous_verifier_only(verifier.clone());
            let server = server.client_auth(ClientAuth::Required).dangerous_clock(move || now);
            let client = ours::client(&ca).identity(identity).build().unwrap();
            let (client, server) = ours::try_connect(&client, &server.build().unwrap()).await;
            (server, client)
        }
    };
    if verifying.is_ok() {
        return Ok(());
    }
    let error = refusal_of(verifying);
    let told = error_of(async { presenting?.read_u8().await }.await);
    assert!(matches!(told, Error::AlertReceived(alert) if alert == error.alert()), "{told}");
    Err(error)
}

fn refusal_of<T>(outcome: std::io::Result<T>) -> X509Error {
    match error_of(outcome) {
        Error::Hook(hook) => hook.downcast_ref::<X509Error>().unwrap().clone(),
        other => panic!("{other}"),
    }
}

async fn verdict(
    verifier: &X509Verifier,
    credential: &Credential,
    peer: Peer,
) -> Result<(), X509Error> {
    verdict_at(SystemTime::now(), verifier, ours::identity(credential), peer).await
}

/// The kind, the alert and a part of the message that a refusal must have.
type Refusal = (X509ErrorKind, Alert, &'static str);

#[track_caller]
fn assert_refused(outcome: Result<(), X509Error>, (kind, alert, text): Refusal) {
    let error = outcome.expect_err(text);
    assert_eq!((error.kind(), error.alert()), (kind, alert), "{error}");
    assert!(error.to_string().contains(text), "{error}");
}

fn trusting(ca: &Ca) -> X509Verifier {
    X509Verifier::from_der([ca.cert_der()]).unwrap()
}

/// A leaf that is fit for both roles.
fn leaf() -> Spec {
    Spec::localhost().purposes(&[])
}

const DAY: Duration = Duration::from_secs(86_400);

/// The files of `tests/fixtures` are valid at this Unix time.
const FIXTURE_TIME: u64 = 1_799_000_000;

fn fixture(name: &str) -> String {
    format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn fixture_verifier(case: &str) -> X509Verifier {
    X509Verifier::from_file(fixture(&format!("{case}.ca.pem"))).unwrap()
}

async fn fixture_verdict(verifier: &X509Verifier, case: &str, peer: Peer) -> Result<(), X509Error> {
    let file = fixture(&format!("{case}.pem"));
    let now = SystemTime::UNIX_EPOCH + Duration::from_secs(FIXTURE_TIME);
    verdict_at(now, verifier, Identity::from_files(&file, &file).unwrap(), peer).await
}
