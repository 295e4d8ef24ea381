//! The PROXY protocol: from scripted proxies, and from HAProxy.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_tls13::Server;
use tls13_testkit::loopback::{bind_reporting, until_closed};
use tls13_testkit::memory::{self, address, ask};
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::{Process, free_port};
use tls13_testkit::{bounded, ours, rustls_peer};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep};
use tokio_tls13::{Error, ListenerBuilder, ListenerError, Route, TlsListener};

const PROXY: &str = "192.0.2.100:5000";
const CLIENT: &str = "198.51.100.7:4321";
const V1: &[u8] = b"PROXY TCP4 198.51.100.7 192.0.2.1 4321 443\r\n";

fn v2(command: u8, family: u8, body: &[u8]) -> Vec<u8> {
    let len = u16::try_from(body.len()).unwrap().to_be_bytes();
    [b"\r\n\r\n\0\r\nQUIT\n", &[0x20 | command, family][..], &len, body].concat()
}

/// The header of [`V1`], with `padding` bytes in a NOOP field.
fn v2_of_client(padding: u16) -> Vec<u8> {
    let addresses = [198, 51, 100, 7, 192, 0, 2, 1, 0x10, 0xe1, 0x01, 0xbb];
    v2(1, 0x11, &[&addresses[..], &[4], &padding.to_be_bytes(), &vec![0; padding.into()]].concat())
}

fn behind_proxy(ca: &Ca) -> ListenerBuilder {
    TlsListener::builder(ours::server(ca).build().unwrap())
        .proxy_protocol(|ip| ip == address(PROXY).ip())
}

