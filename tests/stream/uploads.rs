//! An end that writes and closes without reading loses nothing to the reset that an unread message
//! would draw.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use tls13_testkit::pki::TempDir;
use tls13_testkit::process::run;
use tls13_testkit::scripted::Message;
use tls13_testkit::transport::{Io, delayed, tcp_listener, tcp_pair};
use tls13_testkit::{assert_pattern, bounded, ours, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};
use tokio_tls13::{BoxError, ClientAuth, KeyUpdate, Verifier, VerifyRequest};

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

const PYTHON_UPLOAD: &str = "
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
tcp = socket.create_connection(('127.0.0.1', int(sys.argv[2])))
with context.wrap_socket(tcp, server_hostname='localhost') as tls:
    tls.sendall(bytes(500_000))
";

#[tokio::test]
#[ignore = "needs python3"]
async fn pythons_upload_to_a_slow_reader_arrives_whole() {
    let (setup, dir, listener) = (Setup::new(), TempDir::new(), tcp_listener().await);
    let (root, port) = (dir.write("ca.pem", setup.ca.cert_pem()), listener.local_addr().unwrap());
    let port = port.port().to_string();
    let server = async {
        let mut tls = setup.acceptor.accept(listener.accept().await.unwrap().0).await.unwrap();
        let (mut received, mut buffer) = (0, vec![0; 16_384]);
        while let Ok(len @ 1..) = tls.read(&mut buffer).await {
            received += len;
            sleep(Duration::from_millis(10)).await;
        }
        received
    };
    let (client, received) =
        tokio::join!(run("python3", ["-c", PYTHON_UPLOAD, &root, &port]), bounded(server));
    client.success();
    assert_eq!(received, 500_000);
}

struct SlowVerifier;

impl Verifier for SlowVerifier {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        sleep(Duration::from_millis(250)).await;
        Ok(())
    }
}

async fn write_shut_down_and_drop(mut tls: impl Io, len: usize) {
    tls.write_all(&pattern(len)).await.unwrap();
    tls.shutdown().await.unwrap();
}

#[tokio::test]
async fn an_upload_outlasts_a_slow_verifier() {
    for hold in [false, true] {
        let Setup { ca, .. } = Setup::new();
        let connector = ours::client(&ca).identity(ours::identity(&ca.client("a")));
        let acceptor = ours::server(&ca).roots(ours::roots(&ca)).verifier(SlowVerifier);
        let acceptor = acceptor.client_auth(ClientAuth::Required).hold_tickets(hold);
        let (connector, acceptor) = (connector.build().unwrap(), acceptor.build().unwrap());
        let (near, far) = tcp_pair().await;
        tokio::join!(
            async {
                let tls = connector.connect("localhost", near).await.unwrap();
                write_shut_down_and_drop(tls, 500_000).await
            },
            async {
                expect_pattern_to_end(&mut acceptor.accept(far).await.unwrap(), 500_000).await
            }
        );
    }
}

#[tokio::test]
async fn an_upload_outlasts_the_reply_to_its_key_update() {
    for role in ROLES {
        let (mut tls, mut peer) = Setup::new().with_rustls(role, tcp_pair().await).await;
        ours::round_trip(&mut tls, &mut peer, 1).await;
        tls.control().request_key_update(KeyUpdate::Both);
        tokio::join!(write_shut_down_and_drop(tls, 1_000_000), async {
            sleep(Duration::from_millis(100)).await;
            let mut data = vec![0; 1];
            peer.read_exact(&mut data).await.unwrap();
            // rustls sends its reply with its next data.
            peer.write_all(b"x").await.unwrap();
            let end = bounded(peer.read_to_end(&mut data)).await;
            assert_eq!(data.len(), 1_000_000, "{role:?} ended in {end:?}");
        });
    }
}

