//! `hyper_tls13::Server`.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::{Request, Response, StatusCode, Version};
use hyper_tls13::{ALPN, Server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tls13_testkit::loopback::{connect, until_closed};
use tls13_testkit::pki::Ca;
use tls13_testkit::{bounded, ours, rustls_peer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Barrier, Notify};
use tokio::time::sleep;
use tokio_tls13::{Control, Info};

use crate::support::{Site, client, get, hello, reply, with_text};

const SHORT: Duration = Duration::from_millis(100);
const VERSIONS: [(&str, Version); 2] = [("http/1.1", Version::HTTP_11), ("h2", Version::HTTP_2)];

async fn describe(request: Request<Incoming>) -> Response<Full<Bytes>> {
    let extensions = request.extensions();
    let mut secret = [0; 16];
    let control = extensions.get::<Control>().unwrap();
    control.export_keying_material(b"label", b"", &mut secret).unwrap();
    let name = extensions.get::<Info>().unwrap().server_name().unwrap();
    reply(format!("{name} {} {secret:?}", extensions.get::<SocketAddr>().unwrap()))
}

#[tokio::test]
async fn gives_handlers_the_facts_of_a_rustls_client_on_both_versions() {
    let ca = Ca::new();
    let site = Site::new(&ca, describe).await;
    for (alpn, version) in VERSIONS {
        let tcp = TcpStream::connect(site.address).await.unwrap();
        let address = tcp.local_addr().unwrap();
        let rustls = rustls_peer::Options::new().alpn(&[alpn]).connector(&ca);
        let tls = bounded(rustls.connect(rustls_peer::name("localhost"), tcp)).await.unwrap();
        let secret = tls.get_ref().1.export_keying_material([0; 16], b"label", None).unwrap();

        let (io, request) = (TokioIo::new(tls), Request::get(site.url("/")).body(String::new()));
        let response = if version == Version::HTTP_2 {
            let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), io);
            let (mut sender, connection) = bounded(handshake).await.unwrap();
            tokio::spawn(connection);
            bounded(sender.send_request(request.unwrap())).await
        } else {
            let (mut sender, connection) = hyper::client::conn::http1::handshake(io).await.unwrap();
            tokio::spawn(connection);
            bounded(sender.send_request(request.unwrap())).await
        };
        let response = with_text(response.unwrap()).await;
        assert_eq!(response.version(), version);
        assert_eq!(*response.body(), format!("localhost {address} {secret:?}"));
    }
}

#[tokio::test]
async fn without_alpn_on_either_end_it_speaks_http1() {
    let ca = Ca::new();
    for (servers, clients) in [(ALPN, &[][..]), (&[], ALPN)] {
        let site = Site::with(ours::server(&ca).alpn(servers), Server::new(), hello).await;
        let response = get(&client(ours::client(&ca).alpn(clients)), site.url("/")).await;
        assert_eq!((response.version(), &response.body()[..]), (Version::HTTP_11, "hello"));
    }
}

async fn echo_after_upgrade(request: Request<Incoming>) -> Response<Full<Bytes>> {
    let is_http2 = request.version() == Version::HTTP_2;
    tokio::spawn(async {
        let upgraded = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
        let (mut reader, mut writer) = tokio::io::split(upgraded);
        tokio::io::copy(&mut reader, &mut writer).await
    });
    let status = if is_http2 { StatusCode::OK } else { StatusCode::SWITCHING_PROTOCOLS };
    Response::builder().status(status).body(Full::default()).unwrap()
}

#[tokio::test]
async fn upgrades_on_both_versions_and_a_quiet_tunnel_outlasts_the_header_timeout() {
    let ca = Ca::new();
    let server = Server::new().header_read_timeout(5 * SHORT);
    let site = Site::with(ours::server(&ca).alpn(ALPN), server, echo_after_upgrade).await;
    let tunnel = async |alpn: &str, request: hyper::http::request::Builder| {
        let response = client(ours::client(&ca).alpn([alpn]));
        let response = bounded(response.request(request.body(Full::default()).unwrap())).await;
        let mut tunnel =
            TokioIo::new(bounded(hyper::upgrade::on(response.unwrap())).await.unwrap());
        sleep(15 * SHORT).await;
        tunnel.write_u32(13).await.unwrap();
        assert_eq!(bounded(tunnel.read_u32()).await.unwrap(), 13);
    };
    tokio::join!(
        tunnel("http/1.1", Request::get(site.url("/")).header("upgrade", "echo")),
        tunnel("h2", Request::connect(site.url("/"))),
    );
}

#[tokio::test]
async fn closes_a_client_that_never_finishes_a_request_head() {
    let ca = Ca::new();
    let server = Server::new().header_read_timeout(SHORT);
    let site = Site::with(ours::server(&ca).alpn(ALPN), server, hello).await;
    // The preface, empty SETTINGS, and a HEADERS frame with 1 of its 64 bytes.
    let half_a_frame =
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\x40\x01\x04\0\0\0\x01\x82";
    let starts: [(_, &[u8]); 4] = [
        ("http/1.1", b""),
        ("http/1.1", b"GET / HTTP/1.1\r\nHost"),
        ("h2", b""),
        ("h2", half_a_frame),
    ];
    for (alpn, start) in starts {
        let tls = ours::client(&ca).alpn([alpn]).build().unwrap();
        let mut stream = connect(&tls, site.address).await.unwrap();
        _ = stream.write_all(start).await;
        let answer = tokio::time::timeout(Duration::from_secs(20), until_closed(&mut stream)).await;
        assert!(!String::from_utf8_lossy(&answer.expect("the default's wait")).contains("hello"));
    }
}

