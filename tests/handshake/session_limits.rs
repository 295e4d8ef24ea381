//! A session must not resume where a full handshake would fail.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tls13_testkit::ours;
use tls13_testkit::pki::{Ca, Credential, Spec};
use tokio_tls13::{
    Alert, BoxError, CertificateError, ClientAuth, Error, Reloadable, Roots, TlsAcceptor,
    TlsConnector, Verifier, VerifyRequest,
};

use crate::support::*;

/// Two pairs: in the first the client verifies against `roots`, and in the second the server.
fn both_roles(clock: &Clock, issuer: &Ca, roots: &Roots) -> [(TlsConnector, TlsAcceptor); 2] {
    let other = Ca::new();
    let identity = |credential: Credential| ours::identity(&credential);
    let verifying_client = TlsConnector::builder().roots(roots.clone());
    let verifying_server =
        ours::server(&other).roots(roots.clone()).client_auth(ClientAuth::Required);
    [
        (verifying_client, TlsAcceptor::builder().identity(identity(issuer.server()))),
        (ours::client(&other).identity(identity(issuer.client("alice"))), verifying_server),
    ]
    .map(|(client, server)| {
        let (client, server) =
            (client.dangerous_clock(clock.reader()), server.dangerous_clock(clock.reader()));
        (client.build().unwrap(), server.build().unwrap())
    })
}

async fn failure(connector: &TlsConnector, acceptor: &TlsAcceptor) -> Error {
    let is_alert = |error: &_| matches!(Error::find(error), Some(Error::AlertReceived { .. }));
    match ours::try_connect(connector, acceptor).await {
        (Err(client), server) if is_alert(&client) => ours::error_of(server),
        (Ok(_), server) => ours::error_of(server),
        (client, _) => ours::error_of(client),
    }
}

/// Sessions resume until an hour from now, and then give way to a full handshake, which fails.
async fn errors_after_an_hour(clock: &Clock, issuer: &Ca, roots: &Roots) -> Vec<Error> {
    let mut errors = Vec::new();
    for (connector, acceptor) in both_roles(clock, issuer, roots) {
        assert!(!resumes(&connector, &acceptor).await);
        clock.advance(HOUR - 5 * SECOND);
        assert!(resumes(&connector, &acceptor).await);
        clock.advance(7 * SECOND);
        errors.push(failure(&connector, &acceptor).await);
        clock.step_back(HOUR + 2 * SECOND);
    }
    errors
}

#[tokio::test]
async fn no_session_outlives_an_intermediate() {
    let (clock, root) = (Clock::new(), Ca::new());
    let issuer = root.issue_ca(Spec::ca("brief").valid(clock.now() - DAY, clock.now() + HOUR));
    for error in errors_after_an_hour(&clock, &issuer, &ours::roots(&root)).await {
        assert!(matches!(error, Error::Certificate(CertificateError::Expired { .. })), "{error}");
    }
}

#[tokio::test]
async fn no_session_outlives_a_crl_of_its_chain() {
    let (clock, root) = (Clock::new(), Ca::new());
    let issuer = root.intermediate();
    for (brief, lasting) in [(&root, &issuer), (&issuer, &root)] {
        let crls = [brief.crl_until(&[], clock.now() + HOUR).der(), lasting.crl(&[]).der()];
        let roots = ours::roots(&root).with_crls(crls.map(|crl| crl.to_vec()).concat()).unwrap();
        for error in errors_after_an_hour(&clock, &issuer, &roots).await {
            let is_expected =
                matches!(error, Error::Certificate(CertificateError::ExpiredCrl { .. }));
            assert!(is_expected, "{error}");
        }
    }
}

#[tokio::test]
async fn the_crl_of_another_authority_ends_no_session() {
    let (clock, root) = (Clock::new(), Ca::new());
    let crls = [root.crl(&[]).der(), Ca::new().crl_until(&[], clock.now() + HOUR).der()];
    let roots = ours::roots(&root).with_crls(crls.map(|crl| crl.to_vec()).concat()).unwrap();
    for (connector, acceptor) in both_roles(&clock, &root, &roots) {
        visit(&connector, &acceptor).await;
        clock.advance(2 * HOUR);
        assert!(resumes(&connector, &acceptor).await);
    }
}

#[derive(Clone, Default)]
struct DenyList(Arc<AtomicBool>);

