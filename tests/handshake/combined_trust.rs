//! Roots that are combined, and builder calls that are repeated, lose nothing.

use std::time::SystemTime;

use tls13_testkit::ours::{self, identity, roots};
use tls13_testkit::pki::rcgen::SanType;
use tls13_testkit::pki::{Ca, Credential, Spec};
use tokio_tls13::{
    BoxError, ClientAuth, ClientHello, ConnectorBuilder, Identity, IdentityResolver, PeerPin,
    Reloadable, Roots, TlsAcceptor, TlsConnector, Verifier, VerifyRequest,
};

use crate::support::*;

const ACCEPTED: &str = "accepted";

async fn verdict(client: ConnectorBuilder, server: &Credential) -> String {
    let acceptor = TlsAcceptor::builder().identity(identity(server)).build().unwrap();
    let outcome = ours::try_connect(&client.build().unwrap(), &acceptor).await.0;
    outcome.map_or_else(|error| error.to_string(), |_| ACCEPTED.into())
}

/// Combines `a` and `b` in each order and in each way, and expects these words of each server.
async fn assert_verdicts(a: Roots, b: Roots, expected: &[(&Credential, &str)]) {
    let client = TlsConnector::builder;
    for (server, words) in expected {
        for (a, b) in [(&a, &b), (&b, &a)] {
            for client in [
                client().roots(a.clone().with_roots(b.clone())),
                client().roots(a.clone()).roots(Reloadable::new(b.clone())),
            ] {
                let verdict = verdict(client, server).await;
                assert!(verdict.contains(words), "{words}: {verdict}");
            }
        }
    }
}

#[tokio::test]
async fn one_sides_crls_are_required_of_that_side_alone() {
    let (public, company) = (Ca::new(), Ca::new());
    let revoked = company.server();
    let strict = roots(&company).with_crls(company.crl(&[revoked.serial()]).der()).unwrap();
    let uncovered = company.intermediate().server();
    let expected = [
        (&public.server(), ACCEPTED),
        (&company.server(), ACCEPTED),
        (&revoked, "has been revoked"),
        (&uncovered, "no CRL covers"),
        (&Ca::new().server(), "unknown issuer"),
    ];
    assert_verdicts(roots(&public), strict.clone(), &expected).await;
    assert_verdicts(roots(&public).allow_missing_crls(), strict.clone(), &expected).await;
    // A system's store often holds the company's root too.
    let both = Roots::from_der([public.cert_der(), company.cert_der()]).unwrap();
    assert_verdicts(both, strict, &expected).await;
}

#[tokio::test]
async fn a_crl_on_one_side_binds_the_other_sides_authorities_and_pins() {
    let (ca, other) = (Ca::new(), Ca::new());
    let server = ca.server();
    let holding = |crl: tls13_testkit::pki::Crl| roots(&other).with_crls(crl.der()).unwrap();
    let pin = Roots::pinned([PeerPin::certificate(server.cert_der()).unwrap()]);
    for trusting in [roots(&ca), pin] {
        let revoking = holding(ca.crl(&[server.serial()]));
        assert_verdicts(trusting, revoking, &[(&server, "has been revoked")]).await;
    }
    let stale = holding(ca.crl_until(&[], SystemTime::now() - DAY));
    assert_verdicts(roots(&ca), stale, &[(&server, "expired on")]).await;
}

#[tokio::test]
async fn each_side_keeps_its_pins_and_its_rule_for_names() {
    let (public, mesh, uri) = (Ca::new(), Ca::new(), "spiffe://example.org/billing");
    let by_uri = Spec::server(&["other.test"])
        .edit(|params| params.subject_alt_names.push(SanType::URI(uri.try_into().unwrap())));
    let pinned = Credential::self_signed(Spec::localhost());
    let pins = [PeerPin::certificate(pinned.cert_der()).unwrap()];
    let expected = [
        (&pinned, ACCEPTED),
        (&public.server(), ACCEPTED),
        (&mesh.issue(by_uri.clone()), ACCEPTED),
        (&public.issue(by_uri), "not valid for the name"),
        (&mesh.server(), "lacks the required URI"),
    ];
    assert_verdicts(roots(&public).with_pins(pins), roots(&mesh).require_uri(uri), &expected).await;
}

#[tokio::test]
async fn a_server_names_the_authorities_of_all_its_roots_and_follows_each_reload() {
    let (ca, other) = (Ca::new(), Ca::new());
    let live = Reloadable::new(roots(&other));
    let acceptor = authenticating(&ca, ClientAuth::Required).roots(live.clone()).build().unwrap();
    let client = |issuer: &Ca| ours::client(&ca).identity(identity(&issuer.client("alice")));
    let [first, second] = [&ca, &other].map(|issuer| client(issuer).build().unwrap());
    for connector in [&first, &second] {
        visit(connector, &acceptor).await;
        assert!(resumes(connector, &acceptor).await);
    }
    live.set(roots(&Ca::new()));
    visit(&first, &acceptor).await;
    assert!(ours::try_connect(&second, &acceptor).await.1.is_err());
}

struct Refusing(&'static str);

impl Verifier for Refusing {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Err(self.0.into())
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_must_pass_every_verifier_in_order() {
    let ca = Ca::new();
    let client = || ours::client(&ca);
    for (client, words) in [
        (client().verifier(Lenient(None)).verifier(Lenient(Some("a"))), ACCEPTED),
        (client().verifier(Lenient(None)).verifier(Refusing("second")), "second"),
        (client().verifier(Refusing("first")).verifier(Lenient(None)), "first"),
        (client().verifier(Refusing("first")).verifier(Refusing("second")), "first"),
    ] {
        let verdict = verdict(client, &ca.server()).await;
        assert!(verdict.ends_with(words), "{verdict}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_is_bound_to_the_scope_of_every_verifier() {
    let ca = Ca::new();
    let connector = ours::client(&ca).identity(identity(&ca.client("alice"))).build().unwrap();
    for (scopes, is_resumed) in
        [(["a", "b"], false), (["a", "b"], true), (["a", "c"], false), (["d", "c"], false)]
    {
        let server = authenticating(&ca, ClientAuth::Required).ticket_keys(ticket_keys(&[1]));
        let server = scopes.iter().fold(server, |server, s| server.verifier(Lenient(Some(s))));
        assert_eq!(resumes(&connector, &server.build().unwrap()).await, is_resumed);
    }
}

#[tokio::test]
async fn identities_add_up_in_the_order_of_the_calls() {
    let ca = Ca::new();
    let named = |names: &[&str]| identity(&ca.issue(Spec::server(names)));
    let live = Reloadable::new(vec![named(&["b.test"])]);
    let server = TlsAcceptor::builder().identity(named(&["127.0.0.1"])).identities(live.clone());
    let server = server.identities(vec![named(&["c.test"])]).identity(named(&["d.test"]));
    let (connector, acceptor) = (ours::client(&ca).build().unwrap(), server.build().unwrap());
    live.set(vec![named(&["e.test"])]);
    // An address is not sent as SNI, so it gets the first identity.
    for name in ["127.0.0.1", "c.test", "d.test", "e.test"] {
        visit_as(name, &connector, &acceptor).await;
    }
}

struct Nobody;

impl IdentityResolver for Nobody {
    async fn resolve(&self, _: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        Ok(Vec::new())
    }
}

#[test]
fn a_second_resolver_is_an_error() {
    let server = TlsAcceptor::builder().identity_resolver(Nobody).identity_resolver(Nobody);
    let error = server.build().unwrap_err().to_string();
    assert!(error.contains("only one `identity_resolver`"), "{error}");
}
