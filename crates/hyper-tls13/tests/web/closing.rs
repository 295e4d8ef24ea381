//! When `hyper_tls13::Server` ends a connection, and how.

use std::future::pending;
use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::client::conn::http2;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_tls13::{ALPN, Server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tls13_testkit::loopback::{ANY_PORT, connect, until_closed};
use tls13_testkit::memory;
use tls13_testkit::pki::Ca;
use tls13_testkit::transport::{Direction, Tap, pipe, tap};
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{Instant, sleep};
use tokio_tls13::{Connection, TlsListener, TlsStream};

use crate::support::{Site, hello, reply};

const MIB: usize = 1 << 20;
const HEADER_TIMEOUT: Duration = Duration::from_millis(500);

/// This outlasts two header timeouts and the lingering read.
const PAUSE: Duration = Duration::from_secs(4);

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

async fn sized(request: Request<Incoming>) -> Response<Full<Bytes>> {
    reply(vec![7; request.uri().path()[1..].parse().unwrap()])
}

async fn impatient_site(ca: &Ca) -> Site {
    let server = Server::new().header_read_timeout(HEADER_TIMEOUT).shutdown_timeout(None);
    Site::with(ours::server(ca).alpn(ALPN), server, sized).await
}

async fn dial(ca: &Ca, site: &Site, alpn: &str) -> TlsStream<TcpStream> {
    connect(&ours::client(ca).alpn([alpn]).build().unwrap(), site.address).await.unwrap()
}

/// Asks for `len` bytes over HTTP/2. The client's socket is not read beyond `stall_at`.
async fn download(
    ca: &Ca,
    site: &Site,
    len: usize,
    window: usize,
    stall_at: usize,
) -> (Incoming, Tap) {
    // A small buffer leaves what is unread in the server's kernel, as a real network does.
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(128 * 1024).unwrap();
    let (tcp, tap) = tap(socket.connect(site.address).await.unwrap());
    let tls = ours::client(ca).alpn(["h2"]).build().unwrap();
    let tls = bounded(tls.connect("localhost", tcp)).await.unwrap();
    tap.stop_recording();
    tap.stall_at(Direction::Read, stall_at);
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder.initial_stream_window_size(window as u32).initial_connection_window_size(window as u32);
    let (mut sender, connection) = bounded(builder.handshake(TokioIo::new(tls))).await.unwrap();
    tokio::spawn(connection);
    let request = Request::get(site.url(&format!("/{len}"))).body(String::new()).unwrap();
    (bounded(sender.send_request(request)).await.unwrap().into_body(), tap)
}

async fn len_of(body: Incoming) -> usize {
    bounded(body.collect()).await.unwrap().to_bytes().len()
}

#[tokio::test]
async fn an_http2_reader_that_pauses_gets_its_whole_response() {
    let ca = Ca::new();
    let site = impatient_site(&ca).await;
    let (body, _) = download(&ca, &site, 8 * MIB, 2 * MIB, usize::MAX).await;
    sleep(PAUSE).await;
    assert_eq!(len_of(body).await, 8 * MIB);
}

#[tokio::test]
async fn an_http2_reader_that_is_steady_but_slow_gets_its_whole_response() {
    let ca = Ca::new();
    let site = impatient_site(&ca).await;
    let (body, tap) = download(&ca, &site, 4 * MIB, 6 * MIB, 20_000).await;
    tokio::spawn(async move {
        for tenths in 1.. {
            sleep(Duration::from_millis(100)).await;
            tap.resume(Direction::Read);
            tap.stall_at(Direction::Read, tenths * MIB / 10);
        }
    });
    assert_eq!(len_of(body).await, 4 * MIB);
}

#[tokio::test]
async fn an_http2_response_that_waits_in_the_kernel_is_not_lost_to_a_reset() {
    let ca = Ca::new();
    let site = impatient_site(&ca).await;
    let (body, tap) = download(&ca, &site, 2 * MIB, 2 * MIB, 20_000).await;
    sleep(PAUSE).await;
    tap.resume(Direction::Read);
    assert_eq!(len_of(body).await, 2 * MIB);
}

#[tokio::test]
async fn a_shutdown_waits_for_an_http2_reader_that_pauses() {
    let ca = Ca::new();
    let site = impatient_site(&ca).await;
    let (body, _) = download(&ca, &site, 8 * MIB, 2 * MIB, usize::MAX).await;
    site.shutdown.cancel();
    sleep(PAUSE).await;
    assert_eq!(len_of(body).await, 8 * MIB);
    bounded(site.task).await.unwrap();
}

#[tokio::test]
async fn pings_do_not_keep_an_idle_http2_connection_open() {
    let ca = Ca::new();
    let site = impatient_site(&ca).await;
    let (mut reader, mut writer) = dial(&ca, &site, "h2").await.into_split();
    tokio::spawn(async move {
        let mut frame = PREFACE;
        while writer.write_all(frame).await.is_ok() {
            frame = b"\0\0\x08\x06\0\0\0\0\0pingping";
            sleep(HEADER_TIMEOUT / 10).await;
        }
    });
    let frames = until_closed(&mut reader).await;
    let goaway = b"\0\0\x08\x07\0\0\0\0\0";
    assert!(frames.windows(goaway.len()).any(|bytes| bytes == goaway));
}

#[tokio::test]
async fn an_http2_client_that_asks_for_nothing_does_not_hold_up_a_shutdown() {
    let ca = Ca::new();
    let server = Server::new().header_read_timeout(None).shutdown_timeout(None);
    let site = Site::with(ours::server(&ca).alpn(ALPN), server, hello).await;
    let mut clients = Vec::new();
    for start in [b"", &PREFACE[..10], PREFACE] {
        let mut client = dial(&ca, &site, "h2").await;
        client.write_all(start).await.unwrap();
        clients.push(client);
    }
    site.shutdown.cancel();
    bounded(site.task).await.unwrap();
}

#[tokio::test]
async fn a_client_that_is_still_uploading_gets_its_431() {
    let ca = Ca::new();
    let site = Site::new(&ca, hello).await;
    let head =
        format!("POST / HTTP/1.1\r\nContent-Length: {}\r\n{}\r\n", 8 * MIB, "a: b\r\n".repeat(120));
    let request = [head.as_bytes(), &vec![0; 8 * MIB]].concat();
    for _ in 0..5 {
        let mut client = dial(&ca, &site, "http/1.1").await;
        bounded(client.write_all(&request)).await.unwrap();
        let mut response = String::new();
        bounded(client.read_to_string(&mut response)).await.unwrap();
        assert!(response.starts_with("HTTP/1.1 431 "), "{response}");
    }
}

#[tokio::test]
async fn an_idle_connection_ends_with_close_notify() {
    let ca = Ca::new();
    let site = impatient_site(&ca).await;
    let ends_cleanly = async |alpn, start: &[u8]| {
        let mut client = dial(&ca, &site, alpn).await;
        client.write_all(start).await.unwrap();
        bounded(client.read_to_end(&mut Vec::new())).await.unwrap();
    };
    tokio::join!(
        ends_cleanly("http/1.1", b""),
        ends_cleanly("http/1.1", b"GET /1 HTTP/1.1\r\nHost: localhost\r\n\r\n"),
        ends_cleanly("h2", PREFACE),
        ends_cleanly("h2", b"this is not the preface of HTTP/2"),
    );
}

#[tokio::test]
async fn a_response_whose_body_fails_ends_without_close_notify() {
    let (connector, acceptor) = ours::defaults();
    let listener = TlsListener::bind(ANY_PORT, acceptor).await.unwrap();
    let mut client = connect(&connector, listener.local_addr()).await.unwrap();
    let service = service_fn(async |_| {
        let frames = [Ok(Frame::data(Bytes::from("half"))), Err(io::Error::other("no more"))];
        let frames = stream::iter(frames).then(async |frame| {
            tokio::task::yield_now().await;
            frame
        });
        io::Result::Ok(Response::new(StreamBody::new(frames)))
    });
    tokio::spawn(Server::new().serve(listener, service));
    // Only the close marks the end of this body.
    client.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
    let error = bounded(client.read_to_end(&mut Vec::new())).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
}

/// Serves one connection in memory, and asks it for `len` bytes. The task gives the time it ended.
async fn ask_in_memory(
    server: Server,
    alpn: &str,
    len: usize,
    shutdown: impl Future<Output = ()> + Send + 'static,
) -> (ours::Piped, tokio::task::JoinHandle<Duration>) {
    let ca = Ca::new();
    let connector = ours::client(&ca).alpn([alpn]).build().unwrap();
    let acceptor = ours::server(&ca).alpn(ALPN).build().unwrap();
    let (mut client, tls) = ours::connect_over(&connector, &acceptor, pipe()).await;
    let connection = Connection::new(tls, memory::address("192.0.2.1:1"));
    let service = service_fn(move |_| async move { io::Result::Ok(reply(vec![7; len])) });
    let start = Instant::now();
    let task = tokio::spawn(async move {
        server.serve_connection(connection, service, shutdown).await;
        start.elapsed()
    });
    let request = match alpn {
        "h2" => [PREFACE, b"\0\0\x03\x01\x05\0\0\0\x01\x82\x87\x84"].concat(),
        _ => b"GET / HTTP/1.1\r\nConnection: close\r\n\r\n".to_vec(),
    };
    client.write_all(&request).await.unwrap();
    (client, task)
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_has_stopped_for_good_is_dropped_after_the_send_timeout() {
    let flattening = Server::new().http1(|http1| _ = http1.writev(false));
    for (server, alpn) in
        [(Server::new(), "h2"), (Server::new(), "http/1.1"), (flattening, "http/1.1")]
    {
        let server = server.send_timeout(Duration::from_secs(40));
        let (_client, task) = ask_in_memory(server, alpn, 8 * MIB, pending()).await;
        let lasted = bounded(task).await.unwrap().as_secs();
        assert!((40..=50).contains(&lasted), "{alpn}: {lasted} s");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_takes_a_little_now_and_then_outlasts_the_send_timeout() {
    let (mut client, _task) = ask_in_memory(Server::new(), "http/1.1", 4 * MIB, pending()).await;
    let mut received = 0;
    while let len @ 1.. =
        (&mut client).take(MIB as u64 / 2).read_to_end(&mut Vec::new()).await.unwrap()
    {
        received += len;
        sleep(Duration::from_secs(50)).await;
    }
    assert!(received > 4 * MIB);
}

#[tokio::test(start_paused = true)]
async fn one_connection_has_the_shutdown_timeout_too() {
    for &alpn in ALPN {
        let server = Server::new().shutdown_timeout(Duration::from_secs(7));
        let (_client, task) =
            ask_in_memory(server, alpn, 8 * MIB, sleep(Duration::from_secs(1))).await;
        assert_eq!(bounded(task).await.unwrap().as_secs(), 8, "{alpn}");
    }
}
