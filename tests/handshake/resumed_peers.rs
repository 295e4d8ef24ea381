//! A verifier that has declared no scope judges a resumed peer again.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tls13_testkit::ours::{self, error_of, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer;
use tls13_testkit::transport::pipe;
use tokio_tls13::{
    Alert, BoxError, ClientAuth, ConnectorBuilder, EarlyData, Error, Reloadable, Verifier,
    VerifyRequest,
};

use crate::support::*;

#[derive(Clone, Default)]
struct Ban(Arc<AtomicBool>);

impl Ban {
    fn set(&self, is_banned: bool) {
        self.0.store(is_banned, Ordering::Relaxed);
    }
}

impl Verifier for Ban {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        assert!(request.certificates().leaf().is_some());
        tokio::task::yield_now().await;
        if self.0.load(Ordering::Relaxed) { Err(Alert::ACCESS_DENIED.into()) } else { Ok(()) }
    }
}

fn alice(ca: &Ca) -> ConnectorBuilder {
    ours::client(ca).identity(ours::identity(&ca.client("alice")))
}

#[tokio::test]
async fn a_banned_client_cannot_resume_by_a_ticket_or_from_a_store() {
    let (ca, ban) = (Ca::new(), Ban::default());
    let server = || authenticating(&ca, ClientAuth::Required);
    for server in [
        server().verifier(ban.clone()),
        server().verifier(Reloadable::new(ban.clone())),
        server().verifier(ban.clone()).session_store(MapStore::default()),
        ours::server(&ca).client_auth(ClientAuth::Optional).dangerous_verifier_only(ban.clone()),
    ] {
        let (connector, acceptor) = (alice(&ca).build().unwrap(), server.build().unwrap());
        ban.set(false);
        visit(&connector, &acceptor).await;
        assert!(resumes(&connector, &acceptor).await);
        ban.set(true);
        assert_eq!(refusal(&connector, &acceptor).await.1, Alert::ACCESS_DENIED);
    }
}

#[tokio::test]
async fn a_banned_client_cannot_resume_what_it_proved_after_the_handshake() {
    let (ca, ban) = (Ca::new(), Ban::default());
    let acceptor = authenticating(&ca, ClientAuth::OnRequest).verifier(ban.clone());
    let acceptor = acceptor.build().unwrap();
    let connector = alice(&ca).post_handshake_auth(true).build().unwrap();
    let (client, mut server) = ours::connect(&connector, &acceptor).await;
    let mut client = client.into_background();
    server.request_client_certificate().await.unwrap();
    round_trip(&mut client, &mut server, 1).await;
    let [_, seen] = visit(&connector, &acceptor).await;
    assert_eq!((seen.resumed(), peer_name(&seen).as_deref()), (true, Some("alice")));
    ban.set(true);
    assert_eq!(refusal(&connector, &acceptor).await.1, Alert::ACCESS_DENIED);
}

#[tokio::test]
async fn a_banned_clients_early_data_is_not_taken() {
    let (ca, clock, ban) = (Ca::new(), Clock::new(), Ban::default());
    let server = authenticating(&ca, ClientAuth::Required).verifier(ban.clone()).early_data(100);
    let acceptor = server.dangerous_clock(clock.reader()).build().unwrap();
    let connector = alice(&ca).dangerous_clock(clock.reader()).build().unwrap();
    visit(&connector, &acceptor).await;
    assert_eq!(send_early(&connector, &acceptor).await.early_data(), EarlyData::Accepted);

    ban.set(true);
    let (near, far) = pipe();
    let mut early = connector.connect_early("localhost", near).unwrap();
    assert_eq!(early.write_early_data(b"early").await.unwrap(), 5);
    let (client, server) = tokio::join!(early.finish(), acceptor.accept_early(far));
    assert!(matches!(error_of(server), Error::Hook(_)));
    assert_eq!(alert_in(client), Alert::ACCESS_DENIED);
}

#[tokio::test]
async fn a_client_refuses_a_banned_server_once_and_then_forgets_its_tickets() {
    let (ca, ban) = (Ca::new(), Ban::default());
    let connector = ours::client(&ca).verifier(ban.clone()).build().unwrap();
    let acceptor = rustls_peer::acceptor(&ca.server());
    to_rustls(&connector, &acceptor).await;
    assert!(to_rustls(&connector, &acceptor).await.0.info().resumed());

    ban.set(true);
    let (near, far) = pipe();
    let (client, server) = tokio::join!(connector.connect("localhost", near), acceptor.accept(far));
    assert!(matches!(error_of(client), Error::Hook(_)));
    assert!(server.unwrap_err().to_string().contains("AccessDenied"));
    ban.set(false);
    assert!(!to_rustls(&connector, &acceptor).await.0.info().resumed());
}

#[tokio::test(start_paused = true)]
async fn a_client_sends_early_data_only_to_a_server_that_it_need_not_judge_again() {
    let (ca, clock) = (Ca::new(), Clock::new());
    let server = ours::server(&ca).early_data(100).dangerous_clock(clock.reader());
    let acceptor = server.build().unwrap();
    let client = || ours::client(&ca).dangerous_clock(clock.reader());
    for (client, early_data) in [
        (client().verifier(Lenient(Some("scope"))), EarlyData::Accepted),
        (client().verifier(Lenient(None)), EarlyData::NotOffered),
        (client().verify_on_resumption(true), EarlyData::NotOffered),
    ] {
        let connector = client.build().unwrap();
        visit(&connector, &acceptor).await;
        let info = send_early(&connector, &acceptor).await;
        assert_eq!((info.resumed(), info.early_data()), (true, early_data));
    }
}

/// A [`Ban`] whose scope stays the same whatever it says.
#[derive(Clone)]
struct Scoped(Ban);

impl Verifier for Scoped {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        self.0.verify(request).await
    }

    fn session_scope(&self) -> Option<Vec<u8>> {
        Some(b"policy".into())
    }
}

#[tokio::test]
async fn a_verifier_with_a_scope_is_asked_again_only_under_verify_on_resumption() {
    let (ca, ban) = (Ca::new(), Ban::default());
    for again in [false, true] {
        let server = authenticating(&ca, ClientAuth::Required).verifier(Scoped(ban.clone()));
        let acceptor = server.verify_on_resumption(again).build().unwrap();
        let connector = alice(&ca).build().unwrap();
        ban.set(false);
        visit(&connector, &acceptor).await;
        ban.set(true);
        assert_eq!(ours::try_connect(&connector, &acceptor).await.1.is_err(), again);
    }
}
