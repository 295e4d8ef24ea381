//! Every asynchronous hook, when it answers, stalls and fails.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use std::{fmt, io};

use tls13_testkit::ours::{self, connect, error_of, identity, round_trip, try_connect};
use tls13_testkit::pki::{Ca, KeyType, Spec};
use tls13_testkit::rustls_peer::Options;
use tls13_testkit::transport::pipe;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep};
use tokio_tls13::{
    Alert, BoxError, ClientAuth, ClientHello, EarlyData, Error, Identity, IdentityResolver, Psk,
    PskLookup, ReplayCheck, ReplayStore, SessionStore, SignatureScheme, Signer, TlsAcceptor,
    TlsConnector, Verifier, VerifyRequest,
};

use crate::support::*;

#[derive(Debug)]
struct Outage;

impl fmt::Display for Outage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the service is down")
    }
}

impl std::error::Error for Outage {}

/// Any hook. It fails with [`Outage`] after `delay`.
#[derive(Clone)]
struct Broken {
    delay: Duration,
    in_flight: Arc<Mutex<Vec<Weak<()>>>>,
}

impl Broken {
    fn after(delay: Duration) -> Self {
        Self { delay, in_flight: Arc::default() }
    }

    fn calls_in_flight(&self) -> usize {
        self.in_flight.lock().unwrap().iter().map(Weak::strong_count).sum()
    }

    async fn call<T>(&self) -> Result<T, BoxError> {
        let alive = Arc::new(());
        self.in_flight.lock().unwrap().push(Arc::downgrade(&alive));
        sleep(self.delay).await;
        Err(Outage.into())
    }
}

impl IdentityResolver for Broken {
    async fn resolve(&self, _: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        self.call().await
    }
}

impl Signer for Broken {
    async fn sign(&self, _: SignatureScheme, _: &[u8]) -> Result<Vec<u8>, BoxError> {
        self.call().await
    }
}

impl Verifier for Broken {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        self.call().await
    }
}

impl PskLookup for Broken {
    async fn find(&self, _: &[u8], _: &ClientHello) -> Result<Option<Psk>, BoxError> {
        self.call().await
    }
}

impl SessionStore for Broken {
    async fn put(&self, _: &[u8], _: &[u8], _: Duration) -> Result<(), BoxError> {
        self.call().await
    }

    async fn take(&self, _: &[u8]) -> Result<Option<Vec<u8>>, BoxError> {
        self.call().await
    }
}

impl ReplayStore for Broken {
    async fn first_use(&self, _: &ReplayCheck) -> Result<bool, BoxError> {
        self.call().await
    }
}

/// A pair with one hook that its handshake cannot do without.
struct Case {
    what: &'static str,
    connector: TlsConnector,
    acceptor: TlsAcceptor,
}

impl Case {
    fn all(ca: &Ca, hook: &Broken) -> [Self; 6] {
        let signing = |own: tls13_testkit::pki::Credential| {
            Identity::with_signer(own.chain_der(), hook.clone()).unwrap()
        };
        let alice = ours::client(ca).identity(identity(&ca.client("alice")));
        let mutual = || authenticating(ca, ClientAuth::Required);
        [
            ("server resolver", ours::client(ca), ours::server(ca).identity_resolver(hook.clone())),
            (
                "server signer",
                ours::client(ca),
                TlsAcceptor::builder().identity(signing(ca.server())),
            ),
            ("server verifier", alice, mutual().verifier(hook.clone())),
            (
                "server lookup",
                ours::client(ca).psk(external_key("k").0),
                ours::server(ca).psk_lookup(hook.clone()),
            ),
            ("client signer", ours::client(ca).identity(signing(ca.client("alice"))), mutual()),
            ("client verifier", ours::client(ca).verifier(hook.clone()), ours::server(ca)),
        ]
        .map(|(what, client, server)| {
            // Only the hook's own end has a deadline.
            let deadline = |side| what.starts_with(side).then_some(10 * SECOND);
            let connector = client.handshake_timeout(deadline("client")).build().unwrap();
            let acceptor = server.handshake_timeout(deadline("server")).build().unwrap();
            Self { what, connector, acceptor }
        })
    }

