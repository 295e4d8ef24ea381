//! Which signatures are remembered, and what is still refused when all of a peer's are.

use std::time::SystemTime;

use tls13_testkit::logs::Warnings;
use tls13_testkit::ours::{self, error_of};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::scripted::{Message, Peer, alert, kind};
use tls13_testkit::transport::pipe;
use tokio_tls13::{
    BoxError, CertificateError, ClientAuth, Error, Reloadable, Roots, TlsAcceptor, TlsConnector,
    Verifier, VerifyRequest,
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
        let client = TlsConnector::builder().identity(ours::identity(&leaf));
        let server = TlsAcceptor::builder().identity(ours::identity(&leaf)).tickets(0);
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
        ours::roots(&warm.root).with_crls(crls.map(|crl| crl.to_vec()).concat()).unwrap()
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

/// How many signatures in certificates and CRLs were checked during one handshake for `name`.
async fn checks(connector: &TlsConnector, acceptor: &TlsAcceptor, name: &str) -> usize {
    let (log, (near, far)) = (Warnings::down_to(tracing::Level::DEBUG), pipe());
    _ = tokio::join!(connector.connect(name, near), acceptor.accept(far));
    let text = log.take();
    let counts = text.lines().filter(|line| line.contains("checked the peer's chain"));
    let count = |line: &str| line.rsplit_once('=').map(|(_, n)| n.to_owned()).unwrap();
    counts.map(|line| count(line).trim_start_matches("\x1b[0m").parse::<usize>().unwrap()).sum()
}

fn presenting(leaf: &Credential) -> TlsAcceptor {
    TlsAcceptor::builder().identity(ours::identity(leaf)).tickets(0).build().unwrap()
}

#[tokio::test]
async fn a_client_remembers_a_chain_only_for_its_leaf_and_its_name() {
    let root = Ca::new();
    let middle = root.intermediate();
    let [first, second] = [(); 2].map(|()| presenting(&middle.issue(Spec::server(&["*.a.test"]))));
    let connector = ours::client(&root).build().unwrap();
    for (server, name, expected) in [
        (&first, "x.a.test", 2),
        (&first, "x.a.test", 0),
        (&first, "y.a.test", 2),
        (&second, "x.a.test", 2),
        (&first, "x.a.test", 0),
    ] {
        assert_eq!(checks(&connector, server, name).await, expected, "{name}");
    }
}

#[tokio::test]
async fn a_refusal_takes_as_many_checks_whether_or_not_the_issuer_was_met() {
    let root = Ca::new();
    let (middle, impostor) = (root.issue_ca(Spec::ca("Middle")), Ca::root(Spec::ca("Middle")));
    let forged = impostor.server();
    let chain = vec![forged.cert_der(), middle.cert_der()];
    let stranger = tokio_tls13::Identity::from_der(chain, forged.key_der()).unwrap();
    let stranger = TlsAcceptor::builder().identity(stranger).build().unwrap();

    let connector = ours::client(&root).signature_cache(1).build().unwrap();
    let known = presenting(&middle.server());
    assert_eq!(checks(&connector, &stranger, "localhost").await, 2);
    assert_eq!(checks(&connector, &known, "localhost").await, 2);
    assert_eq!(checks(&connector, &stranger, "localhost").await, 2);
    // The refused peer has displaced nothing.
    assert_eq!(checks(&connector, &known, "localhost").await, 0);
}

#[tokio::test]
async fn a_server_remembers_each_clients_chain_and_crls_for_that_client_alone() {
    let (root, own) = (Ca::new(), Ca::new());
    let middle = root.intermediate();
    let crls = root.crl(&[]).pem() + &middle.crl(&[]).pem();
    let server = ours::server(&own).roots(ours::roots(&root).with_crls(crls).unwrap());
    let acceptor = server.client_auth(ClientAuth::Required).tickets(0).build().unwrap();
    let [alice, bob] = ["alice", "bob"].map(|name| {
        let client = TlsConnector::builder().identity(ours::identity(&middle.client(name)));
        client.dangerous_verifier_only(Anyone).build().unwrap()
    });
    // The root's CRL was checked when it was loaded, and the intermediate's makes the third check.
    for (client, expected) in [(&alice, 3), (&bob, 3), (&alice, 0), (&bob, 0)] {
        assert_eq!(checks(client, &acceptor, "localhost").await, expected);
    }
}

struct Anyone;

impl Verifier for Anyone {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Ok(())
    }
}

#[tokio::test]
async fn a_client_without_resumption_or_a_cache_remembers_nothing() {
    let root = Ca::new();
    let middle = root.intermediate();
    let roots = ours::roots(&root).with_crls(middle.crl(&[]).der()).unwrap().allow_missing_crls();
    let (client, server) =
        (|| TlsConnector::builder().roots(roots.clone()), presenting(&middle.server()));
    for client in [client().resumption(false), client().signature_cache(0)] {
        let connector = client.build().unwrap();
        for _ in 0..2 {
            assert_eq!(checks(&connector, &server, "localhost").await, 3);
        }
    }
}

#[tokio::test]
async fn accepted_peers_cannot_grow_the_cache() {
    let root = Ca::new();
    let connector = ours::client(&root).signature_cache(2).build().unwrap();
    let servers: Vec<_> = (0..8).map(|_| presenting(&root.server())).collect();
    for server in servers.iter().chain(&servers[..1]) {
        assert_eq!(checks(&connector, server, "localhost").await, 1);
    }
}

struct OwnRoots(Roots);

impl Verifier for OwnRoots {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        Ok(self.0.verify(request)?)
    }
}

#[tokio::test]
async fn a_verifier_that_calls_roots_uses_the_cache_too() {
    let root = Ca::new();
    let client = TlsConnector::builder().dangerous_verifier_only(OwnRoots(ours::roots(&root)));
    let (connector, server) = (client.build().unwrap(), presenting(&root.server()));
    for expected in [1, 0] {
        assert_eq!(checks(&connector, &server, "localhost").await, expected);
    }
}

#[tokio::test]
async fn only_the_crls_that_cover_or_list_a_certificate_have_their_signatures_checked() {
    let root = Ca::new();
    let middle = root.intermediate();
    let uri = |part: usize| format!("http://crl.test/{part}");
    let [good, misfiled] = [(); 2].map(|()| {
        let point = rcgen::CrlDistributionPoint { uris: vec![uri(17)] };
        middle.issue(Spec::localhost().edit(|params| params.crl_distribution_points = vec![point]))
    });
    let parts = (0..32).map(|part| {
        middle.crl_at(&uri(part), &Vec::from_iter((part == 3).then(|| misfiled.serial()))).pem()
    });
    let roots = ours::roots(&root).with_crls(root.crl(&[]).pem() + &parts.collect::<String>());
    let connector = TlsConnector::builder().roots(roots.unwrap()).build().unwrap();
    assert_eq!(checks(&connector, &presenting(&good), "localhost").await, 3);
    ours::connect(&connector, &presenting(&good)).await;
    let error = error_of(ours::try_connect(&connector, &presenting(&misfiled)).await.0);
    assert!(matches!(error, Error::Certificate(CertificateError::Revoked { .. })), "{error}");
}
