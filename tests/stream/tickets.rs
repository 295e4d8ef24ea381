//! Tickets move without the application's help, and never get in its way.

use tls13_testkit::scripted::{Message, kind};
use tls13_testkit::transport::{Direction, pipe, tap, tcp_pair};
use tls13_testkit::{bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use crate::support::*;

const UPLOAD: usize = 3_000_000;

#[tokio::test(start_paused = true)]
async fn a_client_that_only_writes_flushes_or_shuts_down_collects_tickets() {
    for call in ["write", "flush", "shutdown"] {
        let setup = Setup::new();
        let (mut tls, _server) = setup.with_rustls(Role::Client, pipe()).await;
        match call {
            "write" => tls.write_all(b"x").await.unwrap(),
            "flush" => tls.flush().await.unwrap(),
            _ => tls.shutdown().await.unwrap(),
        }
        assert_eq!(tls.control().counters().tickets_received, 2, "{call}");
        let (again, _server) = setup.with_rustls(Role::Client, pipe()).await;
        assert!(again.info().resumed(), "{call}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_blocked_writer_takes_the_tickets_that_block_the_server() {
    let (setup, (near, far)) = (Setup::new(), duplex(16));
    let client = async {
        let mut tls = setup.ours(Role::Client, near).await.unwrap();
        tls.write_all(&pattern(5000)).await.unwrap();
        tls.shutdown().await.unwrap();
    };
    // tokio-rustls reads nothing until its tickets have been taken.
    let server =
        async { expect_pattern_to_end(&mut setup.rustls(Role::Client, far).await, 5000).await };
    bounded(async { tokio::join!(client, server) }).await;
}

#[tokio::test(start_paused = true)]
async fn reading_ahead_is_bounded_and_keeps_data_intact() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let start = wire.offset(Direction::Read);
    for (index, piece) in pattern(500_000).chunks(3000).enumerate() {
        peer.queue(Message::data(piece));
        match index % 3 {
            0 => peer.queue(Message::KeyUpdate(0)),
            _ => peer.queue(Message::NewSessionTicket(peer.make_ticket())),
        }
    }
    peer.flush().await;
    for _ in 0..1000 {
        tls.write_all(b"x").await.unwrap();
    }
    let counters = tls.control().counters();
    assert!(counters.tickets_received > 0 && counters.key_updates_received > 0);
    assert!(counters.bytes_received as usize <= BUFFER, "{counters:?}");
    assert!(wire.offset(Direction::Read) - start < 2 * BUFFER);
    expect_pattern(&mut tls, 500_000).await;
}

#[tokio::test(start_paused = true)]
async fn tickets_that_are_not_held_go_out_right_after_the_clients_finished() {
    let setup = Setup::with(|client| client, |server| server.hold_tickets(false));
    let (_unpolled, mut peer, _) = setup.watched(Role::Server).await;
    peer.recv_ticket().await;
    peer.recv_ticket().await;
    assert!(is_quiet(&mut peer).await);
}

#[tokio::test(start_paused = true)]
async fn tickets_that_cannot_be_sent_neither_delay_accept_nor_block_a_read() {
    for is_broken in [false, true] {
        let setup = Setup::with(|client| client, |server| server.hold_tickets(false));
        let (near, far) = pipe();
        let (near, wire) = tap(near);
        let mut peer = setup.peer(Role::Server, far);
        let (tls, ()) = tokio::join!(bounded(setup.ours(Role::Server, near)), async {
            peer.send_flight(|_| {}).await;
            peer.recv_flight().await.unwrap();
            match is_broken {
                true => wire.cut_at(Direction::Write, 0),
                false => wire.stall(Direction::Write),
            }
            peer.send_flight(|_| {}).await;
        });
        let mut tls = tls.unwrap();
        peer.send_data(pattern(100)).await;
        expect_pattern(&mut tls, 100).await;
        if is_broken {
            bounded(tls.shutdown()).await.unwrap();
        } else {
            wire.resume(Direction::Write);
            assert!(stays_pending(tls.read_u8()).await);
            peer.recv_ticket().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn tickets_wait_for_the_servers_first_write_or_its_shutdown() {
    for writes in [true, false] {
        let (mut tls, mut peer, _) = Setup::new().watched(Role::Server).await;
        peer.send_data(pattern(100)).await;
        expect_pattern(&mut tls, 100).await;
        tls.flush().await.unwrap();
        assert!(is_quiet(&mut peer).await);

        if writes {
            tls.write_all(b"reply").await.unwrap();
            peer.recv_data(5).await.unwrap();
        } else {
            tls.shutdown().await.unwrap();
            peer.recv_to_end().await;
        }
        assert_eq!(peer.received.iter().filter(|it| it.is(kind::NEW_SESSION_TICKET)).count(), 2);
    }
}

#[tokio::test]
async fn held_tickets_save_the_upload_of_a_rustls_client_that_never_reads() {
    let setup = Setup::new();
    let (mut server, mut client) = setup.with_rustls(Role::Server, tcp_pair().await).await;
    let upload = async move {
        client.write_all(&pattern(UPLOAD)).await.unwrap();
        client.shutdown().await.unwrap();
    };
    tokio::join!(upload, expect_pattern_to_end(&mut server, UPLOAD));
}
