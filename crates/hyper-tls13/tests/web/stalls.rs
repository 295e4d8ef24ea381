//! Clients that stall, and what they may hold meanwhile.

use std::future::pending;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::client::conn::http2;
use hyper::service::service_fn;
use hyper::{Method, Request};
use hyper_tls13::Server;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tls13_testkit::loopback::patient_listener;
use tls13_testkit::memory::{self, address};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{Options, name, rustls};
use tls13_testkit::transport::{Direction, pipe, tap};
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::mpsc::unbounded_channel;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_tls13::Connection;

use crate::support::reply;

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

fn tls12() -> Options {
    Options::new().versions(&[&rustls::version::TLS12])
}

/// Answers a GET with `len` bytes, reads a POST's body, and echoes a tunnel.
fn serve(server: Server, connection: Connection, len: usize) -> JoinHandle<()> {
    let service = service_fn(move |request: Request<Incoming>| async move {
        if request.method() == Method::GET {
            return Ok(reply(vec![7; len]));
        }
        if request.method() == Method::CONNECT {
            tokio::spawn(async {
                let tunnel = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
                let (mut reader, mut writer) = tokio::io::split(tunnel);
                tokio::io::copy(&mut reader, &mut writer).await
            });
        } else {
            request.into_body().collect().await?;
        }
        hyper::Result::Ok(reply(""))
    });
    tokio::spawn(server.serve_connection(connection, service, pending()))
}

async fn serve_http2(server: Server, len: usize) -> (ours::Piped, JoinHandle<()>) {
    let ca = Ca::new();
    let connector = ours::client(&ca).alpn(["h2"]).build().unwrap();
    let acceptor = ours::server(&ca).alpn(["h2"]).build().unwrap();
    let (client, tls) = ours::connect_over(&connector, &acceptor, pipe()).await;
    (client, serve(server, Connection::new(tls, address("192.0.2.1:1")), len))
}

