//! Headless Chromium as a client.

use std::os::unix::fs::MetadataExt;

use tls13_testkit::process::{Command, Process};
use tokio_tls13::EchKey;

use super::{HttpsServer, assert_has};
use crate::files::{KeyFiles, Pki, base64, openssl};

/// The page at `url`, from a server that has the key of `own`.
async fn load(pki: &Pki, own: &KeyFiles, url: &str) -> String {
    let spki = pki.dir.write("spki", own.identity().public_key());
    let pin = base64(&openssl(&format!("dgst -sha256 -binary {spki}")).await).await;

    let mut command = Command::new("chromium");
    command.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]);
    // These keep it on loopback.
    command.args(["--disable-background-networking", "--disable-component-update"]);
    command.args(["--disable-sync", "--no-proxy-server"]);
    command.arg("--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND");
    command.arg(format!("--user-data-dir={}", pki.dir.file("profile")));
    command.arg(format!("--ignore-certificate-errors-spki-list={}", pin.trim()));
    // The directory is ours, and Chromium's sandbox refuses to run as root.
    if pki.dir.path().metadata().unwrap().uid() == 0 {
        command.arg("--no-sandbox");
    }
    command.env("HOME", pki.dir.path()).env("TMPDIR", pki.dir.path());
    Process::start(command.args(["--dump-dom", url])).finish().await.success().text()
}

#[tokio::test]
#[ignore = "needs chromium and openssl"]
async fn loads_the_page_over_h2_with_a_hybrid_group() {
    let pki = Pki::new();
    // Without a DNS record Chromium sends GREASE, and has to put up with our retry configurations.
    let key = pki.dir.write("ech.pem", EchKey::generate("public.test").unwrap().to_pem());
    let server = HttpsServer::start(&pki, &format!("--ech-key {key}")).await;
    let page = load(&pki, &pki.server, &server.url("/")).await;
    assert_has(&page, "group: X25519MLKEM768\n");
    assert_has(&page, "ALPN: h2\n");
    assert_has(&page, "ECH: rejected or GREASE\n");
    assert_has(&page, "HTTP version: HTTP/2.0\n");
}

#[cfg(feature = "all-algorithms")]
#[tokio::test]
#[ignore = "needs chromium and openssl"]
async fn expands_a_certificate_that_was_compressed_with_brotli() {
    use tls13_testkit::pki::Spec;
    use tls13_testkit::transport::tcp_listener;
    use tokio::net::TcpStream;

    let pki = Pki::new();
    let names: Vec<_> = (0..400).map(|n| format!("a-long-and-repetitive-name-{n}.test")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).chain(["localhost"]).collect();
    let credential = pki.ca.issue(Spec::server(&names));
    let own = pki.write("large", &credential);
    let flags = format!("--all-algorithms --cert {} --key {}", own.cert, own.key);
    let server = HttpsServer::with_only(&pki, &flags).await;

    // A relay counts what the server sends on each connection.
    let relay = tcp_listener().await;
    let url = format!("https://localhost:{}/", relay.local_addr().unwrap().port());
    let mut taps = Vec::new();
    let relaying = async {
        loop {
            let (mut near, _) = relay.accept().await.unwrap();
            let far = TcpStream::connect(("127.0.0.1", server.port)).await.unwrap();
            let (mut far, tap) = tls13_testkit::transport::tap(far);
            taps.push(tap);
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });
        }
    };
    let page = tokio::select! { page = load(&pki, &own, &url) => page, never = relaying => never };
    assert_has(&page, "server name: localhost\n");
    let most = taps.iter().map(|tap| tap.counts().bytes_read).max().unwrap();
    assert!(most < credential.cert_der().len() / 2, "{most} bytes");
}
