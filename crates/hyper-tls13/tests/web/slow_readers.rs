//! A client that takes anything of its response is not cut, however much the kernel holds.

use std::future::pending;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::Request;
use hyper::client::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_tls13::{ALPN, Server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{Options, name, rustls};
use tls13_testkit::transport::{Direction, Tap, tap};
use tls13_testkit::{bounded, memory, ours};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, duplex};
use tokio::net::TcpSocket;
use tokio::time::sleep;
use tokio_tls13::{Connection, TlsListener};

use crate::routing::{certificate, site};
use crate::support::reply;

const SECOND: Duration = Duration::from_secs(1);

/// Lets the client read `step` more bytes after each of `steps` pauses, and then all the rest.
async fn pace(tap: Tap, step: usize, pause: Duration, steps: usize) {
    for done in 1..=steps {
        tap.resume(Direction::Read);
        tap.stall_at(Direction::Read, done * step);
        sleep(pause).await;
    }
    tap.resume(Direction::Read);
}

/// Fetches one response with hyper's client, and gives the length of its body.
pub async fn download(
    tls: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    alpn: &str,
) -> hyper::Result<usize> {
    let request = Request::get("https://www.test/").body(String::new()).unwrap();
    let response = if alpn == "h2" {
        let (mut sender, connection) =
            http2::handshake(TokioExecutor::new(), TokioIo::new(tls)).await?;
        tokio::spawn(connection);
        sender.send_request(request).await?
    } else {
        let (mut sender, connection) = http1::handshake(TokioIo::new(tls)).await?;
        tokio::spawn(connection);
        sender.send_request(request).await?
    };
    Ok(response.collect().await?.to_bytes().len())
}

/// Connects to a server of `len` bytes whose timeouts are short. For 8 s the client reads 80 kB/s.
async fn slow_client(
    options: Options,
    len: usize,
) -> impl AsyncRead + AsyncWrite + Unpin + Send + 'static {
    let ca = Ca::new();
    let legacy = Options::new().versions(&[&rustls::version::TLS12]).alpn(ALPN);
    let legacy = legacy.acceptor(&certificate(&ca));
    let builder = TlsListener::builder(site(&ca).build().unwrap()).hand_over(move |client| {
        let (legacy, info) = (legacy.clone(), client.info().clone());
        async move {
            let tls = legacy.accept(client).await?;
            let alpn = tls.get_ref().1.alpn_protocol().map(Vec::from);
            Ok(Some(Connection::foreign(tls, info, alpn)))
        }
    });
    let listener = builder.bind(ANY_PORT).await.unwrap();
    // A small buffer leaves what is unread in the server's kernel, as a real network does.
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(8192).unwrap();
    let (tcp, tap) = tap(socket.connect(listener.local_addr()).await.unwrap());
    let service = service_fn(move |_| async move { hyper::Result::Ok(reply(vec![7; len])) });
    let server = Server::new().send_timeout(2 * SECOND).header_read_timeout(SECOND);
    tokio::spawn(server.serve(listener, service));
    let tls = bounded(options.connector(&ca).connect(name("www.test"), tcp)).await.unwrap();
    tap.stop_recording();
    tokio::spawn(pace(tap, 8192, SECOND / 10, 80));
    tls
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_slow_reader_is_not_cut_while_the_kernel_holds_its_response() {
    let mut downloads = Vec::new();
    for &alpn in ALPN {
        // The kernel takes the whole of the shorter response at once.
        for len in [1_800_000, 12_000_000] {
            for version in [&rustls::version::TLS13, &rustls::version::TLS12] {
                downloads.push(async move {
                    let options = Options::new().alpn(&[alpn]).versions(&[version]);
                    let outcome = bounded(download(slow_client(options, len).await, alpn)).await;
                    let is_whole = outcome.as_ref().is_ok_and(|&received| received == len);
                    (!is_whole).then(|| format!("{alpn}, {version:?}, {len}: {outcome:?}"))
                });
            }
        }
    }
    let cut: Vec<_> =
        futures_util::future::join_all(downloads).await.into_iter().flatten().collect();
    assert!(cut.is_empty(), "{cut:#?}");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_late_request_does_not_reset_the_response_that_a_slow_reader_is_still_taking() {
    const LEN: usize = 1_800_000;
    const REQUEST: &[u8] = b"GET / HTTP/1.1\r\n\r\n";
    let (mut reader, mut writer) = tokio::io::split(slow_client(Options::new(), LEN).await);
    let mut received = Vec::new();
    let (outcome, ()) = tokio::join!(bounded(reader.read_to_end(&mut received)), async {
        writer.write_all(REQUEST).await.unwrap();
        sleep(6 * SECOND).await;
        writer.write_all(REQUEST).await.unwrap();
    });
    assert!(outcome.unwrap() > LEN);
}

#[tokio::test(start_paused = true)]
async fn the_header_timeout_does_not_cut_a_response_that_came_before_the_requests_body_was_read() {
    const LEN: usize = 8 << 20;
    let (connector, acceptor) = ours::defaults();
    let (mut client, tls) = ours::connect(&connector, &acceptor).await;
    let connection = Connection::new(tls, memory::address("192.0.2.1:1"));
    let service = service_fn(async |_| hyper::Result::Ok(reply(vec![7; LEN])));
    tokio::spawn(Server::new().serve_connection(connection, service, pending()));
    client.write_all(b"POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi").await.unwrap();
    for _ in 0..8 {
        client.read_exact(&mut vec![0; LEN / 8]).await.unwrap();
        sleep(20 * SECOND).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_few_bytes_in_each_send_timeout_are_enough() {
    const LEN: usize = 1 << 20;
    for &alpn in ALPN {
        let (ca, (near, far)) = (Ca::new(), duplex(1024));
        let (near, tap) = tap(near);
        let connector = ours::client(&ca).alpn([alpn]).build().unwrap();
        let acceptor = ours::server(&ca).alpn(ALPN).build().unwrap();
        let (client, tls) =
            tokio::try_join!(connector.connect("localhost", near), acceptor.accept(far)).unwrap();
        let connection = Connection::new(tls, memory::address("192.0.2.1:1"));
        let service = service_fn(async |_| hyper::Result::Ok(reply(vec![7; LEN])));
        tokio::spawn(Server::new().serve_connection(connection, service, pending()));
        tokio::spawn(pace(tap, 5000, 50 * SECOND, 100));
        assert_eq!(download(client, alpn).await.unwrap(), LEN, "{alpn}");
    }
}
