//! `tls13-x509`, in both roles.

mod chains;
mod loaded_crls;
mod private_pkis;
mod revocation;
mod sessions;

use std::time::{Duration, SystemTime};

use tls13_testkit::ours::{self, error_of};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::{bounded, transport};
use tls13_x509::X509Validator;
use tokio::io::AsyncReadExt;
use tokio_tls13::{
    Alert, CertificateError, ClientAuth, Error, Identity, Roots, TlsAcceptor, TlsConnector,
};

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
    roots: &Roots,
    identity: Identity,
    peer: Peer,
) -> Result<(), CertificateError> {
    let (near, far) = transport::pipe();
    let (verifying, presenting) = match peer {
        Peer::Server(name) => {
            let client = TlsConnector::builder().roots(roots.clone());
            let client = client.dangerous_clock(move || now).build().unwrap();
            let server = TlsAcceptor::builder().identity(identity).build().unwrap();
            bounded(async { tokio::join!(client.connect(name, near), server.accept(far)) }).await
        }
        Peer::Client => {
            let ca = Ca::new();
            let server = ours::server(&ca).roots(roots.clone());
            let server = server.client_auth(ClientAuth::Required).dangerous_clock(move || now);
            let client =
                ours::client(&ca).identity(identity).always_send_certificate(true).build().unwrap();
            let (client, server) = ours::try_connect(&client, &server.build().unwrap()).await;
            (server, client)
        }
    };
    if verifying.is_ok() {
        return Ok(());
    }
    let error = refusal_of(verifying);
    let told = error_of(async { presenting?.read_u8().await }.await);
    assert!(matches!(told, Error::AlertReceived { alert, .. } if alert == error.alert()), "{told}");
    Err(error)
}

fn refusal_of<T>(outcome: std::io::Result<T>) -> CertificateError {
    match error_of(outcome) {
        Error::Certificate(error) => error,
        other => panic!("{other}"),
    }
}

async fn verdict(
    roots: &Roots,
    credential: &Credential,
    peer: Peer,
) -> Result<(), CertificateError> {
    verdict_at(SystemTime::now(), roots, ours::identity(credential), peer).await
}

/// The variant, the alert and a part of the message that a refusal must have.
type Refusal = (&'static str, Alert, &'static str);

#[track_caller]
fn assert_refused(outcome: Result<(), CertificateError>, (kind, alert, text): Refusal) {
    let error = outcome.expect_err(text);
    assert!(format!("{error:?}").starts_with(kind), "{error:?}");
    assert_eq!(error.alert(), alert, "{error}");
    assert!(error.to_string().contains(text), "{error}");
}

fn full(roots: Roots) -> Roots {
    roots.with_validator(X509Validator::new()).unwrap()
}

fn trusting(ca: &Ca) -> Roots {
    full(ours::roots(ca))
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

fn fixture_trust(case: &str) -> Roots {
    full(fixture_roots(case))
}

fn fixture_roots(case: &str) -> Roots {
    Roots::from_file(fixture(&format!("{case}.ca.pem"))).unwrap()
}

async fn fixture_verdict(roots: &Roots, case: &str, peer: Peer) -> Result<(), CertificateError> {
    let file = fixture(&format!("{case}.pem"));
    let now = SystemTime::UNIX_EPOCH + Duration::from_secs(FIXTURE_TIME);
    verdict_at(now, roots, Identity::from_files(&file, &file).unwrap(), peer).await
}
