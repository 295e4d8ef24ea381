//! Thousands of clients at once, against a listener.
//!
//! The clock is paused and the transports are in memory, so no result depends on the machine. The
//! handshakes use a pre-shared key alone, which keeps them cheap.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use tls13_testkit::bounded;
use tls13_testkit::loopback::Reports;
use tls13_testkit::memory::{self, Door};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, advance, sleep, sleep_until, timeout};
use tokio_tls13::{
    BoxError, ClientHello, Error, HashAlgorithm, ListenerBuilder, ListenerError, Psk, PskLookup,
    PskMode, Stage, TlsAcceptor, TlsConnector, TlsListener,
};

const SECOND: Duration = Duration::from_secs(1);

fn key(identity: &[u8]) -> Psk {
    Psk::new(identity, [7; 32], HashAlgorithm::Sha256).unwrap()
}

/// The key's identity makes the ClientHello `padding` bytes longer.
fn connector(padding: usize) -> TlsConnector {
    let tls = TlsConnector::builder().psk(key(&vec![b'x'; 1 + padding]));
    tls.psk_modes([PskMode::DangerousWithoutKeyExchange]).build().unwrap()
}

/// Counts the ClientHellos that the server has paid to answer.
struct Answers(Arc<AtomicU32>);

impl PskLookup for Answers {
    async fn find(&self, identity: &[u8], _: &ClientHello) -> Result<Option<Psk>, BoxError> {
        self.0.fetch_add(1, Relaxed);
        Ok(Some(key(identity)))
    }
}

#[derive(Clone)]
struct Scene {
    door: Door,
    tls: TlsConnector,
    answers: Arc<AtomicU32>,
    admitted: Arc<AtomicU32>,
}

impl Scene {
    fn new() -> (Self, Reports) {
        Self::with(|defaults| defaults)
    }

    /// Starts an echo server.
    fn with(options: impl FnOnce(ListenerBuilder) -> ListenerBuilder) -> (Self, Reports) {
        let (answers, admitted) = <(Arc<AtomicU32>, Arc<AtomicU32>)>::default();
        let server = TlsAcceptor::builder().psk_lookup(Answers(Arc::clone(&answers)));
        let acceptor = server.psk_modes([PskMode::DangerousWithoutKeyExchange]).build().unwrap();
        let (mut listener, door, reports) = memory::listen(options(TlsListener::builder(acceptor)));
        let count = Arc::clone(&admitted);
        tokio::spawn(async move {
            while let Some((connection, _)) = listener.accept().await {
                count.fetch_add(1, Relaxed);
                let (mut reader, mut writer) = tokio::io::split(connection);
                tokio::spawn(async move { tokio::io::copy(&mut reader, &mut writer).await });
            }
        });
        (Self { door, tls: connector(0), answers, admitted }, reports)
    }

    fn padded(&self, padding: usize) -> Self {
        Self { tls: connector(padding), ..self.clone() }
    }

    /// Opens `count` connections that send a whole ClientHello and nothing more.
    async fn stall(&self, count: usize) -> Vec<DuplexStream> {
        let (hello, mut stalled) = (self.first_flight().await, Vec::new());
        for _ in 0..count {
            let mut io = self.door.dial().await;
            io.write_all(&hello).await.unwrap();
            stalled.push(io);
        }
        stalled
    }

    /// Arrives at `time`, and sends its Finished `round_trip` after the server has answered.
    async fn visit(self, time: Instant, round_trip: Duration) -> io::Result<()> {
        sleep_until(time).await;
        let (reader, mut writer) = tokio::io::split(self.door.dial().await);
        let (near, far) = tokio::io::duplex(4096);
        let (mut far_reader, mut far_writer) = tokio::io::split(far);
        let link = async {
            let mut reader = BufReader::new(reader);
            let downstream = async {
                reader.fill_buf().await?;
                sleep(round_trip).await;
                tokio::io::copy(&mut reader, &mut far_writer).await?;
                far_writer.shutdown().await
            };
            tokio::try_join!(downstream, tokio::io::copy(&mut far_reader, &mut writer))?;
            Err(io::ErrorKind::BrokenPipe.into())
        };
        let client = async {
            let mut tls = self.tls.connect("localhost", near).await?;
            tls.write_u8(1).await?;
            tls.read_u8().await.map(drop)
        };
        tokio::select! { outcome = client => outcome, failure = link => failure }
    }

    async fn first_flight(&self) -> Vec<u8> {
        let (near, mut far) = tokio::io::duplex(1 << 17);
        self.tls.connect_early("localhost", near).unwrap().flush().await.unwrap();
        tls13_testkit::loopback::until_closed(&mut far).await
    }
}