    /// The error at the hook's end, and what the other end meets.
    async fn run(self) -> (Error, io::Result<u8>) {
        let (client, server) = try_connect(&self.connector, &self.acceptor).await;
        let (own, other) =
            if self.what.starts_with("client") { (client, server) } else { (server, client) };
        (error_of(own), async { other?.read_u8().await }.await)
    }
}

#[tokio::test(start_paused = true)]
async fn a_hooks_error_reaches_the_caller_with_its_type_and_the_peer_as_an_alert() {
    for case in Case::all(&Ca::new(), &Broken::after(SECOND)) {
        let what = case.what;
        let (error, other) = case.run().await;
        assert!(matches!(&error, Error::Hook(e) if e.downcast_ref::<Outage>().is_some()), "{what}");
        assert!(error.to_string().ends_with("the service is down"));
        let expected = if what.ends_with("verifier") {
            Alert::CERTIFICATE_UNKNOWN
        } else {
            Alert::INTERNAL_ERROR
        };
        assert_eq!(alert_in(other), expected, "{what}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_hook_delays_no_other_connection_and_the_deadline_cancels_it() {
    let hook = Broken::after(DAY);
    let (connector, acceptor) = ours::defaults();
    for case in Case::all(&Ca::new(), &hook) {
        let (what, start) = (case.what, Instant::now());
        let stalled = tokio::spawn(case.run());
        sleep(SECOND).await;
        visit(&connector, &acceptor).await;
        assert_eq!((hook.calls_in_flight(), start.elapsed().as_secs()), (1, 1), "{what}");
        assert!(matches!(stalled.await.unwrap().0, Error::TimedOut(_)), "{what}");
        assert_eq!((hook.calls_in_flight(), start.elapsed().as_secs()), (0, 10), "{what}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_failing_session_store_means_a_full_handshake() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).session_store(Broken::after(SECOND)).build().unwrap();
    assert!(!honours(&acceptor, &ticket_from(&acceptor).await).await);
}

#[tokio::test(start_paused = true)]
async fn a_stalled_session_store_holds_up_only_the_handshake_that_reads_it() {
    let (ca, hook, start) = (Ca::new(), Broken::after(DAY), Instant::now());
    let acceptor = ours::server(&ca).session_store(hook.clone()).build().unwrap();
    let connector = ours::client(&ca).handshake_timeout(None).build().unwrap();
    visit(&connector, &acceptor).await;
    assert_eq!(start.elapsed(), Duration::ZERO);
    sleep(SECOND).await;
    assert_eq!(hook.calls_in_flight(), 2);
    assert!(matches!(error_of(try_connect(&connector, &acceptor).await.1), Error::TimedOut(_)));
    assert_eq!(hook.calls_in_flight(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_failing_replay_store_rejects_early_data_and_a_stalled_one_is_cancelled() {
    let (ca, clock) = (Ca::new(), Clock::new());
    let connector =
        ours::client(&ca).dangerous_clock(clock.reader()).handshake_timeout(None).build().unwrap();
    let server = |hook| {
        let builder = ours::server(&ca).ticket_keys(ticket_keys(&[1])).early_data(100);
        builder.replay_store(hook).dangerous_clock(clock.reader()).build().unwrap()
    };
    let failing = server(Broken::after(SECOND));
    visit(&connector, &failing).await;
    let info = send_early(&connector, &failing).await;
    assert_eq!((info.early_data(), info.resumed()), (EarlyData::Rejected, true));

    let (hook, (near, far)) = (Broken::after(DAY), pipe());
    let stalled = server(hook.clone());
    let client = connector.connect_early("localhost", near).unwrap().finish();
    let (_, outcome) = tokio::join!(client, accept_early(&stalled, far));
    assert!(matches!(error_of(outcome), Error::TimedOut(_)));
    assert_eq!(hook.calls_in_flight(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_hooks_error_after_the_handshake_ends_the_connection_with_its_type() {
    let (ca, hook) = (Ca::new(), Broken::after(SECOND));
    let (alice, server) = (ca.client("alice"), || authenticating(&ca, ClientAuth::OnRequest));
    let signing = Identity::with_signer(alice.chain_der(), hook.clone()).unwrap();
    for (own, server, at_client) in
        [(signing, server(), true), (identity(&alice), server().verifier(hook), false)]
    {
        let connector = ours::client(&ca).identity(own).post_handshake_auth(true).build().unwrap();
        let (mut client, mut server) = connect(&connector, &server.build().unwrap()).await;
        let (read, asked) = tokio::join!(client.read_u8(), server.request_client_certificate());
        let (mut own, mut other) = (error_of(read), error_of(asked));
        if !at_client {
            (own, other) = (other, own);
        }
        assert!(matches!(&own, Error::Hook(e) if e.downcast_ref::<Outage>().is_some()), "{own}");
        assert!(matches!(other, Error::AlertReceived { .. }), "{other}");
    }
}

/// Issues a certificate for any name under `.test`, and counts its calls.
struct OnDemand(Ca, Arc<AtomicUsize>);

impl IdentityResolver for OnDemand {
    async fn resolve(&self, hello: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        self.1.fetch_add(1, Ordering::Relaxed);
        sleep(SECOND).await;
        let name = hello.server_name().filter(|name| name.ends_with(".test"));
        Ok(Vec::from_iter(name.map(|name| identity(&self.0.issue(Spec::server(&[name]))))))
    }
}

#[tokio::test(start_paused = true)]
async fn a_resolver_comes_before_the_builders_identities_and_is_not_asked_on_resumption() {
    let (ca, calls) = (Ca::new(), Arc::default());
    let resolver = || OnDemand(ca.clone(), Arc::clone(&calls));
    let acceptor = ours::server(&ca).identity_resolver(resolver()).build().unwrap();
    let connector = ours::client(&ca).build().unwrap();
    for (name, total) in [("a.test", 1), ("a.test", 1), ("localhost", 2)] {
        let [info, _] = visit_as(name, &connector, &acceptor).await;
        assert_eq!(
            (peer_name(&info).unwrap(), calls.load(Ordering::Relaxed)),
            (name.into(), total)
        );
    }
    let no_default = TlsAcceptor::builder().identity_resolver(resolver()).build().unwrap();
    assert_eq!(refusal(&connector, &no_default).await.1, Alert::UNRECOGNIZED_NAME);
}

#[tokio::test(start_paused = true)]
async fn rustls_accepts_a_remote_signers_signatures_in_both_roles() {
    let ca = Ca::new();
    for key in KeyType::CLASSICAL {
        let server = remote_identity(&ca.issue(Spec::localhost().key(key)));
        let alice = remote_identity(&ca.issue(Spec::client("alice").key(key)));
        let acceptor = TlsAcceptor::builder().identity(server).build().unwrap();
        from_rustls(&Options::new().connector(&ca), &acceptor).await;
        let theirs = Options::new().require_client(&ca).acceptor(&ca.server());
        to_rustls(&ours::client(&ca).identity(alice).build().unwrap(), &theirs).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_verifier_adds_to_the_built_in_checks_unless_it_is_the_only_one() {
    let acceptor = ours::server(&Ca::new()).build().unwrap();
    let adding = ours::client(&Ca::new()).verifier(Lenient(None)).build().unwrap();
    assert!(matches!(error_of(try_connect(&adding, &acceptor).await.0), Error::Certificate(_)));
    let alone = TlsConnector::builder().dangerous_verifier_only(Lenient(None)).build().unwrap();
    let (mut client, mut server) = connect(&alone, &acceptor).await;
    round_trip(&mut client, &mut server, 10).await;
}
