//! Sessions rest on the trust that verified their peer, and last no longer than it.

use std::time::{Duration, SystemTime};

use tls13_testkit::Clock;
use tls13_testkit::ours::{self, round_trip, try_connect};
use tls13_testkit::pki::{Ca, Spec};
use tls13_x509::X509Validator;
use tokio_tls13::{
    ClientAuth, Identity, PeerPin, Reloadable, Roots, TicketKeys, TlsAcceptor, TlsConnector,
};

use super::{DAY, FIXTURE_TIME, fixture, fixture_roots, fixture_trust, full, leaf, trusting};

/// Tells whether a handshake resumed, or gives `None` if either end refused the other.
async fn resumed(connector: &TlsConnector, acceptor: &TlsAcceptor) -> Option<bool> {
    let (Ok(mut client), Ok(mut server)) = try_connect(connector, acceptor).await else {
        return None;
    };
    round_trip(&mut client, &mut server, 1).await;
    Some(server.info().resumed())
}

fn server(ca: &Ca, roots: impl Into<Reloadable<Roots>>) -> tokio_tls13::AcceptorBuilder {
    let builder = ours::server(ca).ticket_keys(TicketKeys::from_text("5".repeat(64)).unwrap());
    builder.client_auth(ClientAuth::Required).roots(roots)
}

#[tokio::test]
async fn a_session_resumes_only_under_the_same_trust() {
    let (ca, other) = (Ca::new(), Ca::new());
    let credential = ca.issue(leaf());
    let client = ours::client(&ca).identity(ours::identity(&credential)).build().unwrap();
    let both = |a: &Ca, b: &Ca| full(Roots::from_der([a.cert_der(), b.cert_der()]).unwrap());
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
    for (credential, roots) in [(brief, trusting(&ca)), (ca.issue(leaf()), with_crl)] {
        let (clock, identity) = (Clock::new(), ours::identity(&credential));
        let checking_client = TlsConnector::builder().roots(roots.clone());
        let pairs = [
            (checking_client, TlsAcceptor::builder().identity(identity.clone())),
            (ours::client(&ca).identity(identity), server(&ca, roots)),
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

#[tokio::test]
async fn a_change_to_any_option_ends_a_session() {
    let ca = Ca::new();
    let client = ours::client(&ca).identity(ours::identity(&ca.issue(leaf()))).build().unwrap();
    for changed in [
        ours::roots(&ca),
        trusting(&ca).allow_missing_crls(),
        trusting(&ca).with_crls(ca.crl(&[]).der()).unwrap(),
        trusting(&ca).with_pins([PeerPin::public_key_sha256([1; 32])]),
        trusting(&ca).dangerous_skip_name_check(),
        trusting(&ca).with_roots(ours::roots(&Ca::new())),
    ] {
        resumed(&client, &server(&ca, trusting(&ca)).build().unwrap()).await.unwrap();
        assert_eq!(resumed(&client, &server(&ca, changed).build().unwrap()).await, Some(false));
    }
}

/// The saved sessions hold the client's binding, and a ticket that is sealed under the server's.
#[tokio::test]
async fn sessions_that_version_0_1_stored_still_resume() {
    let now = SystemTime::UNIX_EPOCH + Duration::from_secs(FIXTURE_TIME + 60);
    let read = |name: String| std::fs::read(fixture(&name)).unwrap();
    let identity = |case| {
        let pem = read(format!("{case}.pem"));
        Identity::from_pem(&pem, &pem).unwrap()
    };
    let bundle =
        ["explicit-policy", "rsa-1024-root", "pss"].map(|case| read(format!("{case}.ca.pem")));
    let validator = X509Validator::requiring_policies(["1.3.6.1.4.1.32473.1", "1.2.3"]).unwrap();
    let clients = Roots::from_pem(bundle.concat()).unwrap().with_validator(validator).unwrap();
    let by_name = full(fixture_roots("crls").with_crl_file(fixture("version-1.crl")).unwrap());
    let by_uri = fixture_trust("uri-constraint").require_uri("spiffe://example.org/billing");

    for (saved, servers, own) in [("name", by_name, "crls"), ("uri", by_uri, "uri-constraint")] {
        let client = TlsConnector::builder().identity(identity("explicit-policy")).roots(servers);
        let client = client.dangerous_clock(move || now).build().unwrap();
        client.session_cache().unwrap().restore(&read(format!("{saved}.sessions"))).unwrap();
        let server = TlsAcceptor::builder()
            .identity(identity(own))
            .ticket_keys(TicketKeys::from_text("5".repeat(64)).unwrap())
            .client_auth(ClientAuth::Required)
            .roots(clients.clone().allow_missing_crls())
            .dangerous_clock(move || now);
        assert_eq!(resumed(&client, &server.build().unwrap()).await, Some(true), "{saved}");
    }
}
