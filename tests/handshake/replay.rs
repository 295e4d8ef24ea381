//! A ClientHello yields its early data at most once.

use std::time::Duration;

use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tls13_testkit::transport::pipe;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::{
    AcceptorBuilder, BoxError, CipherSuite, ClientHello, Psk, PskLookup, TlsAcceptor, TlsConnector,
};

use crate::support::*;

/// A client that holds eight tickets, and its server, on one clock.
struct Scene {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
    clock: Clock,
}

impl Scene {
    async fn new(change: impl FnOnce(AcceptorBuilder) -> AcceptorBuilder) -> Self {
        let (ca, clock) = (Ca::new(), Clock::new());
        let server = ours::server(&ca).early_data(100).tickets(8).dangerous_clock(clock.reader());
        let acceptor = change(server).build().unwrap();
        let connector = ours::client(&ca).dangerous_clock(clock.reader()).build().unwrap();
        visit(&connector, &acceptor).await;
        Self { connector, acceptor, clock }
    }

    async fn takes_a_new_hello(&self) -> bool {
        yields(&self.acceptor, &first_flight(&self.connector).await).await
    }
}

/// A ClientHello and its early data, as an eavesdropper records them.
async fn first_flight(connector: &TlsConnector) -> Vec<u8> {
    let (near, mut far) = pipe();
    let mut early = connector.connect_early("localhost", near).unwrap();
    assert_eq!(early.write_early_data(b"pay").await.unwrap(), 3);
    early.flush().await.unwrap();
    drop(early);
    let mut flight = Vec::new();
    far.read_to_end(&mut flight).await.unwrap();
    flight
}

/// Whether `flight` gets its early data to the application. If not, the handshake must go on.
async fn yields(acceptor: &TlsAcceptor, flight: &[u8]) -> bool {
    let (mut near, far) = pipe();
    near.write_all(flight).await.unwrap();
    let Ok(accepted) = tokio::time::timeout(SECOND, acceptor.accept_early(far)).await else {
        assert_eq!(near.read_u8().await.unwrap(), 22, "a handshake record");
        return false;
    };
    let mut early = accepted.unwrap();
    assert_eq!(early.read_early_data(&mut [0; 9]).await.unwrap(), 3);
    true
}

#[tokio::test(start_paused = true)]
async fn a_replayed_hello_is_refused_at_any_later_time() {
    let scene = Scene::new(|server| server).await;
    let flight = first_flight(&scene.connector).await;
    let (first, second) =
        tokio::join!(yields(&scene.acceptor, &flight), yields(&scene.acceptor, &flight));
    assert!(first != second);
    for _ in 0..25 {
        assert!(!yields(&scene.acceptor.clone(), &flight).await);
        scene.clock.advance(SECOND);
    }
    assert!(scene.takes_a_new_hello().await);
}

#[tokio::test(start_paused = true)]
async fn a_hello_is_fresh_within_the_window_on_either_side() {
    let tick = Duration::from_millis(1);
    for window in [None, Some(2 * SECOND)] {
        let scene = Scene::new(|s| window.into_iter().fold(s, |s, w| s.early_data_window(w))).await;
        let window = window.unwrap_or(10 * SECOND);
        for shift in [Clock::advance, Clock::step_back] {
            for (offset, fresh) in [(window + tick, false), (window, true)] {
                scene.clock.advance(HOUR);
                let flight = first_flight(&scene.connector).await;
                shift(&scene.clock, offset);
                assert_eq!(yields(&scene.acceptor, &flight).await, fresh, "{offset:?}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_store_refuses_until_its_entries_expire() {
    let scene = Scene::new(|server| server.replay_capacity(2)).await;
    for taken in [true, true, false] {
        assert_eq!(scene.takes_a_new_hello().await, taken);
    }
    scene.clock.advance(10 * SECOND);
    assert!(!scene.takes_a_new_hello().await);
    scene.clock.advance(SECOND);
    assert!(scene.takes_a_new_hello().await);
}

#[tokio::test(start_paused = true)]
async fn a_clock_that_steps_back_revives_no_hello() {
    let scene = Scene::new(|server| server).await;
    let flight = first_flight(&scene.connector).await;
    assert!(yields(&scene.acceptor, &flight).await);
    scene.clock.advance(HOUR);
    assert!(scene.takes_a_new_hello().await, "which makes the store forget the first");
    scene.clock.step_back(HOUR);
    assert!(!yields(&scene.acceptor, &flight).await);
}

#[tokio::test(start_paused = true)]
async fn an_external_keys_hello_is_taken_once_by_a_lasting_store() {
    let (clock, store) = (Clock::new(), ReplayLog::default());
    let server = || {
        let builder = TlsAcceptor::builder().psk(early_key()).early_data(100);
        builder.replay_store(store.clone()).dangerous_clock(clock.reader()).build().unwrap()
    };
    let connector = TlsConnector::builder().psk(early_key()).build().unwrap();
    let flight = first_flight(&connector).await;
    assert!(yields(&server(), &flight).await);
    clock.advance(100 * DAY);
    assert!(yields(&server(), &first_flight(&connector).await).await);
    assert!(!yields(&server(), &flight).await);
    assert_eq!(store.0.lock().unwrap()[0].expires(), None);
}

#[tokio::test(start_paused = true)]
async fn servers_that_share_a_store_take_a_hello_once_between_them() {
    let store = ReplayLog::default();
    let share = |s: AcceptorBuilder| s.ticket_keys(ticket_keys(&[1])).replay_store(store.clone());
    let scene = Scene::new(share).await;
    let other = share(ours::server(&Ca::new())).early_data(100);
    let other = other.dangerous_clock(scene.clock.reader()).build().unwrap();
    scene.clock.advance(HOUR);
    let flight = first_flight(&scene.connector).await;
    scene.clock.advance(3 * SECOND);
    assert!(yields(&other, &flight).await);
    assert!(!yields(&scene.acceptor, &flight).await);

    let check = store.0.lock().unwrap()[0].clone();
    assert_eq!(check.window(), Some(10 * SECOND));
    assert_eq!(check.earliest_use(), scene.clock.now() - 13 * SECOND);
    assert_eq!(check.expires(), Some(scene.clock.now() + Duration::from_millis(7001)));
}

/// A key as a program makes it at each start, with the current time for when it was issued.
fn early_key() -> Psk {
    let (key, now) = (external_key("device").0, std::time::SystemTime::now());
    key.with_early_data(100, CipherSuite::Aes128GcmSha256, None, now).unwrap()
}

struct EarlyKeys;

impl PskLookup for EarlyKeys {
    async fn find(&self, _: &[u8], _: &ClientHello) -> Result<Option<Psk>, BoxError> {
        Ok(Some(early_key()))
    }
}

#[tokio::test(start_paused = true)]
async fn the_built_in_store_takes_no_external_keys_hello_since_a_restart_would_forget_it() {
    let flight = first_flight(&TlsConnector::builder().psk(early_key()).build().unwrap()).await;
    let server = || TlsAcceptor::builder().early_data(100);
    let mut taken = 0;
    for _restart in 0..2 {
        taken += u8::from(yields(&server().psk_lookup(EarlyKeys).build().unwrap(), &flight).await);
    }
    assert_eq!(taken, 0);
    let error = server().psk(early_key()).build().unwrap_err();
    assert!(error.to_string().contains("needs a `replay_store`"), "{error}");
}
