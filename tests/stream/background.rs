//! A stream that a task serves while nobody polls it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Poll;
use std::time::Duration;

use tls13_testkit::ours::{error_of, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::scripted::{Message, alert};
use tls13_testkit::transport::{Direction, pipe};
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, duplex};
use tokio::runtime::Handle;
use tokio_tls13::{Alert, BoxError, Identity, SignatureScheme, Signer};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn it_collects_tickets_while_idle() {
    let setup = Setup::new();
    let (tls, _server) = setup.with_rustls(Role::Client, pipe()).await;
    let tls = tls.into_background();
    settle().await;
    assert_eq!(tls.control().counters().tickets_received, 2);
    assert!(setup.with_rustls(Role::Client, pipe()).await.0.info().resumed());
}

#[tokio::test(start_paused = true)]
async fn it_answers_key_updates_while_idle_before_and_after_use() {
    let (tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    let mut tls = tls.into_background();
    // The last size fills the buffer, so that the task has to stop and be brought back.
    for len in [0, 10, 200_000] {
        pattern(len).chunks(10_000).for_each(|piece| peer.queue(Message::data(piece)));
        peer.flush().await;
        settle().await;
        expect_pattern(&mut tls, len).await;
        peer.send(Message::KeyUpdate(1)).await;
        assert_eq!(peer.recv_message().await.unwrap(), Message::KeyUpdate(0));
    }
}

#[tokio::test(start_paused = true)]
async fn it_notices_any_end_while_idle_and_keeps_the_data_before_it() {
    for end in [Some(alert::CLOSE_NOTIFY), Some(alert::INTERNAL_ERROR), None] {
        let (tls, mut peer, _) = Setup::new().watched(Role::Client).await;
        let mut tls = tls.into_background();
        peer.send_data("last words").await;
        settle().await;
        assert!(!tls.is_closed());
        match end {
            Some(alert) => peer.send(Message::alert(alert)).await,
            None => peer.io.shutdown().await.unwrap(),
        }
        settle().await;
        assert!(tls.is_closed());
        let mut data = Vec::new();
        assert_eq!(tls.read_to_end(&mut data).await.is_ok(), end == Some(alert::CLOSE_NOTIFY));
        assert_eq!(data, b"last words");
    }
}

#[tokio::test(start_paused = true)]
async fn it_sends_the_alert_for_a_bad_record_while_idle() {
    let (tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    let mut tls = tls.into_background();
    peer.send(Message::KeyUpdate(2)).await;
    assert_eq!(peer.expect_alert().await, alert::ILLEGAL_PARAMETER);
    assert_eq!(error_of(tls.write(b"x").await).alert(), Some(Alert::ILLEGAL_PARAMETER));
}

#[tokio::test(start_paused = true)]
async fn it_sends_what_a_write_left_behind() {
    let (tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let mut tls = tls.into_background();
    wire.stall(Direction::Write);
    tls.write_all(&pattern(5000)).await.unwrap();
    settle().await;
    wire.resume(Direction::Write);
    assert_pattern(0, &peer.recv_data(5000).await.unwrap());
}

#[tokio::test(start_paused = true)]
async fn its_task_ends_with_the_stream() {
    let (tls, _peer, wire) = Setup::new().watched(Role::Client).await;
    let tasks = || Handle::current().metrics().num_alive_tasks();
    let tls = tls.into_background();
    let _handle_outlives_it = tls.control().clone();
    settle().await;
    assert_eq!(tasks(), 1);
    drop(tls);
    assert!(wire.is_dropped());
    settle().await;
    assert_eq!(tasks(), 0);
}

#[tokio::test(start_paused = true)]
async fn it_has_the_same_io_traits() {
    let (tls, mut theirs) = Setup::new().with_rustls(Role::Server, duplex(4096)).await;
    let mut tls = tls.into_background();
    round_trip(&mut tls, &mut theirs, 300_000).await;
    theirs.write_all(b"one\ntwo").await.unwrap();
    theirs.shutdown().await.unwrap();
    let (mut line, mut rest) = (String::new(), [0; 3]);
    bounded(tls.read_line(&mut line)).await.unwrap();
    bounded(tls.read_exact(&mut rest)).await.unwrap();
    assert_eq!((&*line, &rest), ("one\n", b"two"));
    tls.close_gracefully(Duration::from_secs(1)).await.unwrap();
    expect_pattern_to_end(&mut theirs, 0).await;
}

#[derive(Default)]
struct NeverSigns {
    polls: Arc<AtomicUsize>,
}

impl Signer for NeverSigns {
    async fn sign(&self, _: SignatureScheme, _: &[u8]) -> Result<Vec<u8>, BoxError> {
        std::future::poll_fn(|_| {
            self.polls.fetch_add(1, Ordering::Relaxed);
            Poll::Pending
        })
        .await
    }
}

#[tokio::test(start_paused = true)]
async fn its_task_sleeps_when_the_connection_fails_while_a_signer_is_at_work() {
    let signer = NeverSigns::default();
    let polls = Arc::clone(&signer.polls);
    let identity = Identity::with_signer(Ca::new().client("a").chain_der(), signer).unwrap();
    let setup = Setup::with(|it| it.identity(identity).post_handshake_auth(true), |it| it);
    let (tls, mut peer, _) = setup.watched(Role::Client).await;
    let tls = tls.into_background();
    peer.send(peer.make_certificate_request()).await;
    settle().await;
    peer.send(Message::alert(alert::INTERNAL_ERROR)).await;
    for _ in 0..100 {
        tokio::task::yield_now().await;
    }
    assert!(tls.is_closed());
    assert!((1..10).contains(&polls.load(Ordering::Relaxed)), "{polls:?} polls");
}

#[test]
fn it_is_served_on_a_runtime_without_a_timer_after_a_handshake_on_another() {
    let runtime = || tokio::runtime::Builder::new_current_thread();
    let (connector, acceptor) = tls13_testkit::ours::defaults();
    let handshake = tls13_testkit::ours::connect(&connector, &acceptor);
    let (client, server) = runtime().enable_time().build().unwrap().block_on(handshake);
    runtime().build().unwrap().block_on(async {
        let client = client.into_background();
        let turns = async || {
            for _ in 0..10 {
                tokio::task::yield_now().await;
            }
        };
        turns().await;
        assert!(!client.is_closed());
        drop(server);
        turns().await;
        assert!(client.is_closed());
    });
}
