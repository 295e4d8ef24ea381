//! Early data through the listener, and under `Server` (RFC 8470).

use std::time::Duration;

use axum::Extension;
use axum::Router;
use axum::http::HeaderMap;
use hyper::Request;
use hyper_tls13::{ALPN, Server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tls13_testkit::memory::{self, Door, ask, status};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{Options, name, tokio_rustls};
use tls13_testkit::transport::{Direction, Tap, Tapped, tap};
use tls13_testkit::{assert_pattern, bounded, ours, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::sleep;
use tokio_tls13::{Control, EarlyData, Error, ListenerBuilder, TlsListener};

type Rustls = tokio_rustls::client::TlsStream<Tapped<DuplexStream>>;

const MOMENT: Duration = Duration::from_millis(10);

fn builder(ca: &Ca) -> ListenerBuilder {
    TlsListener::builder(ours::server(ca).alpn(ALPN).early_data(16 * 1024).build().unwrap())
}

fn rustls(ca: &Ca, alpn: &str) -> tokio_rustls::TlsConnector {
    Options::new().alpn(&[alpn]).early_data(16 * 1024).connector(ca).early_data(true)
}

async fn get_ticket(door: &Door, connector: &tokio_rustls::TlsConnector) {
    let mut tls = connector.connect(name("localhost"), door.dial().await).await.unwrap();
    tls.shutdown().await.unwrap();
    _ = tokio::time::timeout(MOMENT, tls.read_to_end(&mut Vec::new())).await;
}

/// What the client writes is early data, and it cannot finish until its reads are resumed.
async fn resume(door: &Door, connector: &tokio_rustls::TlsConnector) -> (Rustls, Tap) {
    get_ticket(door, connector).await;
    let (io, tap) = tap(door.dial().await);
    tap.stall(Direction::Read);
    (bounded(connector.connect(name("localhost"), io)).await.unwrap(), tap)
}

/// Like [`resume`], on a listener that no server runs.
async fn resume_unserved(listener: &mut TlsListener, door: &Door, ca: &Ca) -> (Rustls, Tap) {
    let send_tickets = async { listener.accept().await.unwrap().0.shutdown().await.unwrap() };
    let connector = rustls(ca, "http/1.1");
    tokio::join!(resume(door, &connector), send_tickets).0
}

/// Sends `bytes` as early data, and gives a task that goes on with the handshake.
async fn send_early(mut tls: Rustls, bytes: &[u8]) -> tokio::task::JoinHandle<Rustls> {
    tls.write_all(bytes).await.unwrap();
    let finishing = tokio::spawn(async { tls.flush().await.map(|()| tls).unwrap() });
    sleep(MOMENT).await;
    finishing
}

/// Serves a handler that logs each request, and says whether it was early and can export.
fn serve(builder: ListenerBuilder) -> (Door, UnboundedReceiver<String>) {
    let ((listener, door, _), (log, served)) = (memory::listen(builder), unbounded_channel());
    let handler = async move |Extension(tls): Extension<Control>, headers: HeaderMap| {
        let export = tls.export_keying_material(b"label", b"", &mut [0; 8]);
        let mark = headers.get("early-data");
        let facts = format!("{:?} {mark:?} {}", tls.info().early_data(), export.is_ok());
        log.send(facts.clone()).unwrap();
        facts
    };
    tokio::spawn(Server::new().serve_tower(listener, Router::new().fallback(handler)));
    (door, served)
}

#[tokio::test(start_paused = true)]
async fn a_safe_request_is_served_before_finished_and_only_it_is_marked() {
    let ca = Ca::new();
    let (door, mut served) = serve(builder(&ca).early_data());
    let (tls, tap) = resume(&door, &rustls(&ca, "http/1.1")).await;
    let finishing = send_early(tls, b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n").await;
    assert_eq!(served.try_recv().unwrap(), "Accepted Some(\"1\") true");

    tap.resume(Direction::Read);
    let responses = ask(finishing.await.unwrap(), "POST / HTTP/1.1").await;
    assert_eq!(responses.matches("HTTP/1.1 200 ").count(), 2, "{responses}");
    assert_eq!(served.try_recv().unwrap(), "Accepted None true");
}

#[tokio::test(start_paused = true)]
async fn an_unsafe_request_or_an_upgrade_gets_425_and_then_succeeds_on_the_same_connection() {
    let ca = Ca::new();
    let (door, mut served) = serve(builder(&ca).early_data());
    for request in [
        "POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi",
        "DELETE / HTTP/1.1\r\n\r\n",
        "GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n",
    ] {
        let (tls, tap) = resume(&door, &rustls(&ca, "http/1.1")).await;
        let finishing = send_early(tls, request.as_bytes()).await;
        tap.resume(Direction::Read);
        let responses = ask(finishing.await.unwrap(), "DELETE / HTTP/1.1").await;
        assert_eq!(status(&responses), "425", "{request}");
        assert_eq!(served.try_recv().unwrap(), "Accepted None true");
        assert!(served.is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn the_servers_of_axum_and_tonic_answer_425_too() {
    let ca = Ca::new();
    for is_axum in [true, false] {
        let (listener, door, _) = memory::listen(builder(&ca).early_data());
        let app = Router::new().fallback(async || "served");
        if is_axum {
            tokio::spawn(hyper_tls13::axum::serve(listener, app));
        } else {
            let server = tonic::transport::Server::builder().accept_http1(true);
            tokio::spawn(hyper_tls13::tonic::serve(server, listener, app));
        }
        let (tls, tap) = resume(&door, &rustls(&ca, "http/1.1")).await;
        let finishing = send_early(tls, b"DELETE / HTTP/1.1\r\n\r\n").await;
        tap.resume(Direction::Read);
        let responses = ask(finishing.await.unwrap(), "DELETE / HTTP/1.1").await;
        assert_eq!(status(&responses), "425");
        assert_eq!(responses.matches("served").count(), 1, "{responses}");
    }
}

#[tokio::test(start_paused = true)]
async fn over_http2_each_early_request_is_judged_by_itself() {
    let ca = Ca::new();
    let (door, mut served) = serve(builder(&ca).early_data());
    let (tls, tap) = resume(&door, &rustls(&ca, "h2")).await;
    // A GET on stream 1 and a POST on stream 3, from HPACK's static table.
    let frames = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\
                   \0\0\x03\x01\x05\0\0\0\x01\x82\x87\x84\0\0\x03\x01\x05\0\0\0\x03\x83\x87\x84";
    let finishing = send_early(tls, frames).await;
    assert_eq!(served.try_recv().unwrap(), "Accepted Some(\"1\") true");
    tap.resume(Direction::Read);
    let _tls = finishing.await.unwrap();
    sleep(MOMENT).await;
    assert!(served.is_empty());

    // hyper's client flushes, and so finishes its handshake, before its first request.
    let (tls, tap) = resume(&door, &rustls(&ca, "h2")).await;
    tap.resume(Direction::Read);
    let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(tls));
    let (mut sender, connection) = bounded(handshake).await.unwrap();
    tokio::spawn(connection);
    sleep(MOMENT).await;
    let request = Request::post("https://localhost/").body(String::new()).unwrap();
    assert_eq!(bounded(sender.send_request(request)).await.unwrap().status(), 200);
    assert_eq!(served.try_recv().unwrap(), "Accepted None true");
}

#[tokio::test(start_paused = true)]
async fn a_request_that_a_proxy_marked_as_early_is_left_to_the_service() {
    let ca = Ca::new();
    let tls = ours::client(&ca).build().unwrap();
    for (door, mut served) in [serve(builder(&ca)), serve(builder(&ca).early_data())] {
        let tls = door.connect(&tls, "localhost").await.unwrap();
        assert_eq!(status(&ask(tls, "POST / HTTP/1.1\r\nEarly-Data: 1").await), "200");
        assert!(served.try_recv().unwrap().ends_with("Some(\"1\") true"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_listener_takes_no_early_data_unless_it_is_told_to() {
    let ca = Ca::new();
    let (door, mut served) = serve(builder(&ca));
    let (tls, tap) = resume(&door, &rustls(&ca, "http/1.1")).await;
    let finishing = send_early(tls, b"GET / HTTP/1.1\r\n\r\n").await;
    assert!(served.is_empty());
    tap.resume(Direction::Read);
    let _tls = finishing.await.unwrap();
    assert_eq!(served.recv().await.unwrap(), "Rejected None true");
}

#[tokio::test(start_paused = true)]
async fn a_connection_tells_early_data_from_the_rest_and_its_halves_can_be_two_tasks() {
    const LEN: usize = 3 << 20;
    let ca = Ca::new();
    let (mut listener, door, _) = memory::listen(builder(&ca).early_data());
    let (tls, tap) = resume_unserved(&mut listener, &door, &ca).await;
    tap.stop_recording();
    let finishing = send_early(tls, b"early").await;
    let (connection, _) = listener.accept().await.unwrap();
    let info = connection.info().clone();
    assert_eq!(info.control().unwrap().info().early_data(), EarlyData::Accepted);

    let (mut reader, mut writer) = tokio::io::split(connection);
    // The transport cannot hold so much while the client's reads are stalled.
    let writing = tokio::spawn(async move {
        writer.write_all(&pattern(LEN)).await.unwrap();
        writer.shutdown().await.unwrap();
    });
    let reading = tokio::spawn(async move {
        let (mut buffer, mut reads) = ([0; 100], Vec::new());
        while let len @ 1.. = reader.read(&mut buffer).await.unwrap() {
            reads.push((buffer[..len].to_vec(), info.is_early()));
        }
        reads
    });
    sleep(MOMENT).await;
    tap.resume(Direction::Read);
    let (mut tls, mut received) = (bounded(finishing).await.unwrap(), Vec::new());
    tls.write_all(b"late").await.unwrap();
    tls.shutdown().await.unwrap();
    assert_eq!(bounded(tls.read_to_end(&mut received)).await.unwrap(), LEN);
    assert_pattern(0, &received);
    writing.await.unwrap();
    assert_eq!(reading.await.unwrap(), [(b"early".to_vec(), true), (b"late".to_vec(), false)]);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_never_finishes_meets_the_deadline_of_the_handshake() {
    let ca = Ca::new();
    let (mut listener, door, _) = memory::listen(builder(&ca).early_data());
    let (tls, _tap) = resume_unserved(&mut listener, &door, &ca).await;
    let _stalled = send_early(tls, b"early").await;
    let (mut connection, mut received) = (listener.accept().await.unwrap().0, Vec::new());
    let outcome = bounded(connection.read_to_end(&mut received)).await;
    assert!(matches!(ours::error_of(outcome), Error::TimedOut(tokio_tls13::Stage::Finished)));
    assert_eq!(received, b"early");
}
