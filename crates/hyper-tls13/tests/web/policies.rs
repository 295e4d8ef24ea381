//! What a listener requires of a client holds under every server, and across a hand-over.

use std::future::{pending, ready};
use std::net::SocketAddr;

use axum::Router;
use hyper_tls13::{ALPN, Server};
use hyper_util::service::TowerToHyperService;
use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::memory::{self, ask, status};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{Options, name, rustls};
use tls13_testkit::{bounded, ours};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_tls13::HashAlgorithm::Sha256;
use tokio_tls13::{
    CipherSuite, ClientAuth, Connection, Error, Group, Psk, Route, TlsAcceptor, TlsListener,
};

use crate::routing::{certificate, over_http2, site, with_admin_site, with_tls12};

fn app() -> Router {
    Router::new().fallback(async || "a page")
}

fn serve_connection(connection: Connection) {
    let service = TowerToHyperService::new(app());
    tokio::spawn(Server::new().serve_connection(connection, service, pending()));
}

const SERVERS: [&str; 5] = ["Server", "axum", "tonic", "serve_connection", "rewrapped"];

async fn start(server: &str, mut listener: TlsListener) {
    match server {
        "Server" => Server::new().serve_tower(listener, app()).await,
        "axum" => hyper_tls13::axum::serve(listener, app()).await.unwrap(),
        "tonic" => {
            let tonic = tonic::transport::Server::builder().accept_http1(true);
            hyper_tls13::tonic::serve(tonic, listener, app()).await.unwrap();
        }
        _ => {
            while let Some((connection, peer)) = listener.accept().await {
                serve_connection(match server {
                    "rewrapped" => connection
                        .into_stream()
                        .map_or_else(|foreign| foreign, |tls| Connection::new(tls, peer)),
                    _ => connection,
                });
            }
        }
    }
}

/// Names `www.test` to TLS, and gives the statuses for `admin.test` and for `www.test`.
async fn ask_both_sites(ca: &Ca, options: Options, alpn: &str, address: SocketAddr) -> Vec<u16> {
    let connector = options.alpn(&[alpn]).connector(ca);
    let dial = async || {
        let tcp = TcpStream::connect(address).await.unwrap();
        bounded(connector.connect(name("www.test"), tcp)).await.unwrap()
    };
    if alpn == "h2" {
        return over_http2(dial().await, &[("admin.test", None), ("www.test", None)]).await;
    }
    let mut statuses = Vec::new();
    for host in ["admin.test", "www.test"] {
        let response = ask(dial().await, &format!("GET / HTTP/1.1\r\nHost: {host}")).await;
        statuses.push(status(&response).parse().unwrap());
    }
    statuses
}

fn tls12() -> Options {
    Options::new().versions(&[&rustls::version::TLS12])
}

#[tokio::test]
async fn every_server_answers_421_for_the_host_of_another_route() {
    let (ca, mut wrong) = (Ca::new(), Vec::new());
    for server in SERVERS {
        let listener = with_tls12(with_admin_site(&ca), &ca).bind(ANY_PORT).await.unwrap();
        let address = listener.local_addr();
        tokio::spawn(start(server, listener));
        for alpn in ALPN {
            for (version, options) in [("1.3", Options::new()), ("1.2", tls12())] {
                let statuses = ask_both_sites(&ca, options, alpn, address).await;
                if statuses != [421, 200] {
                    wrong.push(format!("{server}, {alpn}, TLS {version}: {statuses:?}"));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[tokio::test]
async fn a_client_that_the_hand_over_hook_serves_itself_keeps_its_route() {
    let ca = Ca::new();
    let legacy = tls12().alpn(ALPN).acceptor(&certificate(&ca));
    let builder = with_admin_site(&ca).hand_over(move |client| {
        let (legacy, info) = (legacy.clone(), client.info().clone());
        async move {
            serve_connection(Connection::foreign(legacy.accept(client).await?, info, None));
            Ok(None)
        }
    });
    let listener = builder.bind(ANY_PORT).await.unwrap();
    assert_eq!(ask_both_sites(&ca, tls12(), "http/1.1", listener.local_addr()).await, [421, 200]);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_was_handed_over_is_served_only_the_name_that_it_gave() {
    let ca = Ca::new();
    for route in [Route::HandOver, Route::Default] {
        let builder = TlsListener::builder(site(&ca).build().unwrap());
        let builder = builder.route(move |_, _| ready(Ok(route.clone())));
        let (listener, door, _reports) = memory::listen(with_tls12(builder, &ca));
        tokio::spawn(start("Server", listener));
        for (sni, host, expected) in [
            ("www.test", "\r\nHost: WWW.test:8443", "200"),
            ("www.test", "\r\nHost: admin.test", "421"),
            ("www.test", "\r\nHost: 127.0.0.1", "421"),
            ("www.test", "", "421"),
            ("127.0.0.1", "\r\nHost: admin.test", "421"),
            ("127.0.0.1", "\r\nHost: 127.0.0.1", "200"),
            ("127.0.0.1", "", "200"),
        ] {
            let tls = tls12().connector(&ca).connect(name(sni), door.dial().await).await.unwrap();
            let response = ask(tls, &format!("GET / HTTP/1.1{host}")).await;
            assert_eq!(status(&response), expected, "{sni}: {host}");
        }
        let plain = ask(door.dial().await, "GET / HTTP/1.1\r\nHost: www.test").await;
        assert_eq!(status(&plain), "421");
    }
}

#[tokio::test(start_paused = true)]
async fn an_acceptor_that_requires_anything_of_clients_hands_over_only_on_an_explicit_route() {
    let ca = Ca::new();
    let asking = |when| site(&ca).roots(ours::roots(&ca)).client_auth(when);
    for (policy, acceptor) in [
        ("a certificate", asking(ClientAuth::Required)),
        ("an optional certificate", asking(ClientAuth::Optional)),
        ("a later certificate", asking(ClientAuth::OnRequest)),
        ("a key", TlsAcceptor::builder().psk(Psk::new("device", [7; 32], Sha256).unwrap())),
        ("a name", site(&ca).require_server_name(true)),
        ("a group", site(&ca).groups([Group::X25519MlKem768])),
        ("a suite", site(&ca).cipher_suites([CipherSuite::Aes256GcmSha384])),
    ] {
        let acceptor = acceptor.build().unwrap();
        let unrouted = with_tls12(TlsListener::builder(acceptor.clone()), &ca);
        let refusal = unrouted.bind(ANY_PORT).await.expect_err(policy).to_string();
        assert!(refusal.contains("Route::HandOver"), "{policy}: {refusal}");

        let routed = TlsListener::builder(acceptor).route(|hello, _| {
            let is_legacy = hello.server_name() == Some("blog.test");
            ready(Ok(if is_legacy { Route::HandOver } else { Route::Default }))
        });
        let (_listener, door, mut reports) = memory::listen(with_tls12(routed, &ca));
        let dial = async |host| {
            bounded(tls12().connector(&ca).connect(name(host), door.dial().await)).await
        };
        let refusal = dial("www.test").await.expect_err(policy).to_string();
        assert!(refusal.contains("ProtocolVersion"), "{policy}: {refusal}");
        bounded(reports.recv()).await.unwrap();

        let mut plain = door.dial().await;
        plain.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
        let report = bounded(reports.recv()).await.unwrap();
        assert!(matches!(Error::find(&report), Some(Error::PlainHttp)), "{policy}: {report}");

        dial("blog.test").await.expect(policy);
    }
}
