//! Tickets move without the application's help, and never get in its way.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use tls13_testkit::scripted::{Message, kind};
use tls13_testkit::transport::{Direction, Io, pipe, tap, tcp_pair};
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::support::*;

const UPLOAD: usize = 3_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Shutdown,
    Flush,
}

/// The server is slow to start reading, so most of the upload is still in the client's socket when
/// that closes. Unread tickets would make the close a reset.
async fn upload_without_reading(to_rustls: bool, ending: Ending) {
    let (setup, (near, far)) = (Arc::new(Setup::new()), tcp_pair().await);
    let (accepted, tickets_sent) = oneshot::channel();
    let (closed, client_gone) = oneshot::channel::<()>();
    let client_setup = Arc::clone(&setup);
    let client = tokio::spawn(async move {
        let mut tls = client_setup.ours(Role::Client, near).await.unwrap();
        tickets_sent.await.unwrap();
        tls.write_all(&pattern(UPLOAD)).await.unwrap();
        match ending {
            Ending::Shutdown => tls.shutdown().await.unwrap(),
            Ending::Flush => tls.flush().await.unwrap(),
        }
        drop((tls, closed));
    });

    let mut server = accept(&setup, to_rustls, far).await;
    accepted.send(()).unwrap();
    // Where the sockets cannot hold the whole upload, the client needs us to read.
    drop(tokio::time::timeout(Duration::from_millis(300), client_gone).await);
    let mut data = Vec::new();
    let end = bounded(server.read_to_end(&mut data)).await.map(drop).map_err(|error| error.kind());
    assert_eq!(data.len(), UPLOAD, "{ending:?} ended in {end:?}");
    assert_pattern(0, &data);
    assert_eq!(end.err(), (ending == Ending::Flush).then_some(ErrorKind::UnexpectedEof));
    client.await.unwrap();
}

async fn accept(setup: &Setup, with_rustls: bool, io: TcpStream) -> Box<dyn Io> {
    if with_rustls {
        Box::new(setup.rustls(Role::Client, io).await)
    } else {
        Box::new(setup.ours(Role::Server, io).await.unwrap())
    }
}

async fn upload_every_way() {
    for to_rustls in [false, true] {
        upload_without_reading(to_rustls, Ending::Shutdown).await;
        upload_without_reading(to_rustls, Ending::Flush).await;
    }
}

#[tokio::test]
async fn an_upload_that_closes_without_reading_arrives_whole_on_one_thread() {
    upload_every_way().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_upload_that_closes_without_reading_arrives_whole_on_many_threads() {
    upload_every_way().await;
}

#[tokio::test]
async fn an_upload_that_never_yields_collects_its_tickets_before_it_closes() {
    for ending in [Ending::Shutdown, Ending::Flush] {
        let (setup, (near, far)) = (Setup::new(), tcp_pair().await);
        // Tickets are written last, so the runtime has not yet seen the socket become readable.
        let (mut tls, _server) = setup.with_rustls(Role::Client, (near, far)).await;
        tls.write_all(&pattern(65_536)).await.unwrap();
        match ending {
            Ending::Shutdown => tls.shutdown().await.unwrap(),
            Ending::Flush => tls.flush().await.unwrap(),
        }
        assert!(tls.control().counters().tickets_received > 0, "{ending:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_end_of_an_unanswered_upload_pauses_briefly_for_tickets() {
    let ms = Duration::from_millis;
    for (ticket_after, pause) in [(ms(5), ms(5)), (ms(5000), ms(20))] {
        let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
        tls.write_all(&pattern(100_000)).await.unwrap();
        let start = Instant::now();
        let closing = async { tls.shutdown().await.map(|()| start.elapsed()) };
        let (paused, _) = tokio::join!(closing, async {
            tokio::time::sleep(ticket_after).await;
            peer.send_ticket().await
        });
        assert_eq!(paused.unwrap(), pause);
    }
}

#[tokio::test(start_paused = true)]
async fn flushes_to_a_server_without_tickets_pause_only_as_the_upload_doubles() {
    let (mut tls, _peer, _) = Setup::new().watched(Role::Client).await;
    let start = Instant::now();
    for _ in 0..512 {
        tls.write_all(&[0; 1024]).await.unwrap();
        tls.flush().await.unwrap();
    }
    assert_eq!(start.elapsed(), Duration::from_millis(4));
}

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
async fn tickets_go_out_right_after_the_clients_finished() {
    let (_unpolled, mut peer, _) = Setup::new().watched(Role::Server).await;
    peer.recv_ticket().await;
    peer.recv_ticket().await;
    assert!(is_quiet(&mut peer).await);
}

#[tokio::test(start_paused = true)]
async fn tickets_that_cannot_be_sent_neither_delay_accept_nor_block_a_read() {
    for is_broken in [false, true] {
        let (setup, (near, far)) = (Setup::new(), pipe());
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
async fn held_tickets_wait_for_the_servers_first_write() {
    let setup = Setup::with(|client| client, |server| server.hold_tickets(true));
    let (mut tls, mut peer, _) = setup.watched(Role::Server).await;
    peer.send_data(pattern(100)).await;
    expect_pattern(&mut tls, 100).await;
    tls.flush().await.unwrap();
    assert!(is_quiet(&mut peer).await);

    tls.write_all(b"reply").await.unwrap();
    peer.recv_data(5).await.unwrap();
    assert_eq!(peer.received.iter().filter(|it| it.is(kind::NEW_SESSION_TICKET)).count(), 2);
}

#[tokio::test]
async fn held_tickets_save_the_upload_of_a_rustls_client_that_never_reads() {
    let setup = Setup::with(|client| client, |server| server.hold_tickets(true));
    let (mut server, mut client) = setup.with_rustls(Role::Server, tcp_pair().await).await;
    let upload = async move {
        client.write_all(&pattern(UPLOAD)).await.unwrap();
        client.shutdown().await.unwrap();
    };
    tokio::join!(upload, expect_pattern_to_end(&mut server, UPLOAD));
}