impl Verifier for DenyList {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        if self.0.load(Ordering::Relaxed) { Err("denied".into()) } else { Ok(()) }
    }

    fn session_scope(&self) -> Option<Vec<u8>> {
        Some(vec![self.0.load(Ordering::Relaxed).into()])
    }
}

/// Two pairs: in the first the client asks `verifier`, and in the second the server.
fn asking(verifier: impl Verifier + Clone, clock: &Clock) -> [(TlsConnector, TlsAcceptor); 2] {
    let ca = Ca::new();
    let alice = ours::client(&ca).identity(ours::identity(&ca.client("alice")));
    [
        (ours::client(&ca).verifier(verifier.clone()), ours::server(&ca)),
        (alice, authenticating(&ca, ClientAuth::Required).verifier(verifier)),
    ]
    .map(|(client, server)| {
        let (client, server) =
            (client.dangerous_clock(clock.reader()), server.dangerous_clock(clock.reader()));
        (client.build().unwrap(), server.build().unwrap())
    })
}

#[tokio::test]
async fn a_verifier_whose_scope_changes_is_asked_again() {
    let list = DenyList::default();
    for (connector, acceptor) in asking(list.clone(), &Clock::new()) {
        list.0.store(false, Ordering::Relaxed);
        visit(&connector, &acceptor).await;
        assert!(resumes(&connector, &acceptor).await);
        list.0.store(true, Ordering::Relaxed);
        assert!(failure(&connector, &acceptor).await.to_string().contains("denied"));
    }
}

/// A verifier with no scope.
#[derive(Clone)]
struct Judge<F>(F);

impl<F: Fn(&VerifyRequest) -> Result<(), BoxError> + Send + Sync + 'static> Verifier for Judge<F> {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        self.0(request)
    }
}

type Verdict = fn(&VerifyRequest) -> Result<(), BoxError>;

#[tokio::test]
async fn a_reloadable_verifiers_replacement_judges_its_sessions() {
    let verifier = Reloadable::new(Judge::<Verdict>(|_| Ok(())));
    for (connector, acceptor) in asking(verifier.clone(), &Clock::new()) {
        verifier.set(Judge(|_| Ok(())));
        visit(&connector, &acceptor).await;
        assert!(resumes(&connector, &acceptor).await);
        verifier.set(Judge(|_| Err("denied".into())));
        assert!(failure(&connector, &acceptor).await.to_string().contains("denied"));
    }
}

/// It refuses under the scope `[1]`, unless that scope is lifted just as it is asked.
#[derive(Clone)]
struct LiftedMeanwhile(DenyList);

impl Verifier for LiftedMeanwhile {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        self.0.0.store(false, Ordering::Relaxed);
        self.0.verify(request).await
    }

    fn session_scope(&self) -> Option<Vec<u8>> {
        self.0.session_scope()
    }
}

#[tokio::test]
async fn a_verdict_reached_while_the_scope_changed_leaves_no_session() {
    let list = DenyList::default();
    for (connector, acceptor) in asking(LiftedMeanwhile(list.clone()), &Clock::new()) {
        for _ in 0..2 {
            list.0.store(true, Ordering::Relaxed);
            assert!(!resumes(&connector, &acceptor).await);
        }
    }
}

#[tokio::test]
async fn a_verifier_can_limit_its_sessions() {
    let clock = Clock::new();
    let for_an_hour = Judge::<Verdict>(|request| {
        request.limit_sessions(request.time() + HOUR);
        request.limit_sessions(request.time() + DAY);
        Ok(())
    });
    for (connector, acceptor) in asking(for_an_hour, &clock) {
        visit(&connector, &acceptor).await;
        clock.advance(HOUR - 5 * SECOND);
        assert!(resumes(&connector, &acceptor).await);
        clock.advance(5 * SECOND);
        assert!(!resumes(&connector, &acceptor).await);
    }
}

#[derive(Debug)]
struct Explained(Alert);

impl std::fmt::Display for Explained {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a message of the verifier's own")
    }
}

impl std::error::Error for Explained {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.0)
    }
}

#[tokio::test]
async fn an_alert_among_the_sources_of_a_verifiers_error_is_sent() {
    let verifier = Judge::<Verdict>(|_| Err(Explained(Alert::ACCESS_DENIED).into()));
    let [_, (connector, acceptor)] = asking(verifier, &Clock::new());
    assert_eq!(refusal(&connector, &acceptor).await.1, Alert::ACCESS_DENIED);
}
