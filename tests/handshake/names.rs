//! The names that a client may dial, and what it requires of them.

use std::io;

use tls13_testkit::pki::rcgen::{GeneralSubtree, NameConstraints, SanType};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::scripted::{Extensions, body, ext};
use tls13_testkit::transport::pipe;
use tls13_testkit::{bounded, ours, rustls_peer};
use tokio_tls13::{
    Alert, CertificateError, ClientAuth, Error, Info, Reloadable, Roots, TlsAcceptor, TlsConnector,
};

use crate::support::*;

const BILLING: &str = "spiffe://example.org/billing";

/// Both ends' facts, the client's first.
async fn dial(name: &str, roots: Roots, server: &Credential) -> io::Result<[Info; 2]> {
    let connector = TlsConnector::builder().roots(roots).build()?;
    let acceptor = TlsAcceptor::builder().identity(ours::identity(server)).build()?;
    let (near, far) = pipe();
    let both = async { tokio::join!(connector.connect(name, near), acceptor.accept(far)) };
    let (client, server) = bounded(both).await;
    Ok([client?.info().clone(), server?.info().clone()])
}

fn with_uri(spec: Spec, uri: &str) -> Spec {
    spec.edit(|params| params.subject_alt_names.push(SanType::URI(uri.try_into().unwrap())))
}

#[tokio::test]
async fn names_that_resolvers_allow_are_sent_and_checked() {
    let ca = Ca::new();
    let server = ca.issue(Spec::server(&["123456789012", "web.1", "db-", "*.svc.test", "*.lan"]));
    for name in ["123456789012", "web.1", "db-", "-a.svc.test", "a-.svc.test"] {
        let [_, seen] = dial(name, ours::roots(&ca), &server).await.expect(name);
        assert_eq!(seen.server_name(), Some(name));
    }
    for name in ["123456789013", "web.2", "-db", "-a.b.svc.test", "-a.lan"] {
        let error = ours::error_of(dial(name, ours::roots(&ca), &server).await);
        assert!(matches!(error, Error::Certificate(CertificateError::WrongName { .. })), "{error}");
    }
}

#[tokio::test]
async fn an_unusual_name_evades_no_name_constraint() {
    let root = Ca::new();
    let issuer = root.issue_ca(Spec::ca("constrained").edit(|params| {
        let permitted_subtrees = vec![GeneralSubtree::DnsName("ours.test".into())];
        params.name_constraints =
            Some(NameConstraints { permitted_subtrees, excluded_subtrees: vec![] });
    }));
    for name in ["a-.theirs.test", "1234"] {
        let outcome = dial(name, ours::roots(&root), &issuer.issue(Spec::server(&[name]))).await;
        assert!(outcome.unwrap_err().to_string().contains("name constraints"));
    }
}

#[tokio::test]
async fn the_zone_of_an_address_is_neither_sent_nor_checked() {
    let ca = Ca::new();
    let server = ca.issue(Spec::server(&["fe80::1"]));
    for name in ["fe80::1%eth0", "[fe80::1%2]"] {
        let [client, seen] = dial(name, ours::roots(&ca), &server).await.unwrap();
        assert_eq!((client.server_name(), seen.server_name()), (Some("fe80::1"), None));
    }
    assert!(dial("fe80::2%eth0", ours::roots(&ca), &server).await.is_err());
}

#[tokio::test]
async fn a_uri_can_be_required_in_place_of_the_name() {
    let ca = Ca::new();
    let roots = ours::roots(&ca).require_uri(BILLING);
    let billing = ca.issue(with_uri(Spec::server(&[]), BILLING));
    let connector = TlsConnector::builder().roots(roots.clone()).build().unwrap();
    to_rustls(&connector, &rustls_peer::acceptor(&billing)).await;

    let longer = ca.issue(with_uri(Spec::localhost(), "spiffe://example.org/billing/x"));
    for (server, words) in [(longer, "billing/x"), (ca.server(), "has no URI")] {
        let error = ours::error_of(dial("localhost", roots.clone(), &server).await);
        assert!(matches!(error, Error::Certificate(CertificateError::WrongUri { .. })), "{error}");
        assert!(error.to_string().contains(words), "{error}");
    }
    let forged = Ca::new().issue(with_uri(Spec::server(&[]), BILLING));
    let error = ours::error_of(dial("localhost", roots, &forged).await);
    assert_eq!(error.alert(), Some(Alert::UNKNOWN_CA));
}

