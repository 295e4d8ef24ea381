//! A client that writes and closes without reading loses nothing to the reset that a ticket draws.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use tls13_testkit::transport::{Io, delayed, pipe, tcp_pair};
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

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

/// The upload is too short to yield, and too long for the server's socket.
#[tokio::test]
async fn an_upload_that_never_yields_collects_its_tickets_before_it_closes() {
    const LEN: usize = 200_000;
    for ending in [Ending::Shutdown, Ending::Flush] {
        // Tickets are written last, so the runtime has not yet seen the socket become readable.
        let (mut tls, mut server) = Setup::new().with_rustls(Role::Client, tcp_pair().await).await;
        let (control, data) = (tls.control().clone(), pattern(LEN));
        let upload = async move {
            tls.write_all(&data).await.unwrap();
            match ending {
                Ending::Shutdown => tls.shutdown().await.unwrap(),
                Ending::Flush => tls.flush().await.unwrap(),
            }
        };
        let late_reader = async {
            sleep(Duration::from_millis(50)).await;
            expect_pattern(&mut server, LEN).await
        };
        tokio::join!(upload, late_reader);
        assert!(control.counters().tickets_received > 0, "{ending:?}");
    }
}

#[tokio::test]
async fn uploads_through_a_slow_relay_arrive_whole_with_or_without_a_deadline() {
    let upload = async |index: usize| {
        let timeout = index.is_multiple_of(2).then_some(tls13_testkit::PATIENCE);
        let setup = Setup::with(|client| client.handshake_timeout(timeout), |server| server);
        let (near, relay) = tcp_pair().await;
        let far = delayed(relay, Duration::from_millis(50), 64 * 1024);
        let client = async {
            let mut tls = setup.ours(Role::Client, near).await.unwrap();
            tls.write_all(&pattern(1 << 20)).await.unwrap();
            tls.shutdown().await.unwrap();
        };
        let server = async {
            expect_pattern_to_end(&mut setup.rustls(Role::Client, far).await, 1 << 20).await
        };
        tokio::join!(client, server);
    };
    futures_util::future::join_all((0..10).map(upload)).await;
}

/// How long `shutdown` takes after `len` bytes, 50 ms away from a server that speaks after `silence`.
async fn shutdown_time(len: usize, silence: Duration) -> Duration {
    let (near, relay) = pipe();
    let far = delayed(relay, Duration::from_millis(50), 1 << 20);
    let (mut tls, mut peer) = {
        let (setup, start) = (Setup::new(), Instant::now());
        let ends = setup.with_peer(Role::Client, (near, far)).await;
        assert_eq!(start.elapsed(), Duration::from_millis(150));
        ends
    };
    tls.write_all(&pattern(len)).await.unwrap();
    let start = Instant::now();
    let closing = async { tls.shutdown().await.map(|()| start.elapsed()) };
    let (paused, _) = tokio::join!(closing, async {
        sleep(silence).await;
        peer.send_ticket().await
    });
    paused.unwrap()
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_upload_pauses_until_a_ticket_or_for_three_round_trips() {
    let ms = Duration::from_millis;
    assert_eq!(shutdown_time(10_000, ms(5)).await, ms(55));
    assert_eq!(shutdown_time(10_000, ms(5000)).await, ms(320));
    assert_eq!(shutdown_time(1000, ms(5000)).await, ms(0));
}

#[tokio::test(start_paused = true)]
async fn a_client_that_has_heard_from_its_server_never_waits() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    peer.send_data("go on").await;
    let start = Instant::now();
    tls.write_all(&pattern(100_000)).await.unwrap();
    tls.shutdown().await.unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn flushes_to_a_server_without_tickets_never_sleep() {
    let (mut tls, _peer, _) = Setup::new().watched(Role::Client).await;
    let start = Instant::now();
    for _ in 0..512 {
        tls.write_all(&[0; 1024]).await.unwrap();
        tls.flush().await.unwrap();
    }
    assert_eq!(start.elapsed(), Duration::ZERO);
}
