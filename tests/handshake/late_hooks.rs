//! Hooks that run after the handshake have a deadline too.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use tls13_testkit::bounded;
use tls13_testkit::ours::{self, connect, error_of, identity, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::scripted::Peer;
use tls13_testkit::transport::pipe;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, timeout};
use tokio_tls13::{
    BoxError, ClientAuth, Error, Identity, SignatureScheme, Signer, Stage, Verifier, VerifyRequest,
};

use crate::support::*;

const LIMIT: Duration = Duration::from_secs(3);

/// A hook that never answers, and holds its `Arc` once more while it is at work.
struct Stuck(Arc<()>);

impl Signer for Stuck {
    async fn sign(&self, _: SignatureScheme, _: &[u8]) -> Result<Vec<u8>, BoxError> {
        pending().await
    }
}

impl Verifier for Stuck {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        let _at_work = Arc::clone(&self.0);
        pending().await
    }
}

#[tokio::test(start_paused = true)]
async fn a_clients_stuck_signer_ends_the_connection_at_its_deadline() {
    let (ca, (near, far)) = (Ca::new(), pipe());
    let stuck = Identity::with_signer(ca.client("a").chain_der(), Stuck(Arc::default())).unwrap();
    let client = ours::client(&ca).identity(stuck).post_handshake_auth(true);
    let connector = client.handshake_timeout(LIMIT).build().unwrap();
    let mut peer = Peer::server(far, &ca.server());
    let (tls, ()) = tokio::join!(connector.connect("localhost", near), peer.handshake());
    let mut tls = tls.unwrap();
    assert!(timeout(10 * LIMIT, tls.read_u8()).await.is_err());

    peer.send(peer.make_certificate_request()).await;
    let start = Instant::now();
    assert!(matches!(error_of(bounded(tls.read_u8()).await), Error::TimedOut(Stage::Hook)));
    assert_eq!(start.elapsed(), LIMIT);
}

#[tokio::test(start_paused = true)]
async fn a_verifier_that_starts_after_the_caller_gave_up_is_cancelled_too() {
    let (ca, holders) = (Ca::new(), Arc::new(()));
    let server = authenticating(&ca, ClientAuth::OnRequest).verifier(Stuck(Arc::clone(&holders)));
    let acceptor = server.handshake_timeout(LIMIT).build().unwrap();
    let client = ours::client(&ca).identity(identity(&ca.client("a"))).post_handshake_auth(true);
    let (mut client, mut server) = connect(&client.build().unwrap(), &acceptor).await;
    assert!(matches!(
        error_of(server.request_client_certificate().await),
        Error::TimedOut(Stage::ClientCertificate)
    ));

    round_trip(&mut server, &mut client, 1).await;
    assert_eq!(Arc::strong_count(&holders), 3);
    assert!(timeout(2 * LIMIT, server.read_u8()).await.is_err());
    assert_eq!(Arc::strong_count(&holders), 2);
    assert!(server.info().peer_certificates().is_none());
    round_trip(&mut server, &mut client, 1).await;
}
