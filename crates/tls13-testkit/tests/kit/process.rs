//! Child processes, and the scripted peer's features that rustls lacks, against OpenSSL.

use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::{Process, example, free_port, run};
use tls13_testkit::scripted::*;
use tls13_testkit::{bounded, transport::tcp_listener};
use tokio::net::TcpStream;

#[tokio::test]
#[should_panic = "needs `no-such-tool`"]
async fn a_missing_tool_is_named() {
    run("no-such-tool", ["--version"]).await;
}

#[tokio::test]
async fn an_example_is_found_and_runs() {
    Process::start(&mut tokio::process::Command::new(example("echo"))).finish().await.success();
}

fn openssl(args: &str) -> Process {
    Process::spawn("openssl", args.split(' '))
}

async fn openssl_server(args: &str) -> (Process, Peer<TcpStream>) {
    let port = free_port();
    let mut server = openssl(&format!("s_server -tls1_3 -accept 127.0.0.1:{port} {args}"));
    server.wait_for_port(port).await;
    (server, Peer::client(TcpStream::connect(("127.0.0.1", port)).await.unwrap()))
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn an_external_key_works_in_both_modes() {
    for mode in [psk_mode::DHE_KE, psk_mode::KE] {
        let key = "07".repeat(32);
        let args = format!("-nocert -psk {key} -psk_identity me -allow_no_dhe_kex");
        let (mut server, mut peer) = openssl_server(&args).await;
        peer.settings.psks = vec![Psk::external("me", [7; 32])];
        peer.settings.psk_modes = vec![mode];
        peer.handshake().await;
        peer.send_data("hello there\n").await;
        assert_eq!(server.wait_for_line("hello").await, "hello there");
        assert_eq!(peer.server_hello().extensions.has(ext::KEY_SHARE), mode == psk_mode::DHE_KE);
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn the_client_authenticates_after_the_handshake() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let (cert, key) = ca.server().write(&dir, "server");
    let root = dir.write("ca.pem", ca.cert_pem());
    let (mut server, mut peer) =
        openssl_server(&format!("-cert {cert} -key {key} -CAfile {root}")).await;
    (peer.settings.post_handshake_auth, peer.settings.identity) = (true, Some(ca.client("alice")));
    peer.handshake().await;
    server.wait_for("CIPHER is").await;
    server.write("c\n").await;
    while !peer.recv_message().await.unwrap().is(kind::CERTIFICATE_REQUEST) {}
    peer.send_flight(|_| {}).await;
    peer.send_data("authenticated\n").await;
    server.wait_for("authenticated").await;
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn the_server_asks_for_a_certificate_twice_after_the_handshake() {
    let (ca, dir, listener) = (Ca::new(), TempDir::new(), tcp_listener().await);
    let (cert, key) = ca.client("alice").write(&dir, "alice");
    let address = listener.local_addr().unwrap();
    let _client =
        openssl(&format!("s_client -connect {address} -enable_pha -cert {cert} -key {key}"));
    let mut peer = Peer::server(bounded(listener.accept()).await.unwrap().0, &ca.server());
    peer.handshake().await;
    for _ in 0..2 {
        peer.send(peer.make_certificate_request()).await;
        let flight = peer.recv_flight().await.unwrap();
        assert!(flight.iter().any(|message| message.is(kind::CERTIFICATE_VERIFY)));
        peer.send(Message::KeyUpdate(1)).await;
    }
}
