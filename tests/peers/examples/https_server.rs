//! curl and `openssl s_client` against `https_server`.

use tls13_testkit::process::{Command, Output, Process, run};
use tokio_tls13::CipherSuite;

use super::{HttpsServer, assert_has};
use crate::files::{Pki, openssl};

const LARGE: usize = 50_000_000;

/// What `GET /bytes/N` sends.
fn large_body() -> Vec<u8> {
    let mut body = (0..251).collect::<Vec<u8>>().repeat(LARGE.div_ceil(251));
    body.truncate(LARGE);
    body
}

async fn curl(pki: &Pki, url: &str, options: &str) -> Output {
    let line = format!(
        "--disable --noproxy * --ipv4 --silent --show-error --fail --curves X25519 --cacert {} \
         {options} {url}",
        pki.root.cert
    );
    run("curl", line.split_whitespace()).await
}

/// Sends an HTTP/1.0 request, and gives all that comes back.
async fn s_client(pki: &Pki, server: &HttpsServer, options: &str, request: &[u8]) -> Output {
    let line = format!(
        "s_client -quiet -connect 127.0.0.1:{} -servername localhost -verify_hostname localhost \
         -verify_return_error -CAfile {} -sigalgs ecdsa_secp256r1_sha256 {options}",
        server.port, pki.root.cert
    );
    let mut client = Process::spawn("openssl", line.split_whitespace());
    client.write(request).await;
    client.finish().await.success()
}

const GET: &[u8] = b"GET / HTTP/1.0\r\n\r\n";

#[tokio::test]
#[ignore = "needs curl"]
async fn the_printed_curl_command_works_as_printed() {
    let pki = Pki::new();
    let mut server = HttpsServer::with_only(&pki, "").await;
    let printed = server.process.wait_for_line("curl ").await;
    let shell = Process::start(Command::new("sh").args(["-c", &printed]).env("no_proxy", "*"));
    assert_has(&shell.finish().await.success().text(), "server name: localhost");
}

#[tokio::test]
#[ignore = "needs curl and openssl"]
async fn each_default_suite_serves_the_page() {
    let pki = Pki::new();
    let server = HttpsServer::start(&pki, "").await;
    for suite in CipherSuite::DEFAULT {
        let fact = format!("cipher suite: {suite}\n");
        for (version, alpn) in [("--http1.1", "http/1.1"), ("--http2", "h2")] {
            let options = format!("{version} --tls13-ciphers {suite}");
            let page = curl(&pki, &server.url("/"), &options).await.success().text();
            assert_has(&page, &fact);
            assert_has(&page, &format!("ALPN: {alpn}\n"));
        }
        let options = format!("-groups x25519 -ciphersuites {suite}");
        assert_has(&s_client(&pki, &server, &options, GET).await.text(), &fact);
    }
}

#[tokio::test]
#[ignore = "needs curl and openssl"]
async fn the_page_is_served_through_a_retry() {
    let pki = Pki::new();
    let server = HttpsServer::start(&pki, "").await;
    // They send a share only for the first, which the server lacks.
    let groups = "x448:secp384r1";
    let by_curl = curl(&pki, &server.url("/"), &format!("--verbose --curves {groups}")).await;
    let by_openssl = s_client(&pki, &server, &format!("-state -groups {groups}"), GET).await;
    for (output, hello) in [(by_curl, "Client hello (1)"), (by_openssl, "read server hello")] {
        let text = output.success().text();
        assert_has(&text, "group: secp384r1\n");
        assert_eq!(text.matches(hello).count(), 2, "{text}");
    }
}

#[tokio::test]
#[ignore = "needs curl"]
async fn curl_downloads_and_uploads_50_mb_over_both_http_versions() {
    let (pki, body) = (Pki::new(), large_body());
    let server = HttpsServer::start(&pki, "").await;
    let upload = format!("--data-binary @{}", pki.dir.write("body", &body));
    for (option, version) in [("--http1.1", "1.1"), ("--http2", "2")] {
        for (path, data) in [(format!("/bytes/{LARGE}"), ""), ("/echo".into(), &upload)] {
            let options = format!("{option} --write-out %{{stderr}}%{{http_version}} {data}");
            let output = curl(&pki, &server.url(&path), &options).await.success();
            assert_eq!(output.stderr, version);
            assert!(output.stdout == body, "{option} {path}: {} bytes", output.stdout.len());
        }
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn s_client_downloads_and_uploads_50_mb() {
    let (pki, body) = (Pki::new(), large_body());
    let server = HttpsServer::start(&pki, "").await;
    let download = format!("GET /bytes/{LARGE} HTTP/1.0\r\n\r\n").into_bytes();
    let upload = format!("POST /echo HTTP/1.0\r\nContent-Length: {LARGE}\r\n\r\n");
    for request in [download, [upload.as_bytes(), &body].concat()] {
        let response = s_client(&pki, &server, "-groups x25519", &request).await.stdout;
        let head = response.strip_suffix(&body[..]).expect("the whole body");
        assert!(head.starts_with(b"HTTP/1.0 200 OK") && head.ends_with(b"\r\n\r\n"));
    }
}

#[tokio::test]
#[ignore = "needs curl"]
async fn client_ca_admits_only_its_own_clients() {
    let pki = Pki::new();
    let mut server = HttpsServer::start(&pki, &format!("--client-ca {}", pki.root.cert)).await;
    let presenting = |pki: &Pki| format!("--cert {} --key {}", pki.alice.cert, pki.alice.key);
    let page = curl(&pki, &server.url("/"), &presenting(&pki)).await.success().text();
    assert_has(&page, "client subject: CN=alice\n");

    let other = Pki::new();
    for (options, cause) in
        [(String::new(), "no certificate"), (presenting(&other), "unknown issuer")]
    {
        let output = curl(&pki, &server.url("/"), &options).await;
        assert!(!output.status.success() && output.stdout.is_empty(), "{}", output.text());
        server.process.wait_for_line(cause).await;
    }
}

#[tokio::test]
#[ignore = "needs curl and openssl"]
async fn password_opens_a_file_that_holds_both_certificate_and_key() {
    let pki = Pki::new();
    let mut pem =
        openssl(&format!("pkcs8 -topk8 -in {} -passout pass:secret", pki.server.key)).await;
    pem.extend(std::fs::read(&pki.server.cert).unwrap());
    for file in [pki.dir.write("both.pem", pem), pki.pkcs12(&pki.server).await] {
        let flags = format!("--cert {file} --key {file} --password secret");
        let server = HttpsServer::with_only(&pki, &flags).await;
        let page = curl(&pki, &server.url("/"), "").await.success().text();
        assert_has(&page, "server name: localhost");
    }
}

#[cfg(feature = "all-algorithms")]
#[tokio::test]
#[ignore = "needs curl"]
async fn all_algorithms_turns_on_what_is_otherwise_refused() {
    let pki = Pki::new();
    let usual = HttpsServer::start(&pki, "").await;
    let all = HttpsServer::start(&pki, "--all-algorithms").await;
    for (option, name) in [
        ("--tls13-ciphers", "TLS_AES_128_CCM_SHA256"),
        ("--tls13-ciphers", "TLS_AES_128_CCM_8_SHA256"),
        ("--curves", "x448"),
        ("--curves", "ffdhe2048"),
    ] {
        let options = format!("--tlsv1.3 {option} {name}");
        assert_has(&curl(&pki, &usual.url("/"), &options).await.stderr, "handshake failure");
        let page = curl(&pki, &all.url("/"), &options).await.success().text();
        assert_has(&page, &format!(": {name}\n"));
    }
}
