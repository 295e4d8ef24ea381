//! What is still refused when every signature in a peer's chain has been verified before.

use std::time::SystemTime;

use tls13_testkit::ours::{self, error_of};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::scripted::{Message, Peer, alert, kind};
use tls13_testkit::transport::pipe;
use tokio_tls13::{
    CertificateError, ClientAuth, Error, Reloadable, Roots, TlsAcceptor, TlsConnector,
};

use crate::support::*;

/// Two ends, each of which has accepted `leaf` from the other. It is valid for a day.
struct Warm {
    root: Ca,
    middle: Ca,
    leaf: Credential,
    roots: Reloadable<Roots>,
    clock: Clock,
    connector: TlsConnector,
    acceptor: TlsAcceptor,
}

impl Warm {
    async fn new() -> Self {
        let (root, clock, now) = (Ca::new(), Clock::new(), SystemTime::now());
        let (middle, roots) = (root.intermediate(), Reloadable::new(ours::roots(&root)));
        let leaf = middle.issue(Spec::localhost().purposes(&[]).valid(now - DAY, now + DAY));
        let client = TlsConnector::builder().identity(ours::identity(&leaf)).resumption(false);
        let server = TlsAcceptor::builder().identity(ours::identity(&leaf));
        let server = server.client_auth(ClientAuth::Required);
        let connector =
            client.roots(roots.clone()).dangerous_clock(clock.reader()).build().unwrap();
        let acceptor = server.roots(roots.clone()).dangerous_clock(clock.reader()).build().unwrap();
        visit(&connector, &acceptor).await;
        Self { root, middle, leaf, roots, clock, connector, acceptor }
    }

    /// The alert and the error with which our client refuses `leaf` as `name`.
    async fn client_refusal(&self, name: &str, edit: fn(&mut Message)) -> (u8, Error) {
        let (near, far) = pipe();
        let mut peer = Peer::server(far, &self.leaf);
        let (alert, outcome) =
            tokio::join!(peer.alert_for(edit), self.connector.connect(name, near));
        (alert, error_of(outcome))
    }

    /// The same for our client and then for our server.
    async fn refusals(&self, edit: fn(&mut Message)) -> [(u8, Error); 2] {
        let (near, far) = pipe();
        let mut peer = Peer::client(near).with(|s| s.identity = Some(self.leaf.clone()));
        let (alert, outcome) = tokio::join!(peer.alert_for(edit), self.acceptor.accept(far));
        [self.client_refusal("localhost", edit).await, (alert, error_of(outcome))]
    }
}

#[tokio::test]
async fn a_chain_that_has_since_expired_is_refused() {
    let warm = Warm::new().await;
    warm.clock.advance(2 * DAY);
    for (alert, error) in warm.refusals(|_| {}).await {
        assert!(matches!(error, Error::Certificate(CertificateError::Expired { .. })), "{error}");
        assert_eq!(alert, alert::CERTIFICATE_EXPIRED);
    }
}

#[tokio::test]
async fn a_leaf_or_an_intermediate_that_has_since_been_revoked_is_refused() {
    let warm = Warm::new().await;
    let with_crls = |by_root: &[_], by_middle: &[_]| {
        let crls = [warm.root.crl(by_root).der(), warm.middle.crl(by_middle).der()];
        ours::roots(&warm.root).with_der_crls(crls).unwrap()
    };
    for roots in [with_crls(&[], &[warm.leaf.serial()]), with_crls(&[warm.middle.serial()], &[])] {
        warm.roots.set(with_crls(&[], &[]));
        visit(&warm.connector, &warm.acceptor).await;
        warm.roots.set(roots);
        for (alert, error) in warm.refusals(|_| {}).await {
            assert!(
                matches!(error, Error::Certificate(CertificateError::Revoked { .. })),
                "{error}"
            );
            assert_eq!(alert, alert::CERTIFICATE_REVOKED);
        }
    }
}

#[tokio::test]
async fn a_chain_whose_root_is_no_longer_trusted_is_refused() {
    let warm = Warm::new().await;
    warm.roots.set(ours::roots(&Ca::new()));
    for (alert, error) in warm.refusals(|_| {}).await {
        assert!(
            matches!(error, Error::Certificate(CertificateError::UnknownIssuer { .. })),
            "{error}"
        );
        assert_eq!(alert, alert::UNKNOWN_CA);
    }
}

#[tokio::test]
async fn a_chain_under_another_name_is_refused() {
    let (alert, error) = Warm::new().await.client_refusal("other.test", |_| {}).await;
    assert!(matches!(error, Error::Certificate(CertificateError::WrongName { .. })), "{error}");
    assert_eq!(alert, alert::BAD_CERTIFICATE);
}

#[tokio::test]
async fn a_peer_must_prove_its_key_each_time() {
    let forge = |message: &mut Message| {
        if message.is(kind::CERTIFICATE_VERIFY) {
            message.edit_body(|body| *body.last_mut().unwrap() ^= 1);
        }
    };
    for (alert, error) in Warm::new().await.refusals(forge).await {
        assert_eq!(alert, alert::DECRYPT_ERROR, "{error}");
    }
}
