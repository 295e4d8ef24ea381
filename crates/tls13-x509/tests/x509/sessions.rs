//! Sessions rest on the trust that verified their peer, and last no longer than it.

use std::collections::HashSet;
use std::time::SystemTime;

use tls13_testkit::Clock;
use tls13_testkit::ours::{self, round_trip, try_connect};
use tls13_testkit::pki::{Ca, Spec};
use tls13_x509::X509Verifier;
use tokio_tls13::{ClientAuth, Reloadable, TicketKeys, TlsAcceptor, TlsConnector, Verifier};

use super::{DAY, fixture, fixture_verifier, leaf, trusting};

/// Tells whether a handshake resumed, or gives `None` if either end refused the other.
async fn resumed(connector: &TlsConnector, acceptor: &TlsAcceptor) -> Option<bool> {
    let (Ok(mut client), Ok(mut server)) = try_connect(connector, acceptor).await else {
        return None;
    };
    round_trip(&mut client, &mut server, 1).await;
    Some(server.info().resumed())
}

fn server(ca: &Ca, verifier: impl Verifier) -> tokio_tls13::AcceptorBuilder {
    let builder = ours::server(ca).ticket_keys(TicketKeys::from_text("5".repeat(64)).unwrap());
    builder.client_auth(ClientAuth::Required).dangerous_verifier_only(verifier)
}

#[tokio::test]
async fn a_session_resumes_only_under_the_same_trust() {
    let (ca, other) = (Ca::new(), Ca::new());
    let credential = ca.issue(leaf());
    let client = ours::client(&ca).identity(ours::identity(&credential)).build().unwrap();
    let both = |a: &Ca, b: &Ca| X509Verifier::from_der([a.cert_der(), b.cert_der()]).unwrap();
    let live = Reloadable::new(both(&ca, &other));
    let first = server(&ca, live.clone()).build().unwrap();
    assert_eq!(resumed(&client, &first).await, Some(false));
    assert_eq!(
        resumed(&client, &server(&ca, both(&other, &ca)).build().unwrap()).await,
        Some(true)
    );
    assert_eq!(resumed(&client, &first).await, Some(true));

    live.set(trusting(&ca));
    assert_eq!(resumed(&client, &first).await, Some(false));
    live.set(trusting(&ca).with_crls(ca.crl(&[credential.serial()]).der()).unwrap());
    assert_eq!(resumed(&client, &first).await, None);
}

#[tokio::test]
async fn a_session_ends_with_an_intermediate_or_a_crl_in_both_roles() {
    let (ca, now) = (Ca::new(), SystemTime::now());
    let soon = now + DAY / 24;
    let brief = ca.issue_ca(Spec::ca("Brief").valid(now - DAY, soon)).issue(leaf());
    let with_crl = trusting(&ca).with_crls(ca.crl_until(&[], soon).der()).unwrap();
    for (credential, verifier) in [(brief, trusting(&ca)), (ca.issue(leaf()), with_crl)] {
        let (clock, identity) = (Clock::new(), ours::identity(&credential));
        let checking_client = TlsConnector::builder().dangerous_verifier_only(verifier.clone());
        let pairs = [
            (checking_client, TlsAcceptor::builder().identity(identity.clone())),
            (ours::client(&ca).identity(identity), server(&ca, verifier)),
        ]
        .map(|(client, server)| {
            let client = client.dangerous_clock(clock.reader()).build().unwrap();
            (client, server.dangerous_clock(clock.reader()).build().unwrap())
        });
        for expected in [Some(false), Some(true), None] {
            for (client, server) in &pairs {
                assert_eq!(resumed(client, server).await, expected);
            }
            clock.advance(DAY / 36);
        }
    }
}

/// Stored sessions carry the scope, so its value for one trust must never change.
#[test]
fn the_scope_is_stable_and_differs_with_each_option() {
    let plain = || fixture_verifier("crls");
    let with_crl =
        |verifier: X509Verifier| verifier.with_crl_file(fixture("version-1.crl")).unwrap();
    let with_policy = |verifier: X509Verifier| verifier.require_policies(["1.2.3"]).unwrap();
    let all = with_policy(with_crl(plain())).allow_missing_crls().require_uri("a://b");
    let hex: String =
        all.session_scope().unwrap().iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(hex, "bfe635a420288b9032ab4399c34982ef241981904b159d053398c0b773fdf976");

    let verifiers = [
        plain(),
        fixture_verifier("pss"),
        with_crl(plain()),
        with_policy(plain()),
        plain().allow_missing_crls(),
        plain().require_uri("a://b"),
    ];
    let scopes: HashSet<_> = verifiers.iter().map(Verifier::session_scope).collect();
    assert_eq!(scopes.len(), verifiers.len());
}
