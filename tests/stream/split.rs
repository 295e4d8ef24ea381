//! Reading and writing from two tasks.

use std::sync::{Arc, Mutex, mpsc};
use std::time::SystemTime;

use tls13_testkit::ours::{connect_over, error_of, round_trip};
use tls13_testkit::scripted::{Message, alert};
use tls13_testkit::transport::{Direction, pipe, tcp_pair};
use tls13_testkit::{PATIENCE, bounded, pattern};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, duplex, split};
use tokio::task::JoinSet;
use tokio_tls13::{Control, Error, KeyUpdate, ReuniteError};

use crate::support::*;

const VOLUME: usize = 4_000_000;

/// Gives each half a task. With a `control`, every write comes with a key update.
fn saturate(
    tasks: &mut JoinSet<()>,
    (mut read, mut write): (
        impl AsyncRead + Unpin + Send + 'static,
        impl AsyncWrite + Unpin + Send + 'static,
    ),
    control: Option<Control>,
) {
    tasks.spawn(async move { expect_pattern_to_end(&mut read, VOLUME).await });
    tasks.spawn(async move {
        for piece in pattern(VOLUME).chunks(20_000) {
            control.iter().for_each(|control| control.request_key_update(KeyUpdate::Both));
            write.write_all(piece).await.unwrap();
        }
        write.shutdown().await.unwrap();
    });
}

async fn finish(tasks: JoinSet<()>, control: Control) {
    bounded(tasks.join_all()).await;
    let counters = control.counters();
    assert!(counters.key_updates_sent >= 200 && counters.key_updates_received > 0, "{counters:?}");
}

#[tokio::test(start_paused = true)]
async fn tokio_split_saturated_both_ways_with_key_updates_loses_no_wake_up() {
    for role in ROLES {
        let (tls, theirs) = Setup::new().with_rustls(role, duplex(3000)).await;
        let (mut tasks, control) = (JoinSet::new(), tls.control().clone());
        saturate(&mut tasks, split(tls), Some(control.clone()));
        saturate(&mut tasks, split(theirs), None);
        finish(tasks, control).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn both_kinds_of_halves_saturate_tcp_from_many_threads() {
    let setup = Setup::new();
    let (client, server) = connect_over(&setup.connector, &setup.acceptor, tcp_pair().await).await;
    let (mut tasks, control) = (JoinSet::new(), client.control().clone());
    let server_control = server.control().clone();
    saturate(&mut tasks, client.into_split(), Some(control.clone()));
    saturate(&mut tasks, split(server), Some(server_control));
    finish(tasks, control).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn owned_halves_saturate_a_small_pipe_to_rustls_from_many_threads() {
    let (tls, theirs) = Setup::new().with_rustls(Role::Server, duplex(3000)).await;
    let (mut tasks, control) = (JoinSet::new(), tls.control().clone());
    saturate(&mut tasks, tls.into_split(), Some(control.clone()));
    saturate(&mut tasks, split(theirs), None);
    finish(tasks, control).await;
}

/// The sender reads the clock in the midst of sealing, so a clock that blocks holds it there.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn one_half_decrypts_while_the_other_is_in_the_midst_of_encrypting() {
    let trap = Arc::new(Mutex::new(None::<Box<dyn FnOnce() + Send>>));
    let armed = Arc::clone(&trap);
    let clock = move || {
        let sprung = armed.lock().unwrap().take();
        sprung.into_iter().for_each(|hold| hold());
        SystemTime::now()
    };
    let setup =
        Setup::with(|it| it.dangerous_clock(clock).key_update_after_time(PATIENCE), |it| it);
    let (tls, mut peer) = setup.with_peer(Role::Client, tcp_pair().await).await;
    let (mut read, mut write) = tls.into_split();

    let (entered, is_sealing) = tokio::sync::oneshot::channel();
    let (release, released) = mpsc::channel();
    *trap.lock().unwrap() = Some(Box::new(move || {
        entered.send(()).unwrap();
        released.recv_timeout(PATIENCE).expect("the read waited for the write")
    }));
    let runtime = tokio::runtime::Handle::current();
    let writer = std::thread::spawn(move || runtime.block_on(write.write_all(b"late")));
    bounded(is_sealing).await.unwrap();
    peer.send_data(pattern(10_000)).await;
    expect_pattern(&mut read, 10_000).await;

    release.send(()).unwrap();
    assert_eq!(peer.recv_data(4).await.unwrap(), b"late");
    writer.join().unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn halves_reunite_with_what_they_held_but_not_with_strangers() {
    let setup = Setup::new();
    let (tls, mut theirs) = setup.with_rustls(Role::Client, pipe()).await;
    let (mut read, write) = tls.into_split();
    theirs.write_all(&[7, 8]).await.unwrap();
    assert_eq!(read.read_u8().await.unwrap(), 7);

    let (_, stranger) = setup.pair().await.0.into_split();
    let ReuniteError(read, _) = read.reunite(stranger).unwrap_err();
    let mut tls = read.reunite(write).unwrap();
    assert_eq!(tls.read_u8().await.unwrap(), 8);
    round_trip(&mut tls, &mut theirs, 1000).await;
}

#[tokio::test(start_paused = true)]
async fn a_half_left_alone_does_the_others_background_work() {
    let setup = Setup::new();
    let (tls, mut peer, _) = setup.watched(Role::Client).await;
    let (mut read, _) = tls.into_split();
    peer.send(Message::KeyUpdate(1)).await;
    assert!(stays_pending(read.read_u8()).await);
    assert_eq!(peer.recv_message().await.unwrap(), Message::KeyUpdate(0));

    let (tls, mut peer, _) = setup.watched(Role::Client).await;
    let (_, mut write) = tls.into_split();
    peer.send_ticket().await;
    write.write_all(b"x").await.unwrap();
    assert_eq!(write.control().counters().tickets_received, 1);
}

#[tokio::test(start_paused = true)]
async fn a_waiting_reader_sends_what_another_tasks_write_left_behind() {
    let (tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let (mut read, mut write) = split(tls);
    let reader = tokio::spawn(async move { read.read_u8().await.unwrap() });
    settle().await;
    wire.stall(Direction::Write);
    write.write_all(b"request").await.unwrap();
    wire.resume(Direction::Write);
    peer.recv_data(7).await.unwrap();
    peer.send_data([1]).await;
    assert_eq!(bounded(reader).await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_alert_wakes_both_waiting_halves() {
    let (tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let (mut read, mut write) = tls.into_split();
    wire.stall(Direction::Write);
    let mut tasks = JoinSet::new();
    tasks.spawn(async move { error_of(read.read_u8().await) });
    tasks.spawn(async move { error_of(write.write_all(&pattern(1 << 20)).await) });
    settle().await;
    peer.send(Message::alert(alert::INTERNAL_ERROR)).await;
    let errors = bounded(tasks.join_all()).await;
    assert!(matches!(errors[..], [Error::AlertReceived { .. }, Error::AlertReceived { .. }]));
}