#[tokio::test(start_paused = true)]
async fn the_header_names_the_client_to_accept_and_to_the_route_whole_or_in_pieces() {
    let ca = Ca::new();
    let (routed, mut routes) = tokio::sync::mpsc::unbounded_channel();
    let (mut listener, door, reports) = memory::listen(behind_proxy(&ca).route(move |_, peer| {
        routed.send(peer).unwrap();
        async { Ok(Route::Default) }
    }));
    let tls = ours::client(&ca).build().unwrap();
    for (from, header, client) in [
        (PROXY, V1.to_vec(), CLIENT),
        (PROXY, b"PROXY TCP6 2001:db8::7 2001:db8::1 9 443\r\n".to_vec(), "[2001:db8::7]:9"),
        (PROXY, b"PROXY UNKNOWN\r\n".to_vec(), PROXY),
        (PROXY, v2_of_client(0), CLIENT),
        (PROXY, v2_of_client(u16::MAX - 15), CLIENT),
        (PROXY, v2(0, 0, b""), PROXY),
        ("[::ffff:192.0.2.100]:1", V1.to_vec(), CLIENT),
        ("203.0.113.1:1", Vec::new(), "203.0.113.1:1"),
    ] {
        for piece in [header.len().div_ceil(100).max(1), usize::MAX] {
            let mut io = door.dial_from(from).await;
            for bytes in header.chunks(piece) {
                io.write_all(bytes).await.unwrap();
                if piece != usize::MAX {
                    sleep(Duration::from_millis(1)).await;
                }
            }
            let mut near = bounded(tls.connect("localhost", io)).await.unwrap();
            let (mut far, peer) = bounded(listener.accept()).await.unwrap();
            assert_eq!([peer, routes.recv().await.unwrap()], [address(client); 2]);
            ours::round_trip(&mut near, &mut far, 10).await;
        }
    }
    assert!(reports.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_stranger_cannot_send_a_header_and_a_proxy_cannot_leave_it_out() {
    let ca = Ca::new();
    let (_listener, door, mut reports) = memory::listen(behind_proxy(&ca));
    let (tls, endless) = (ours::client(&ca).build().unwrap(), [b"PROXY TCP4 ", &[b'1'; 200][..]]);
    for (from, header, cause) in [
        ("203.0.113.1:1", V1.to_vec(), "the peer"),
        ("203.0.113.1:1", v2_of_client(0), "not TLS"),
        (PROXY, Vec::new(), "no valid PROXY header"),
        (PROXY, b"PROXY TCP4 1.2.3 192.0.2.1 1 1\r\n".to_vec(), "no valid PROXY header"),
        (PROXY, endless.concat(), "no valid PROXY header"),
        (PROXY, v2(2, 0x11, &[0; 12]), "no valid PROXY header"),
        (PROXY, v2(1, 0x21, &[0; 12]), "no valid PROXY header"),
    ] {
        let mut io = door.dial_from(from).await;
        io.write_all(&header).await.unwrap();
        bounded(tls.connect("localhost", io)).await.unwrap_err();
        let report = reports.recv().await.unwrap();
        assert!(matches!(report, ListenerError::Handshake { peer, .. } if peer == address(from)));
        assert!(report.to_string().contains(cause), "{report}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_header_that_is_cut_anywhere_is_reported_unless_it_is_a_health_check() {
    let (mut listener, door, mut reports) = memory::listen(behind_proxy(&Ca::new()));
    let headers = [V1.to_vec(), v2_of_client(3)];
    for header in &headers {
        for len in 0..=header.len() {
            door.dial_from(PROXY).await.write_all(&header[..len]).await.unwrap();
        }
    }
    drop(door);
    assert!(bounded(listener.accept()).await.is_none());
    assert_eq!(reports.len(), headers.iter().map(|header| header.len() - 1).sum());
    while let Some(report) = reports.recv().await {
        assert!(report.to_string().contains("inside its PROXY header"), "{report}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_header_counts_within_the_deadline_of_the_handshake() {
    let ca = Ca::new();
    let (_listener, door, mut reports) = memory::listen(behind_proxy(&ca));
    let tls = ours::client(&ca).build().unwrap();
    for (sent, named) in [(V1.len() - 1, PROXY), (V1.len(), CLIENT)] {
        let (mut io, start) = (door.dial_from(PROXY).await, Instant::now());
        sleep(Duration::from_secs(6)).await;
        io.write_all(&V1[..sent]).await.unwrap();
        sleep(Duration::from_secs(2)).await;
        let mut hello = tls.connect_early("localhost", io).unwrap();
        if sent == V1.len() {
            hello.flush().await.unwrap();
        }
        let report = reports.recv().await.unwrap();
        assert_eq!(start.elapsed().as_secs(), 10);
        assert!(matches!(Error::find(&report), Some(Error::TimedOut(_))), "{report}");
        assert!(matches!(report, ListenerError::Handshake { peer, .. } if peer == address(named)));
    }
}

#[tokio::test(start_paused = true)]
async fn an_eviction_names_the_real_client() {
    let (_listener, door, mut reports) = memory::listen(behind_proxy(&Ca::new()).max_pending(1));
    let mut first = door.dial_from(PROXY).await;
    first.write_all(V1).await.unwrap();
    sleep(Duration::from_millis(1)).await;
    let _second = door.dial_from(PROXY).await;
    let report = reports.recv().await.unwrap();
    assert!(matches!(report, ListenerError::Evicted { peer, .. } if peer == address(CLIENT)));
    assert_eq!(until_closed(&mut first).await, b"");
}

async fn tell_address(request: Request<Incoming>) -> Result<Response<String>, Infallible> {
    Ok(Response::new(request.extensions().get::<SocketAddr>().unwrap().to_string()))
}

#[tokio::test]
#[ignore = "needs haproxy"]
async fn behind_haproxy_handlers_see_the_client_and_health_checks_pass_unreported() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let root = dir.write("ca.pem", ca.cert_pem());
    let builder = TlsListener::builder(ours::server(&ca).build().unwrap());
    let (listener, mut reports) =
        bind_reporting(builder.proxy_protocol(|ip: IpAddr| ip.is_loopback())).await;
    let backend = listener.local_addr();
    tokio::spawn(Server::new().serve(listener, service_fn(tell_address)));

    let over_tls = format!("check-send-proxy check-ssl verify required ca-file {root}");
    for version in ["send-proxy", "send-proxy-v2 proxy-v2-options crc32c,unique-id"] {
        for (option, check, passed) in [
            ("", "", "Layer4 check passed"),
            // A check on a port of its own sends no header.
            ("", &format!("port {}", backend.port()), "Layer4 check passed"),
            ("option httpchk", &over_tls, "Layer7 check passed"),
        ] {
            let port = free_port();
            let config = format!(
                "global\n log stdout format raw local0\n maxconn 100\n\
                 listen front\n mode tcp\n log global\n option log-health-checks\n {option}\n\
                 timeout connect 60s\n timeout client 60s\n timeout server 60s\n timeout check 60s\n\
                 bind 127.0.0.1:{port}\n server ours {backend} {version} check inter 1s {check}\n"
            );
            let mut haproxy = Process::spawn("haproxy", ["-db", "-f", &dir.write("cfg", config)]);
            haproxy.assert_prints(passed).await;

            let tcp = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
            let client = tcp.local_addr().unwrap().to_string();
            let tls = rustls_peer::connector(&ca).connect(rustls_peer::name("localhost"), tcp);
            let response = ask(bounded(tls).await.unwrap(), "GET / HTTP/1.1").await;
            assert!(response.ends_with(&client), "{client} is not in {response}");
            if let Ok(report) = reports.try_recv() {
                panic!("{version} {check}: {report}");
            }
            haproxy.kill().await;
            // The kill may have cut a check short.
            sleep(Duration::from_millis(50)).await;
            while reports.try_recv().is_ok() {}
        }
    }
}
