//! Client certificates in the handshake.

use tls13_testkit::ours::{self, identity};
use tls13_testkit::pki::{Ca, ExtendedKeyUsagePurpose, KeyType, Spec};
use tls13_testkit::rustls_peer::Options;
use tls13_testkit::scripted::{Message, body, ext, kind, scheme};
use tokio_tls13::{Alert, CertificateError, ClientAuth, Error, Negotiable, TlsConnector};

use crate::support::*;

/// id-ce-extKeyUsage, and a list of id-kp-codeSigning.
const PURPOSES: [u8; 5] = [6, 3, 0x55, 0x1d, 0x25];
const CODE_SIGNING: [u8; 12] = [0x30, 10, 6, 8, 0x2b, 6, 1, 5, 5, 7, 3, 3];

fn code_signing_filter() -> Vec<u8> {
    body::vector(2, &[body::vector(1, &PURPOSES), body::vector(2, &CODE_SIGNING)].concat())
}

#[tokio::test(start_paused = true)]
async fn every_key_type_authenticates_both_ends_and_resumes_with_rustls() {
    for key in KeyType::CLASSICAL.into_iter().chain(KeyType::ML_DSA) {
        let ca = Ca::root(Spec::ca("root").key(key));
        let (server, alice) =
            (ca.issue(Spec::localhost().key(key)), ca.issue(Spec::client("alice").key(key)));
        let connector = ours::client(&ca).identity(identity(&alice)).build().unwrap();
        let acceptor = tokio_tls13::TlsAcceptor::builder().identity(identity(&server));
        let acceptor =
            acceptor.roots(ours::roots(&ca)).client_auth(ClientAuth::Required).build().unwrap();
        let their_server = Options::new().require_client(&ca).acceptor(&server);
        let their_client = Options::new().identity(&alice).connector(&ca);
        for resumed in [false, true] {
            let (client, theirs) = to_rustls(&connector, &their_server).await;
            assert_eq!(theirs.get_ref().1.peer_certificates().unwrap(), alice.chain_der());
            assert_eq!(client.info().resumed(), resumed, "{key:?}");
            let (_, server) = from_rustls(&their_client, &acceptor).await;
            assert_eq!(peer_name(server.info()).unwrap(), "alice");
            assert_eq!(server.info().resumed(), resumed, "{key:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_may_decline_an_optional_request() {
    let ca = Ca::new();
    let acceptor = authenticating(&ca, ClientAuth::Optional).build().unwrap();
    let (_, server) = from_rustls(&Options::new().connector(&ca), &acceptor).await;
    assert!(server.info().peer_certificates().is_none());

    let theirs = Options::new().request_client(&ca).acceptor(&ca.server());
    let stranger = identity(&Ca::new().client("stranger"));
    for builder in [ours::client(&ca), ours::client(&ca).identity(stranger)] {
        let (_, server) = to_rustls(&builder.build().unwrap(), &theirs).await;
        assert!(server.get_ref().1.peer_certificates().is_none());
    }
}

#[tokio::test(start_paused = true)]
async fn a_missing_certificate_is_refused_when_required() {
    let ca = Ca::new();
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    let (error, alert) = refusal(&ours::client(&ca).build().unwrap(), &acceptor).await;
    assert!(matches!(error, Error::Negotiation(e) if e.subject() == Negotiable::ClientCertificate));
    assert_eq!(alert, Alert::CERTIFICATE_REQUIRED);
}

#[tokio::test(start_paused = true)]
async fn a_bad_certificate_is_refused_even_when_optional() {
    let ca = Ca::new();
    let builder = authenticating(&ca, ClientAuth::Optional).send_certificate_authorities(false);
    let acceptor = builder.build().unwrap();
    let refuse = async |credential| {
        let connector = ours::client(&ca).identity(identity(&credential)).build().unwrap();
        match refusal(&connector, &acceptor).await {
            (Error::Certificate(error), alert) => (error, alert),
            other => panic!("{other:?}"),
        }
    };
    let stranger = refuse(Ca::new().client("stranger")).await;
    assert!(matches!(stranger, (CertificateError::UnknownIssuer { .. }, Alert::UNKNOWN_CA)));
    let expired = refuse(ca.issue(Spec::client("old").expired())).await;
    assert!(matches!(expired, (CertificateError::Expired { .. }, Alert::CERTIFICATE_EXPIRED)));
    assert!(matches!(refuse(ca.server()).await.0, CertificateError::WrongPurpose { .. }));
}

#[tokio::test(start_paused = true)]
async fn the_request_names_our_roots_and_filters() {
    let ca = Ca::new();
    let builder = authenticating(&ca, ClientAuth::Optional).oid_filter(PURPOSES, CODE_SIGNING);
    let (peer, _) = from_scripted(&builder.build().unwrap(), |_| {}).await;
    let request = peer.their_extensions(kind::CERTIFICATE_REQUEST);
    let names = body::authorities(&[ca.subject_der()]);
    assert_eq!(request.get(ext::CERTIFICATE_AUTHORITIES).unwrap(), names);
    assert_eq!(request.get(ext::OID_FILTERS).unwrap(), code_signing_filter());
}

/// The certificate with which `connector` answers a request that has this extension.
async fn answer(connector: &TlsConnector, ca: &Ca, extension: u16, body: &[u8]) -> Option<Vec<u8>> {
    let edit = |message: &mut Message| {
        if message.is(kind::CERTIFICATE_REQUEST) {
            message.extensions().set(extension, body);
        }
    };
    let (_, peer) =
        to_edited(connector, &ca.server(), |s| s.request_certificate = true, edit).await;
    peer.their_certificate().unwrap().entries.first().map(|(der, _)| der.clone())
}

#[tokio::test(start_paused = true)]
async fn the_client_picks_by_algorithms_authorities_and_filters_or_declines() {
    use ExtendedKeyUsagePurpose::{ClientAuth, CodeSigning};
    let (ca, edwards_ca) = (Ca::new(), Ca::root(Spec::ca("Edwards").key(KeyType::Ed25519)));
    let credentials = [
        ca.client("first"),
        ca.issue(Spec::client("p384").key(KeyType::P384)),
        edwards_ca.intermediate().client("far"),
        edwards_ca.client("near"),
        ca.issue(Spec::client("coder").purposes(&[ClientAuth, CodeSigning])),
    ];
    let identities = Vec::from_iter(credentials.iter().map(identity));
    let connector = ours::client(&ca).identities(identities).build().unwrap();
    for (extension, body, expected) in [
        (ext::GREASE, vec![], Some(0)),
        (ext::SIGNATURE_ALGORITHMS, body::numbers(&[scheme::ECDSA_P384]), Some(1)),
        (ext::SIGNATURE_ALGORITHMS, body::numbers(&[scheme::ED25519]), None),
        (ext::CERTIFICATE_AUTHORITIES, body::authorities(&[edwards_ca.subject_der()]), Some(2)),
        (ext::CERTIFICATE_AUTHORITIES, body::authorities(&[Ca::new().subject_der()]), None),
        (ext::SIGNATURE_ALGORITHMS_CERT, body::numbers(&[scheme::ED25519]), Some(3)),
        (ext::OID_FILTERS, code_signing_filter(), Some(4)),
    ] {
        let expected = expected.map(|index: usize| credentials[index].cert_der().to_vec());
        assert!(
            answer(&connector, &ca, extension, &body).await == expected,
            "{extension} {body:?}"
        );
    }
    let plain = ours::client(&ca).identity(identity(&credentials[0])).build().unwrap();
    assert_eq!(answer(&plain, &ca, ext::OID_FILTERS, &code_signing_filter()).await, None);
}