/// Gives the number of clients that were served.
async fn burst(scene: &Scene, clients: u32, spread: Duration, round_trip: Duration) -> u32 {
    let start = Instant::now();
    let visit = |index| scene.clone().visit(start + spread * index / clients, round_trip);
    let outcomes = JoinSet::from_iter((0..clients).map(visit)).join_all().await;
    outcomes.iter().map(|outcome| u32::from(outcome.is_ok())).sum()
}

async fn all_get_in(clients: u32, spread: Duration, round_trip: Duration) {
    let (scene, reports) = Scene::new();
    assert_eq!(burst(&scene, clients, spread, round_trip).await, clients);
    assert_eq!([&scene.answers, &scene.admitted].map(|count| count.load(Relaxed)), [clients; 2]);
    assert!(reports.is_empty());
}

#[tokio::test(start_paused = true)]
async fn five_thousand_slow_clients_in_a_second_all_succeed_at_the_first_attempt() {
    all_get_in(5000, SECOND, SECOND / 5).await;
}

#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn with_few_descriptors_honest_clients_queue_and_do_not_evict_each_other() {
    crate::descriptors::with_limit(1024, all_get_in(2000, Duration::ZERO, SECOND / 2)).await;
}

#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn a_few_silent_clients_cost_a_later_burst_nothing() {
    crate::descriptors::with_limit(1024, async {
        let ((scene, _reports), mut silent) = (Scene::new(), Vec::new());
        for _ in 0..40 {
            silent.push(scene.door.dial().await);
        }
        sleep(SECOND * 3 / 2).await;
        assert_eq!(burst(&scene, 2000, SECOND, SECOND * 2 / 5).await, 2000);
    })
    .await;
}

