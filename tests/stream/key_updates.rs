//! KeyUpdate, and the control handle. The AEAD limit is tested beside the core's sender.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use tls13_testkit::ours::round_trip;
use tls13_testkit::scripted::{Message, content};
use tls13_testkit::transport::{Direction, pipe};
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufWriter, DuplexStream, duplex};
use tokio_tls13::KeyUpdate;

use crate::support::*;

/// Makes rustls update its key, and ask for ours.
fn refresh(theirs: &mut tokio_rustls::TlsStream<DuplexStream>) {
    match theirs {
        tokio_rustls::TlsStream::Client(tls) => tls.get_mut().1.refresh_traffic_keys().unwrap(),
        tokio_rustls::TlsStream::Server(tls) => tls.get_mut().1.refresh_traffic_keys().unwrap(),
    }
}

#[tokio::test(start_paused = true)]
async fn key_updates_work_with_rustls_whoever_asks_in_both_roles() {
    for role in ROLES {
        let (mut tls, mut theirs) = Setup::new().with_rustls(role, pipe()).await;
        let control = tls.control().clone();
        let updates =
            || (control.counters().key_updates_sent, control.counters().key_updates_received);

        control.request_key_update(KeyUpdate::Ours);
        round_trip(&mut tls, &mut theirs, 100).await;
        assert_eq!(updates(), (1, 0));
        control.request_key_update(KeyUpdate::Both);
        round_trip(&mut tls, &mut theirs, 100).await;
        assert_eq!(updates(), (2, 1));
        refresh(&mut theirs);
        round_trip(&mut theirs, &mut tls, 100).await;
        assert_eq!(updates(), (3, 2));
    }
}

#[tokio::test(start_paused = true)]
async fn an_end_that_only_reads_answers_a_request() {
    for role in ROLES {
        let (near, far) = pipe();
        let (mut tls, mut peer) = Setup::new().with_peer(role, (BufWriter::new(near), far)).await;
        peer.queue(Message::KeyUpdate(1));
        peer.send_data(pattern(10)).await;
        expect_pattern(&mut tls, 10).await;
        while key_updates(&peer).is_empty() {
            peer.recv_record().await.unwrap();
        }
        assert_eq!(key_updates(&peer), [0]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_end_that_only_writes_answers_a_request() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    tls.write_all(b"1").await.unwrap();
    peer.send(Message::KeyUpdate(1)).await;
    tls.write_all(b"2").await.unwrap();
    peer.recv_data(2).await.unwrap();
    assert_eq!(key_updates(&peer), [0]);
}

#[tokio::test(start_paused = true)]
async fn many_requests_get_one_reply_ahead_of_our_next_data() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    wire.stall(Direction::Write);
    tls.write_all(b"1").await.unwrap();
    for _ in 0..100 {
        peer.queue(Message::KeyUpdate(1));
        peer.send_data("x").await;
        bounded(tls.read_u8()).await.unwrap();
    }
    wire.resume(Direction::Write);
    tls.write_all(b"2").await.unwrap();

    let before = peer.records.len();
    peer.recv_data(2).await.unwrap();
    let kinds = Vec::from_iter(peer.records[before..].iter().map(|record| record.content_type));
    assert_eq!(kinds, [content::APPLICATION_DATA, content::HANDSHAKE, content::APPLICATION_DATA]);
    assert_eq!(key_updates(&peer), [0]);
    assert!(is_quiet(&mut peer).await);
}

#[tokio::test(start_paused = true)]
async fn only_one_of_our_requests_is_outstanding() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    for is_answered in [false, false, true, false] {
        tls.control().request_key_update(KeyUpdate::Both);
        tls.write_all(b"x").await.unwrap();
        peer.recv_data(1).await.unwrap();
        if is_answered {
            peer.send(Message::KeyUpdate(0)).await;
        }
    }
    assert_eq!(key_updates(&peer), [1, 0, 0, 1]);
}

#[tokio::test(start_paused = true)]
async fn requests_on_an_idle_connection_do_not_look_like_a_flood() {
    for which in [KeyUpdate::Ours, KeyUpdate::Both] {
        let (client, server) = Setup::new().pair().await;
        let (mut client, mut server) = (client.into_background(), server.into_background());
        for _ in 0..100 {
            client.control().request_key_update(which);
            settle().await;
        }
        assert_eq!(client.control().counters().key_updates_sent, 1);
        round_trip(&mut client, &mut server, 10).await;
        assert_eq!(client.control().counters().key_updates_sent, 2);
    }
}

#[tokio::test(start_paused = true)]
async fn an_end_that_only_reads_can_have_the_peers_key_updated_again_and_again() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    for _ in 0..3 {
        tls.control().request_key_update(KeyUpdate::Both);
        assert!(stays_pending(tls.read_u8()).await);
        peer.recv_record().await.unwrap();
        peer.queue(Message::KeyUpdate(0));
        peer.send_data("x").await;
        tls.read_u8().await.unwrap();
    }
    assert_eq!(key_updates(&peer), [1, 1, 1]);
}