#[tokio::test]
async fn a_server_can_require_a_uri_of_its_clients() {
    let ca = Ca::new();
    let roots = ours::roots(&ca).require_uri(BILLING);
    let acceptor =
        ours::server(&ca).roots(roots).client_auth(ClientAuth::Required).build().unwrap();
    let client =
        |spec| ours::client(&ca).identity(ours::identity(&ca.issue(spec))).build().unwrap();
    visit(&client(with_uri(Spec::client("billing"), BILLING)), &acceptor).await;
    assert_eq!(refusal(&client(Spec::client("alice")), &acceptor).await.1, Alert::BAD_CERTIFICATE);
}

#[tokio::test]
async fn skipping_the_name_skips_nothing_else() {
    let ca = Ca::new();
    let roots = || ours::roots(&ca).dangerous_skip_name_check();
    dial("other.test", roots(), &ca.server()).await.unwrap();
    for (server, alert) in [
        (Ca::new().server(), Alert::UNKNOWN_CA),
        (ca.issue(Spec::localhost().expired()), Alert::CERTIFICATE_EXPIRED),
        (ca.client("alice"), Alert::UNSUPPORTED_CERTIFICATE),
    ] {
        assert_eq!(ours::error_of(dial("other.test", roots(), &server).await).alert(), Some(alert));
    }
}

#[tokio::test]
async fn a_session_resumes_only_under_the_same_check_of_names() {
    let ca = Ca::new();
    let server = ours::identity(&ca.issue(with_uri(Spec::localhost(), BILLING)));
    let acceptor = TlsAcceptor::builder().identity(server).build().unwrap();
    let roots = Reloadable::new(ours::roots(&ca));
    let connector = TlsConnector::builder().roots(roots.clone()).build().unwrap();
    let plain = || ours::roots(&ca);
    for next in [plain().dangerous_skip_name_check(), plain().require_uri(BILLING), plain()] {
        roots.set(next);
        assert!(!resumes(&connector, &acceptor).await);
        assert!(resumes(&connector, &acceptor).await);
    }
}

#[tokio::test]
async fn an_sni_that_is_no_host_name_counts_as_absent() {
    let (_, acceptor) = ours::defaults();
    let long = [b'a'; 300];
    let names: [&[u8]; 10] = [
        b"localhost:443",
        b"[::1]:443",
        b"../etc",
        b"..",
        b"a/b",
        b"a\\b",
        b"local\0host",
        b"a b",
        b"\xff",
        &long,
    ];
    for name in names {
        let edit = |extensions: &mut Extensions| {
            extensions.set(ext::SERVER_NAME, body::server_name(name));
        };
        let (_, server) = from_edited(&acceptor, |_| {}, edit).await;
        assert_eq!(server.info().server_name(), None, "{name:?}");
    }
}

#[tokio::test]
async fn sni_can_be_left_out_and_the_name_is_still_checked() {
    let ca = Ca::new();
    let connector = ours::client(&ca).send_server_name(false).build().unwrap();
    let acceptor = rustls_peer::acceptor(&ca.server());
    for is_resumed in [false, true] {
        let (client, server) = to_rustls(&connector, &acceptor).await;
        assert_eq!((client.info().resumed(), server.get_ref().1.server_name()), (is_resumed, None));
    }
    let other = ours::identity(&ca.issue(Spec::server(&["other.test"])));
    let other = TlsAcceptor::builder().identity(other).build().unwrap();
    let error = ours::error_of(ours::try_connect(&connector, &other).await.0);
    assert!(matches!(error, Error::Certificate(CertificateError::WrongName { .. })), "{error}");
}

#[tokio::test]
async fn a_name_may_be_given_as_tokio_rustls_takes_it() {
    let (connector, acceptor) = ours::defaults();
    for name in ["localhost", "127.0.0.1", "::1"] {
        let (near, far) = pipe();
        let connect = connector.connect(rustls_peer::name(name).to_str(), near);
        let both = bounded(async { tokio::try_join!(connect, acceptor.accept(far)) }).await;
        assert_eq!(both.unwrap().0.info().server_name(), Some(name));
    }
}