#[tokio::test]
async fn an_upload_to_our_server_outlasts_the_reply_to_its_key_update() {
    let Setup { connector, acceptor, .. } = Setup::new();
    let (mut client, mut server) =
        ours::connect_over(&connector, &acceptor, tcp_pair().await).await;
    ours::round_trip(&mut client, &mut server, 1).await;
    client.control().request_key_update(KeyUpdate::Both);
    tokio::join!(write_shut_down_and_drop(client, 1_000_000), async {
        sleep(Duration::from_millis(100)).await;
        expect_pattern_to_end(&mut server, 1_000_000).await
    });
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

/// The client ends its request with `close_notify`, which the server never reads.
#[tokio::test]
async fn an_answer_outlasts_a_close_notify_that_has_already_arrived() {
    for spends_budget in [false, true] {
        let (mut server, mut client) =
            Setup::new().with_rustls(Role::Server, tcp_pair().await).await;
        client.write_all(b"?").await.unwrap();
        server.read_u8().await.unwrap();
        server.write_all(&pattern(200_000)).await.unwrap();
        client.shutdown().await.unwrap();
        if spends_budget {
            sleep(Duration::from_millis(20)).await;
            while tokio::task::coop::has_budget_remaining() {
                tokio::task::coop::consume_budget().await;
            }
        }
        server.shutdown().await.unwrap();
        drop(server);
        expect_pattern_to_end(&mut client, 200_000).await;
    }
}

#[tokio::test]
async fn an_upload_outlasts_tickets_that_follow_an_early_answer() {
    let setup = Setup::with(|client| client, |server| server.early_data(100).hold_tickets(false));
    let (mut client, mut server) = setup.pair().await;
    ours::round_trip(&mut client, &mut server, 1).await;
    let (near, far) = tcp_pair().await;
    let client = async {
        let mut early = setup.connector.connect_early("localhost", near).unwrap();
        early.write_early_data(b"?").await.unwrap();
        let mut tls = early.finish().await.unwrap();
        tls.read_u8().await.unwrap();
        write_shut_down_and_drop(tls, 500_000).await;
    };
    tokio::join!(client, async {
        let mut early = setup.acceptor.accept_early(far).await.unwrap();
        early.write_all(b"!").await.unwrap();
        sleep(Duration::from_millis(200)).await;
        expect_pattern_to_end(&mut early.finish().await.unwrap().0, 500_000).await;
    });
}

const SECOND: Duration = Duration::from_secs(1);
const LINGER: Duration = Duration::from_secs(3);

/// How long `shutdown` takes while the peer sends `messages`, one each second.
async fn shutdown_time(tls: &mut impl Io, peer: &mut Scripted, messages: Vec<Message>) -> Duration {
    let start = Instant::now();
    let closing = async { bounded(tls.shutdown()).await.map(|()| start.elapsed()) };
    let (time, ()) = tokio::join!(closing, async {
        for message in messages {
            sleep(SECOND).await;
            peer.send(message).await;
        }
    });
    time.unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_client_waits_for_its_tickets_data_or_a_close_up_to_a_bound() {
    type Script = fn(&mut Scripted) -> Vec<Message>;
    fn ticket(peer: &mut Scripted) -> Message {
        Message::NewSessionTicket(peer.make_ticket())
    }
    let cases: [(Script, _); 5] = [
        (|_| vec![], LINGER),
        // OpenSSL sends each of its two tickets in a packet of its own.
        (|peer| vec![ticket(peer), ticket(peer)], 2 * SECOND),
        (|peer| vec![ticket(peer), Message::data("reply")], 2 * SECOND),
        (|_| vec![Message::alert(0)], SECOND),
        (|_| vec![Message::KeyUpdate(0); 8], LINGER),
    ];
    for (script, expected) in cases {
        let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
        tls.write_all(b"x").await.unwrap();
        let messages = script(&mut peer);
        assert_eq!(shutdown_time(&mut tls, &mut peer, messages).await, expected);
        assert_eq!(shutdown_time(&mut tls, &mut peer, vec![]).await, Duration::ZERO);
    }
}

#[tokio::test(start_paused = true)]
async fn an_end_that_expects_nothing_or_sent_nothing_never_waits() {
    for (role, writes, hears) in
        [(Role::Client, true, true), (Role::Client, false, false), (Role::Server, true, false)]
    {
        let (mut tls, mut peer, _) = Setup::new().watched(role).await;
        if hears {
            peer.send_data("go on").await;
        }
        tls.write_all(&pattern(if writes { 100_000 } else { 0 })).await.unwrap();
        assert_eq!(shutdown_time(&mut tls, &mut peer, vec![]).await, Duration::ZERO);
    }
}

#[tokio::test(start_paused = true)]
async fn either_end_waits_for_the_key_update_that_it_asked_for() {
    for role in ROLES {
        let (mut tls, mut peer, _) = Setup::new().watched(role).await;
        tls.control().request_key_update(KeyUpdate::Both);
        tls.write_all(b"x").await.unwrap();
        let messages = vec![Message::data("reply"), Message::KeyUpdate(0)];
        assert_eq!(shutdown_time(&mut tls, &mut peer, messages).await, 2 * SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_waits_for_the_tickets_that_follow_its_late_certificate() {
    let setup = Setup::with(|client| client.post_handshake_auth(true), |server| server);
    let (mut tls, mut peer, _) = setup.watched(Role::Client).await;
    peer.send_data("go on").await;
    peer.send(peer.make_certificate_request()).await;
    tls.write_all(b"x").await.unwrap();
    assert_eq!(shutdown_time(&mut tls, &mut peer, vec![Message::data("done")]).await, SECOND);
}

#[tokio::test(start_paused = true)]
async fn a_server_waits_for_the_certificate_that_it_asked_for() {
    let ca = tls13_testkit::pki::Ca::new();
    let connector = ours::client(&ca).post_handshake_auth(true).build().unwrap();
    let acceptor = ours::server(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::OnRequest);
    let (mut client, mut server) = ours::connect(&connector, &acceptor.build().unwrap()).await;
    assert!(tls13_testkit::poll_once(server.request_client_certificate()).await.is_none());
    server.write_all(b"x").await.unwrap();
    let start = Instant::now();
    let closing = async { server.shutdown().await.map(|()| start.elapsed()) };
    let (time, _) = tokio::join!(closing, async {
        sleep(SECOND).await;
        client.read_u8().await
    });
    assert_eq!(time.unwrap(), SECOND);
}

#[test]
fn a_runtime_without_a_timer_waits_too() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let setup = Setup::with(|it| it.handshake_timeout(None), |it| it.handshake_timeout(None));
    runtime.block_on(async {
        let (near, far) = tls13_testkit::transport::pipe();
        let (client, server) = (setup.ours(Role::Client, near), setup.ours(Role::Server, far));
        let (mut client, _silent) = tokio::try_join!(client, server).unwrap();
        client.write_all(b"x").await.unwrap();
        let start = Instant::now();
        client.shutdown().await.unwrap();
        assert!(start.elapsed() >= LINGER);
    });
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