#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn an_ordinary_client_is_served_behind_thousands_of_silent_or_stalled_ones() {
    // With few descriptors, they are many times more than the listener will hold.
    crate::descriptors::with_limit(1024, async {
        for (is_silent, limit) in [(true, SECOND * 11 / 10), (false, SECOND * 10)] {
            let (scene, mut reports) = Scene::new();
            let sent = if is_silent { Vec::new() } else { scene.first_flight().await };
            let (mut others, start) = (Vec::new(), Instant::now());
            for _ in 0..2000 {
                let mut io = scene.door.dial().await;
                io.write_all(&sent).await.unwrap();
                others.push(io);
            }
            bounded(scene.visit(start, Duration::ZERO)).await.unwrap();
            assert!(start.elapsed() < limit, "{:?}", start.elapsed());
            assert!(matches!(reports.recv().await, Some(ListenerError::Evicted { .. })));
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn honest_clients_with_large_hellos_wait_for_memory() {
    for (clients, padding) in [(4000, 9000), (1000, 16_300)] {
        let (scene, reports) = Scene::new();
        let served = burst(&scene.padded(padding), clients, SECOND / 2, SECOND * 2 / 5).await;
        assert_eq!((served, reports.len()), (clients, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn stalled_clients_give_up_their_memory_once_they_are_overdue() {
    let (scene, reports) = Scene::new();
    let _stalled = (scene.padded(9000).stall(2730).await, scene.padded(4500).stall(2).await);
    let large = scene.padded(4500);
    let honest = tokio::spawn(async move { burst(&large, 20, SECOND, SECOND / 100).await });
    sleep(SECOND * 14 / 10).await;
    assert!(reports.is_empty(), "a young handshake was evicted");
    assert_eq!(honest.await.unwrap(), 20);
}

#[tokio::test(start_paused = true)]
async fn clients_that_leave_after_their_answer_take_no_place() {
    let (scene, _reports) = Scene::with(|listener| listener.max_connections(10));
    for mut io in scene.stall(500).await {
        tokio::spawn(async move {
            _ = io.read_u8().await;
            sleep(SECOND * 14 / 10).await;
        });
    }
    timeout(SECOND, scene.visit(Instant::now(), Duration::ZERO)).await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn while_places_are_free_the_wait_to_be_answered_has_a_deadline() {
    let (scene, mut reports) = Scene::with(|listener| listener.max_connections(10_000));
    let _stalled = tokio::task::unconstrained(scene.stall(200)).await;
    // Each turn of the runtime takes a second, so most clients are not answered in time.
    for _ in 0..60 {
        advance(SECOND).await;
    }
    assert!(std::iter::from_fn(|| reports.try_recv().ok()).any(|report| matches!(
        report,
        ListenerError::Handshake { error, .. }
            if matches!(Error::find(&error), Some(Error::TimedOut(Stage::Queued)))
    )));
}

#[tokio::test(start_paused = true)]
async fn clients_that_wait_for_a_place_are_served_in_order_of_arrival() {
    let (scene, reports) = Scene::with(|listener| listener.max_connections(1));
    let mut waiting = Vec::new();
    for _ in 0..3 {
        waiting.push(scene.door.dial().await);
    }
    let open = scene.door.connect(&scene.tls, "localhost").await.unwrap();
    let (served, mut order) = tokio::sync::mpsc::unbounded_channel();
    let tls = TlsConnector::builder().psk(key(b"x")).handshake_timeout(None);
    let tls = tls.psk_modes([PskMode::DangerousWithoutKeyExchange]).build().unwrap();
    for (index, io) in waiting.into_iter().enumerate() {
        sleep(SECOND).await;
        let (connecting, served) = (tls.connect("localhost", io), served.clone());
        tokio::spawn(async move { connecting.await.map(|_| served.send(index)) });
    }
    // This outlasts the deadline of a handshake.
    sleep(SECOND * 25).await;
    drop(open);
    assert_eq!(bounded(order.recv()).await, Some(0));
    assert!(reports.is_empty());
}

#[tokio::test(start_paused = true)]
async fn an_established_connection_waits_for_a_few_handshakes_and_not_for_the_storm() {
    let (scene, _reports) = Scene::new();
    let mut established = scene.door.connect(&scene.tls, "localhost").await.unwrap();
    let (hello, mut others) = (scene.first_flight().await, Vec::new());
    for _ in 0..1000 {
        others.push(scene.door.dial().await);
    }
    // All are accepted first, so that their ClientHellos become readable at the same moment.
    sleep(SECOND / 10).await;
    for io in &mut others {
        tokio::task::unconstrained(io.write_all(&hello)).await.unwrap();
    }
    let mut longest_wait = 0;
    while let before @ ..=1000 = scene.answers.load(Relaxed) {
        established.write_u8(1).await.unwrap();
        bounded(established.read_u8()).await.unwrap();
        tokio::task::yield_now().await;
        longest_wait = longest_wait.max(scene.answers.load(Relaxed) - before);
    }
    assert!(longest_wait <= 32, "a round trip waited for {longest_wait} handshakes");
}

#[tokio::test(start_paused = true)]
async fn however_long_a_turn_takes_the_next_accepts_a_bounded_share() {
    let ((scene, _reports), mut others) = (Scene::new(), Vec::new());
    for _ in 0..500 {
        others.push(tokio::task::unconstrained(scene.door.dial()).await);
    }
    let mut largest_share = 0;
    while let before @ 1.. = scene.door.queued() {
        advance(SECOND).await;
        largest_share = largest_share.max(before - scene.door.queued());
    }
    assert!(largest_share <= 300, "{largest_share} clients in one turn");
}

#[tokio::test(start_paused = true)]
async fn under_overload_handshakes_complete_at_the_full_rate() {
    overload(3).await;
}

#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn under_overload_that_fills_the_listener_handshakes_complete_at_the_full_rate() {
    crate::descriptors::with_limit(1024, overload(6)).await;
}

/// Offers `factor` times what the server can answer, from clients that wait for 2 s.
async fn overload(factor: u32) {
    // Each answer moves the clock on by 25 ms, so the server can do 40 in a second.
    const CAPACITY: u32 = 40;
    let ((scene, _reports), start) = (Scene::new(), Instant::now());
    let mut clients = JoinSet::new();
    for index in 0..factor * CAPACITY * 12 {
        let (scene, time) = (scene.clone(), start + SECOND * index / (factor * CAPACITY));
        clients.spawn(async move {
            sleep_until(time).await;
            timeout(2 * SECOND, scene.visit(time, SECOND / 5)).await
        });
    }
    let mut charged = 0;
    let mut admitted_by = async |seconds: u32| {
        while start.elapsed() < SECOND * seconds {
            let answers = scene.answers.load(Relaxed);
            advance((SECOND * (answers - charged) / CAPACITY).max(SECOND / 1000)).await;
            charged = answers;
        }
        scene.admitted.load(Relaxed)
    };
    // By then, a queue that was served in order would hold only clients that have given up.
    let before = admitted_by(6).await;
    let rate = (admitted_by(12).await - before) / 6;
    assert!((CAPACITY * 4 / 5..=CAPACITY + 2).contains(&rate), "{rate} in a second");
}