#[tokio::test(start_paused = true)]
async fn a_tls12_reader_that_leaves_the_tail_of_a_response_meets_the_send_timeout() {
    let (ca, (near, far)) = (Ca::new(), duplex(4096));
    let (client, tls) = tokio::try_join!(
        tls12().connector(&ca).connect(name("localhost"), near),
        tls12().acceptor(&ca.server()).accept(far),
    )
    .unwrap();
    // The whole response fits into rustls's buffer, but not into the pipe.
    let task =
        serve(Server::new(), Connection::unrouted(tls, address("192.0.2.1:1"), None), 20_000);
    let (mut client, start) = (client, Instant::now());
    client.write_all(b"GET / HTTP/1.1\r\nConnection: close\r\n\r\n").await.unwrap();
    timeout(HOUR, task).await.unwrap().unwrap();
    assert!((60..=75).contains(&start.elapsed().as_secs()), "{:?}", start.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_paused_download_does_not_end_an_upload_or_a_tunnel_beside_it() {
    for method in [Method::POST, Method::CONNECT] {
        let (client, task) = serve_http2(Server::new(), 1 << 20).await;
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.initial_stream_window_size(1 << 16);
        let (mut sender, connection) = builder.handshake(TokioIo::new(client)).await.unwrap();
        tokio::spawn(connection);
        let request = |method: &Method, uri, seconds: u32| {
            let ticks = stream::unfold(seconds, async |left| {
                let left = left.checked_sub(1)?;
                sleep(SECOND).await;
                Some((io::Result::Ok(Frame::data(Bytes::from("tick"))), left))
            });
            let body = StreamBody::new(Box::pin(ticks));
            Request::builder().method(method).uri(uri).body(body).unwrap()
        };
        let download = request(&Method::GET, "https://localhost/", 0);
        let _paused = sender.send_request(download).await.unwrap();
        if method == Method::POST {
            let upload = request(&method, "https://localhost/", 200);
            assert_eq!(sender.send_request(upload).await.unwrap().status(), 200);
        } else {
            let response = sender.send_request(request(&method, "localhost:1", 0)).await.unwrap();
            let mut tunnel = TokioIo::new(hyper::upgrade::on(response).await.unwrap());
            for byte in 0..200 {
                sleep(SECOND).await;
                tunnel.write_u8(byte).await.unwrap();
                assert_eq!(tunnel.read_u8().await.unwrap(), byte);
            }
        }
        // Now that the download is alone, its timeout runs.
        timeout(80 * SECOND, task).await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_upload_or_tunnel_does_not_turn_the_send_timeout_off() {
    for (method, uri) in [(Method::POST, "https://localhost/"), (Method::CONNECT, "localhost:1")] {
        let (client, task) = serve_http2(Server::new(), 1 << 20).await;
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.initial_stream_window_size(1 << 16);
        // PINGs are no progress either.
        builder.timer(TokioTimer::new()).keep_alive_interval(SECOND);
        let (mut sender, connection) = builder.handshake(TokioIo::new(client)).await.unwrap();
        tokio::spawn(connection);
        let request = |method: Method, uri, len| {
            let body = stream::pending::<io::Result<Frame<Bytes>>>().take(len);
            Request::builder().method(method).uri(uri).body(StreamBody::new(body)).unwrap()
        };
        let _paused = sender.send_request(request(Method::GET, "https://localhost/", 0)).await;
        let idle = request(method.clone(), uri, usize::from(method == Method::POST));
        let _idle = tokio::spawn(sender.send_request(idle));
        let start = Instant::now();
        timeout(HOUR, task).await.unwrap().unwrap();
        assert!((60..=75).contains(&start.elapsed().as_secs()), "{:?}", start.elapsed());
    }
}

fn frame(kind: u8, flags: u8, stream: u8, payload: &[u8]) -> Vec<u8> {
    [&[0, 0, payload.len().try_into().unwrap(), kind, flags, 0, 0, 0, stream], payload].concat()
}

fn window_update(stream: u8, increment: u32) -> Vec<u8> {
    frame(8, 0, stream, &increment.to_be_bytes())
}

/// The preface, with windows that are `extra` bytes larger than their default, and a GET.
fn http2_get(extra: u32, flags: u8) -> Vec<u8> {
    let mut bytes = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec();
    bytes.extend(frame(4, 0, 0, &[&[0, 4][..], &(65_535 + extra).to_be_bytes()].concat()));
    [bytes, window_update(0, extra), frame(1, flags, 1, b"\x82\x87\x84")].concat()
}

/// How long the server keeps a client that sends `start`, and then `tick` after each `pause`.
async fn held_for(
    (client, task): (ours::Piped, JoinHandle<()>),
    start: &[u8],
    (tick, pause): (Vec<u8>, Duration),
) -> u64 {
    let ((mut reader, mut writer), opened) = (client.into_split(), Instant::now());
    writer.write_all(start).await.unwrap();
    tokio::spawn(async move { tokio::io::copy(&mut reader, &mut tokio::io::sink()).await });
    tokio::spawn(async move {
        while writer.write_all(&tick).await.is_ok() {
            sleep(pause).await;
        }
    });
    if let Ok(outcome) = timeout(HOUR, task).await {
        outcome.unwrap();
    }
    opened.elapsed().as_secs()
}

#[tokio::test(start_paused = true)]
async fn frames_that_move_no_transfer_do_not_hold_a_connection() {
    let (stalled, taken) = (http2_get(1, 5), http2_get(2 << 20, 5));
    let cancelled =
        [&stalled[..], &frame(1, 4, 3, b"\x82\x87\x84"), &frame(3, 0, 3, &[0, 0, 0, 8])].concat();
    let (data, mut held) = (frame(0, 0, 1, b"x"), Vec::new());
    for (case, start, tick, pause) in [
        ("stalled, small updates", &stalled[..], window_update(0, 1), 50),
        ("stalled, large updates", &stalled, window_update(0, 1 << 20), 50),
        ("stalled, data on a cancelled stream", &cancelled, frame(0, 0, 3, b"x"), 50),
        ("GOAWAY ignored, small updates", &taken, window_update(0, 1), 50),
        ("GOAWAY ignored, large updates", &taken, window_update(0, 1 << 20), 50),
        ("closing, data", &stalled[..39], data, 1),
        ("closing, updates", &stalled[..39], window_update(0, 1), 1),
    ] {
        let served = serve_http2(Server::new(), 1 << 20).await;
        held.push((case, held_for(served, start, (tick, pause * SECOND)).await));
    }
    assert!(held.iter().all(|&(_, seconds)| seconds < 300), "{held:?}");
}

#[tokio::test(start_paused = true)]
async fn data_that_nothing_reads_does_not_hold_a_streamed_response() {
    let ca = Ca::new();
    let connector = ours::client(&ca).alpn(["h2"]).build().unwrap();
    let acceptor = ours::server(&ca).alpn(["h2"]).build().unwrap();
    let (client, tls) = ours::connect_over(&connector, &acceptor, pipe()).await;
    let service = service_fn(async |_| {
        let frames = stream::repeat_with(|| io::Result::Ok(Frame::data(Bytes::from(vec![7; 999]))));
        io::Result::Ok(hyper::Response::new(StreamBody::new(frames)))
    });
    let connection = Connection::new(tls, address("192.0.2.1:1"));
    let task = tokio::spawn(Server::new().serve_connection(connection, service, pending()));
    let held = held_for((client, task), &http2_get(1, 4), (frame(0, 0, 1, b"x"), SECOND)).await;
    assert!((60..=75).contains(&held), "{held} s");
}

#[tokio::test(start_paused = true)]
async fn a_client_that_works_through_its_own_buffers_is_waited_for() {
    // At this rate the client takes 640 s over a response that its buffers took at once.
    let served = serve_http2(Server::new(), 1 << 20).await;
    let held =
        held_for(served, &http2_get(2 << 20, 5), (window_update(0, 1 << 16), 40 * SECOND)).await;
    assert!((640..3600).contains(&held), "{held} s");
}

#[tokio::test(start_paused = true)]
async fn a_head_that_trickles_in_meets_the_header_timeout_in_any_request() {
    for earlier in ["", "GET / HTTP/1.1\r\n\r\n"] {
        let (connector, acceptor) = ours::defaults();
        let (client, tls) = ours::connect(&connector, &acceptor).await;
        serve(Server::new(), Connection::new(tls, address("192.0.2.1:1")), 10);
        let ((mut reader, mut writer), start) = (client.into_split(), Instant::now());
        writer.write_all(format!("{earlier}GET / HTTP/1.1\r\nName: ").as_bytes()).await.unwrap();
        tokio::spawn(async move {
            while writer.write_all(b"x").await.is_ok() {
                sleep(SECOND).await;
            }
        });
        timeout(HOUR, reader.read_to_end(&mut Vec::new())).await.unwrap().unwrap();
        assert!((30..=38).contains(&start.elapsed().as_secs()), "{:?}", start.elapsed());
    }
}

#[tokio::test(start_paused = true)]
async fn without_a_send_timeout_an_idle_http2_client_is_still_closed() {
    // The client opens its windows and asks for a page. It may confirm the GOAWAY, but never closes.
    let frames = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\x06\x04\0\0\0\0\0\0\x04\0\x10\0\0\
                   \0\0\x04\x08\0\0\0\0\0\0\x10\0\0\0\0\x03\x01\x05\0\0\0\x01\x82\x87\x84";
    for confirms in [false, true] {
        let (mut client, task) = serve_http2(Server::new().send_timeout(None), 100_000).await;
        client.write_all(frames).await.unwrap();
        let (mut header, mut received) = ([0; 9], 0);
        // The server's PING follows its GOAWAY.
        while header[3] != 6 {
            timeout(HOUR, client.read_exact(&mut header)).await.unwrap().unwrap();
            let mut payload = vec![0; u16::from_be_bytes([header[1], header[2]]).into()];
            received += client.read_exact(&mut payload).await.unwrap();
            if header[3] == 6 && confirms {
                client
                    .write_all(&[b"\0\0\x08\x06\x01\0\0\0\0", &payload[..]].concat())
                    .await
                    .unwrap();
            }
        }
        assert!(received > 100_000);
        timeout(HOUR, task).await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_hand_over_gives_up_its_slot_and_waits_for_one_when_it_completes() {
    let ca = Ca::new();
    let legacy = tls12().acceptor(&ca.server());
    let builder = patient_listener(&ca).max_connections(1).hand_over(move |client| {
        let (legacy, peer) = (legacy.clone(), client.info().clone());
        async move { Ok(Some(Connection::foreign(legacy.accept(client).await?, peer, None))) }
    });
    let (mut listener, door, _reports) = memory::listen(builder);
    let (io, tap) = tap(door.dial().await);
    tap.stall(Direction::Read);
    let old = tokio::spawn(tls12().connector(&ca).connect(name("localhost"), io));
    sleep(SECOND / 10).await;

    let (tls, start) = (ours::client(&ca).build().unwrap(), Instant::now());
    let _modern = door.connect(&tls, "localhost").await.unwrap();
    let (first, _) = bounded(listener.accept()).await.unwrap();
    assert!(start.elapsed() <= 2 * SECOND);

    tap.resume(Direction::Read);
    let _old = bounded(old).await.unwrap().unwrap();
    assert!(timeout(5 * SECOND, listener.accept()).await.is_err());
    drop(first);
    let (second, _) = bounded(listener.accept()).await.unwrap();
    assert!(second.info().control().is_none());
    assert!(timeout(5 * SECOND, door.connect(&tls, "localhost")).await.is_err());
}

/// Sends a ClientHello of 60 KB, in records of `record_len` bytes.
async fn send_large_hello(mut io: DuplexStream, record_len: usize) -> DuplexStream {
    let padding = [&b"\xea\x64\0\x15\xea\x60"[..], &vec![0; 60_000]].concat();
    let body = [&[3, 3][..], &[0; 32], b"\0\0\x02\x13\x01\x01\0", &padding].concat();
    let message = [&[1, 0][..], &u16::try_from(body.len()).unwrap().to_be_bytes(), &body].concat();
    let mut records = Vec::new();
    for part in message.chunks(record_len) {
        records.extend([22, 3, 1]);
        records.extend(u16::try_from(part.len()).unwrap().to_be_bytes());
        records.extend(part);
    }
    io.write_all(&records).await.unwrap();
    io
}

#[tokio::test(start_paused = true)]
async fn a_listener_takes_a_large_hello_but_not_in_tiny_records() {
    let (sender, mut handed) = unbounded_channel();
    let builder = patient_listener(&Ca::new())
        .hand_over(move |client| std::future::ready(Ok(sender.send(client).ok().and(None))));
    let (_listener, door, mut reports) = memory::listen(builder);
    let _client = send_large_hello(door.dial().await, 512).await;
    assert!(bounded(handed.recv()).await.unwrap().client_hello().is_some());

    // These records come to 90 KB and to 360 KB.
    for record_len in [10, 1] {
        let _client = send_large_hello(door.dial().await, record_len).await;
        let report = bounded(reports.recv()).await.unwrap();
        assert!(report.to_string().contains("records exceed 80 KiB"), "{report}");
    }

    let (near, far) = pipe();
    let _client = send_large_hello(near, 1).await;
    bounded(ours::defaults().1.read_hello(far)).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_outlives_its_response_is_not_taken_for_idle() {
    let ca = Ca::new();
    let connector = ours::client(&ca).alpn(["h2"]).build().unwrap();
    let acceptor = ours::server(&ca).alpn(["h2"]).build().unwrap();
    let (client, tls) = ours::connect_over(&connector, &acceptor, pipe()).await;
    let (report, mut uploads) = unbounded_channel();
    let service = service_fn(move |request: Request<Incoming>| {
        let report = report.clone();
        tokio::spawn(async move { report.send(request.collect().await.map(|it| it.to_bytes())) });
        async { io::Result::Ok(reply("")) }
    });
    let connection = Connection::new(tls, address("192.0.2.1:1"));
    tokio::spawn(Server::new().serve_connection(connection, service, pending()));

    let (mut sender, connection) =
        http2::handshake(TokioExecutor::new(), TokioIo::new(client)).await.unwrap();
    tokio::spawn(connection);
    let body = stream::iter(0..300).then(async |_| {
        sleep(SECOND).await;
        io::Result::Ok(Frame::data(Bytes::from_static(b"x")))
    });
    let request = Request::post("https://localhost/").body(StreamBody::new(body.boxed()));
    let _response = sender.send_request(request.unwrap()).await.unwrap();
    assert_eq!(uploads.recv().await.unwrap().unwrap().len(), 300);
}
