//! Each example, run as its reader would run it.

use tls13_testkit::ours::{self, round_trip};
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::{Process, example, run};
use tls13_testkit::rustls_peer::{self, Options, name, rustls};
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

async fn lines_of(name: &str) -> Vec<String> {
    let output = run(example(name), [""; 0]).await.success();
    String::from_utf8(output.stdout).unwrap().lines().map(str::to_owned).collect()
}

/// Starts a server that takes an address, a certificate and a key, and gives its address.
async fn serve(name: &str, ca: &Ca, dir: &TempDir, more: &[&str]) -> (Process, String) {
    let (cert, key) = ca.server().write(dir, "server");
    let mut server = Process::spawn(example(name), [&["127.0.0.1:0", &cert, &key], more].concat());
    let line = server.wait_for_line("listening on ").await;
    (server, line.split_whitespace().last().unwrap().to_owned())
}

async fn get(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> String {
    stream
        .write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        .await
        .unwrap();
    stream.flush().await.unwrap();
    let mut response = String::new();
    bounded(stream.read_to_string(&mut response)).await.unwrap();
    response
}

#[tokio::test]
async fn echo_gets_its_line_back() {
    assert_eq!(lines_of("echo").await, ["hello over TLS 1.3 (TLS_AES_128_GCM_SHA256)"]);
}

#[tokio::test]
async fn framed_gets_each_frame_back() {
    assert_eq!(lines_of("framed").await, ["one", "two", "three"]);
}

#[tokio::test]
async fn mutual_tls_greets_one_client_and_refuses_the_other() {
    let lines = lines_of("mutual_tls").await;
    assert_eq!(lines[0], "client: hello, billing");
    assert!(lines[1].contains("requires a client certificate"), "{lines:?}");
}

#[tokio::test]
async fn psk_names_its_client() {
    assert_eq!(lines_of("psk").await, ["the client is sensor-17"]);
}

#[tokio::test]
async fn early_data_is_answered_early_on_the_second_connection() {
    let expected = [
        "NotOffered: answered after the handshake",
        "Accepted: answered before the client's Finished",
    ];
    assert_eq!(lines_of("early_data").await, expected);
}

#[tokio::test]
async fn reload_keeps_the_old_certificate_until_the_pair_matches() {
    let mut lines = lines_of("reload").await;
    assert!(lines.remove(1).starts_with("not reloaded: "), "{lines:?}");
    assert_eq!(lines, ["serving first", "serving first", "reloaded", "serving second"]);
}

#[tokio::test]
async fn shared_port_tells_its_three_kinds_of_client_apart() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let (_server, address) = serve("shared_port", &ca, &dir, &[]).await;
    let dial = async || TcpStream::connect(&address).await.unwrap();
    for (version, body) in [
        (&rustls::version::TLS13, "TLS 1.3 by tokio-tls13\n"),
        (&rustls::version::TLS12, "TLS 1.2 by rustls\n"),
    ] {
        let connector = Options::new().versions(&[version]).connector(&ca);
        let response =
            get(bounded(connector.connect(name("localhost"), dial().await)).await.unwrap()).await;
        assert!(response.ends_with(body), "{response}");
    }
    let response = get(dial().await).await;
    assert!(
        response.starts_with("HTTP/1.1 302 Found\r\nLocation: https://localhost:"),
        "{response}"
    );
}

#[tokio::test]
async fn proxy_carries_data_and_each_direction_s_close() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let backend = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (_proxy, address) =
        serve("proxy", &ca, &dir, &[&backend.local_addr().unwrap().to_string()]).await;

    let tcp = TcpStream::connect(&address).await.unwrap();
    let mut client =
        bounded(rustls_peer::connector(&ca).connect(name("localhost"), tcp)).await.unwrap();
    let (mut plain, _) = bounded(backend.accept()).await.unwrap();
    round_trip(&mut client, &mut plain, 1 << 20).await;
    client.shutdown().await.unwrap();
    assert_eq!(bounded(plain.read(&mut [0])).await.unwrap(), 0);
    plain.write_all(&pattern(1000)).await.unwrap();
    drop(plain);
    let mut last = Vec::new();
    assert_eq!(bounded(client.read_to_end(&mut last)).await.unwrap(), 1000);
    assert_pattern(0, &last);
}

#[tokio::test]
async fn proxy_does_not_make_a_cut_upload_look_complete() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let backend = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (_proxy, address) =
        serve("proxy", &ca, &dir, &[&backend.local_addr().unwrap().to_string()]).await;

    let tcp = TcpStream::connect(&address).await.unwrap();
    let mut client = ours::client(&ca).build().unwrap().connect("localhost", tcp).await.unwrap();
    let (mut plain, _) = bounded(backend.accept()).await.unwrap();
    round_trip(&mut client, &mut plain, 10).await;
    drop(client);
    assert_eq!(
        bounded(plain.read(&mut [0])).await.unwrap_err().kind(),
        std::io::ErrorKind::ConnectionReset
    );
}

#[cfg(not(feature = "all-algorithms"))]
#[tokio::test]
async fn all_algorithms_names_the_feature_that_it_needs() {
    let flags = ["--listen", "127.0.0.1:0", "--all-algorithms"];
    let output = tls13_testkit::process::run(example("https_server"), flags).await;
    assert!(!output.status.success());
    assert!(output.stderr.contains("--features all-algorithms"), "{}", output.stderr);
}