#[tokio::test]
async fn a_slow_handler_outlasts_the_header_timeout() {
    let ca = Ca::new();
    let slow = |request| async {
        sleep(15 * SHORT).await;
        hello(request).await
    };
    let server = Server::new().header_read_timeout(5 * SHORT);
    let site = Site::with(ours::server(&ca).alpn(ALPN), server, slow).await;
    let fetch = async |alpn| get(&client(ours::client(&ca).alpn([alpn])), site.url("/")).await;
    let (http1, http2) = tokio::join!(fetch("http/1.1"), fetch("h2"));
    assert_eq!([http1.body(), http2.body()], ["hello"; 2]);
}

#[tokio::test]
async fn takes_the_longest_timeouts() {
    let ca = Ca::new();
    let server = Server::new().header_read_timeout(Duration::MAX).shutdown_timeout(Duration::MAX);
    let site = Site::with(ours::server(&ca).alpn(ALPN), server, hello).await;
    for (alpn, _) in VERSIONS {
        assert_eq!(
            get(&client(ours::client(&ca).alpn([alpn])), site.url("/")).await.body(),
            "hello"
        );
    }
    site.shutdown.cancel();
    bounded(site.task).await.unwrap();
}

#[tokio::test]
async fn passes_options_to_hyper() {
    let ca = Ca::new();
    let server = Server::new()
        .http1(|http1| _ = http1.auto_date_header(false))
        .http2(|http2| _ = http2.auto_date_header(false));
    let tuned = Site::with(ours::server(&ca).alpn(ALPN), server, hello).await;
    let default = Site::new(&ca, hello).await;
    for (alpn, _) in VERSIONS {
        let client = client(ours::client(&ca).alpn([alpn]));
        assert!(get(&client, default.url("/")).await.headers().contains_key("date"));
        assert!(!get(&client, tuned.url("/")).await.headers().contains_key("date"));
    }
}

#[tokio::test]
async fn shutdown_answers_requests_in_progress_and_closes_idle_connections() {
    for (alpn, _) in VERSIONS {
        let (ca, steps) = (Ca::new(), Arc::new(Barrier::new(2)));
        let handlers_steps = Arc::clone(&steps);
        let handler = move |request: Request<Incoming>| {
            let steps = Arc::clone(&handlers_steps);
            async move {
                if request.uri().path() == "/slow" {
                    steps.wait().await;
                    steps.wait().await;
                }
                reply("x".repeat(3_000_000))
            }
        };
        let server = Server::new().header_read_timeout(None).shutdown_timeout(None);
        let site = Site::with(ours::server(&ca).alpn(ALPN), server, handler).await;
        let [idle, busy] = [(); 2].map(|()| client(ours::client(&ca).alpn([alpn])));
        get(&idle, site.url("/")).await;

        let (response, ()) = tokio::join!(get(&busy, site.url("/slow")), async {
            bounded(steps.wait()).await;
            site.shutdown.cancel();
            sleep(SHORT).await;
            assert!(!site.task.is_finished());
            bounded(steps.wait()).await;
        });
        assert_eq!(response.body().len(), 3_000_000);
        bounded(site.task).await.unwrap();
    }
}

#[tokio::test]
async fn shutdown_answers_the_first_request_of_a_new_connection_and_closes_cleanly() {
    let ca = Ca::new();
    let site = Site::new(&ca, hello).await;
    let mut stream = connect(&ours::client(&ca).build().unwrap(), site.address).await.unwrap();
    site.shutdown.cancel();
    sleep(SHORT / 10).await;
    stream.write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n").await.unwrap();
    let mut answer = String::new();
    bounded(stream.read_to_string(&mut answer)).await.unwrap();
    assert!(answer.ends_with("hello"), "{answer:?}");
    bounded(site.task).await.unwrap();
}

#[tokio::test]
async fn shutdown_drops_a_request_that_outlasts_its_timeout() {
    for (alpn, _) in VERSIONS {
        let (ca, entered) = (Ca::new(), Arc::new(Notify::new()));
        let enter = Arc::clone(&entered);
        let stuck = move |_| {
            enter.notify_one();
            std::future::pending()
        };
        let server = Server::new().shutdown_timeout(SHORT);
        let site = Site::with(ours::server(&ca).alpn(ALPN), server, stuck).await;
        let request = tokio::spawn(client(ours::client(&ca).alpn([alpn])).get(site.url("/")));
        bounded(entered.notified()).await;
        site.shutdown.cancel();
        bounded(site.task).await.unwrap();
        assert!(bounded(request).await.unwrap().is_err());
    }
}

#[tokio::test]
async fn a_client_that_is_still_uploading_gets_an_early_response() {
    let ca = Ca::new();
    let site = Site::new(&ca, hello).await;
    let mut stream = connect(&ours::client(&ca).build().unwrap(), site.address).await.unwrap();
    let head = b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 20000000\r\n\r\n";
    bounded(stream.write_all(&[head, &vec![0; 20_000_000][..]].concat())).await.unwrap();
    assert!(until_closed(&mut stream).await.ends_with(b"hello"));
}