#[tokio::test(start_paused = true)]
async fn keys_rotate_by_bytes() {
    let setup = Setup::with(|client| client.key_update_after_bytes(1000), |server| server);
    let (mut tls, mut peer, _) = setup.watched(Role::Client).await;
    for (index, piece) in pattern(5000).chunks(250).enumerate() {
        tls.write_all(piece).await.unwrap();
        assert_eq!(peer.recv_data(250).await.unwrap(), piece);
        assert_eq!(key_updates(&peer), vec![0; index / 4]);
    }
}

#[tokio::test(start_paused = true)]
async fn keys_rotate_by_time() {
    let (start, seconds) = (SystemTime::now(), Arc::new(AtomicU64::new(0)));
    let elapsed = Arc::clone(&seconds);
    let clock = move || start + Duration::from_secs(elapsed.load(Ordering::Relaxed));
    let setup = Setup::with(
        |client| client.key_update_after_time(Duration::from_secs(60)).dangerous_clock(clock),
        |server| server,
    );
    let (mut tls, mut peer, _) = setup.watched(Role::Client).await;
    for (now, updates) in [(0, 0), (59, 0), (60, 1), (119, 1), (1000, 2)] {
        seconds.store(now, Ordering::Relaxed);
        tls.write_all(b"x").await.unwrap();
        peer.recv_data(1).await.unwrap();
        assert_eq!(key_updates(&peer).len(), updates, "after {now} s");
    }
}

#[tokio::test(start_paused = true)]
async fn ten_thousand_updates_spread_through_a_transfer_to_rustls_succeed() {
    let (mut tls, mut theirs) = Setup::new().with_rustls(Role::Client, duplex(4096)).await;
    let upload = async {
        for piece in pattern(1_000_000).chunks(100) {
            tls.control().request_key_update(KeyUpdate::Ours);
            tls.write_all(piece).await.unwrap();
        }
        tls.shutdown().await.unwrap();
    };
    tokio::join!(bounded(upload), expect_pattern_to_end(&mut theirs, 1_000_000));
    assert_eq!(tls.control().counters().key_updates_sent, 10_000);
}

#[tokio::test(start_paused = true)]
async fn ten_thousand_requests_spread_through_a_transfer_from_rustls_succeed() {
    let (mut tls, mut theirs) = Setup::new().with_rustls(Role::Server, duplex(4096)).await;
    // rustls never reads here, so our replies back up, and must not hold up our reading.
    let upload = async {
        for piece in pattern(1_000_000).chunks(100) {
            refresh(&mut theirs);
            theirs.write_all(piece).await.unwrap();
        }
        theirs.shutdown().await.unwrap();
    };
    tokio::join!(bounded(upload), expect_pattern_to_end(&mut tls, 1_000_000));
    assert_eq!(tls.control().counters().key_updates_received, 10_000);
}

#[tokio::test(start_paused = true)]
async fn the_control_handle_reaches_a_stream_that_hyper_owns() {
    let (tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let control = tls.control().clone();
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(tls)).await.unwrap();
    let connection = tokio::spawn(connection);
    settle().await;
    control.clone().request_key_update(KeyUpdate::Both);
    assert_eq!(peer.recv_message().await.unwrap(), Message::KeyUpdate(1));

    let response = sender.send_request(hyper::Request::new(Full::new(Bytes::new())));
    peer.recv_record().await.unwrap();
    let head = b"HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n";
    peer.queue(Message::KeyUpdate(0));
    peer.send_data([&head[..], &pattern(100)].concat()).await;
    assert_pattern(0, &bounded(response).await.unwrap().collect().await.unwrap().to_bytes());

    drop(sender);
    bounded(connection).await.unwrap().unwrap();
    assert!(wire.is_dropped(), "the handle must not keep the transport open");
    let counters = control.counters();
    assert_eq!((counters.key_updates_sent, counters.key_updates_received), (1, 1));
    assert_eq!(counters.bytes_sent as usize, peer.data.len());
    assert_eq!(counters.bytes_received as usize, head.len() + 100);
}

#[tokio::test(start_paused = true)]
async fn exporters_agree_with_the_peer_across_key_updates() {
    let (mut tls, peer, _) = Setup::new().watched(Role::Client).await;
    tls.control().request_key_update(KeyUpdate::Ours);
    tls.write_all(b"x").await.unwrap();
    let mut material = [0; 40];
    tls.export_keying_material(b"label", b"context", &mut material).unwrap();
    assert_eq!(material[..], peer.export("label", b"context", 40));
}
