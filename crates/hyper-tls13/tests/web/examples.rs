//! `https_server` against `https_client`, and the axum and tonic examples.

use std::path::Path;

use bytes::Bytes;
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use hyper::{Method, Request};
use hyper_tls13::{ALPN, HttpsConnector};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::pki::{Ca, Spec, TempDir};
use tls13_testkit::process::{Output, Process, example, run};
use tls13_testkit::{bounded, ours};
use tokio::process::Command;

use crate::support::{client, get, with_text};

const NO_ARGS: [&str; 0] = [];

async fn start(command: &mut Command) -> (Process, String) {
    let mut server = Process::start(command.args(["--listen", ANY_PORT]));
    let line = server.wait_for_line("listening on ").await;
    (server, line.rsplit(' ').next().unwrap().to_owned())
}

async fn start_with(certificate: Spec, ca: &Ca, flags: &[&str]) -> (Process, String) {
    let dir = TempDir::new();
    let (cert, key) = ca.issue(certificate).write(&dir, "server");
    let mut command = Command::new(example("https_server"));
    start(command.args(["--cert", &cert, "--key", &key]).args(flags)).await
}

async fn fetch(url: &str, ca_file: &str) -> Output {
    run(example("https_client"), [url, "--ca", ca_file]).await
}

#[track_caller]
fn assert_fails_with(output: &Output, cause: &str) {
    assert_eq!(output.status.code(), Some(1), "{}", output.text());
    assert!(output.stderr.contains(cause), "{cause:?} is not in {:?}", output.stderr);
}

#[tokio::test]
async fn with_no_certificate_the_server_makes_one_that_the_client_can_trust() {
    let dir = TempDir::new();
    let key_log = dir.file("keys");
    let mut command = Command::new(example("https_server"));
    let (mut server, url) = start(command.env("SSLKEYLOGFILE", &key_log)).await;
    let curl = server.wait_for_line("curl --cacert ").await;
    let ca_file = curl.split(' ').nth(2).unwrap();
    assert!(!std::fs::read_to_string(ca_file).unwrap().contains("PRIVATE"));

    let page = fetch(curl.rsplit(' ').next().unwrap(), ca_file).await.success().text();
    let facts = ["suite: TLS_", "group: X25519MLKEM768", "ALPN: h2", "HTTP/2", "name: localhost"];
    for fact in facts.into_iter().chain(["resumed: false", "client subject: none"]) {
        assert!(page.contains(fact), "{fact:?} is not in {page}");
    }
    assert!(std::fs::read_to_string(key_log).unwrap().contains("SERVER_TRAFFIC_SECRET_0"));
    for len in [0, 1, 1_000_003] {
        let body = fetch(&format!("{url}/bytes/{len}"), ca_file).await.success().stdout;
        assert!(body.into_iter().eq((0..251).cycle().take(len)));
    }
    assert_fails_with(&fetch(&format!("{url}/missing"), ca_file).await, "404 Not Found");

    if cfg!(unix) {
        run("sh", ["-c", &format!("kill -INT {}", server.id().unwrap())]).await.success();
        server.finish().await.success();
        assert!(!Path::new(ca_file).exists());
    }
}

#[tokio::test]
async fn the_client_fails_with_the_cause() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let right = dir.write("right.pem", ca.cert_pem());
    let wrong = dir.write("wrong.pem", Ca::new().cert_pem());
    for (certificate, root, cause) in [
        (Spec::localhost(), &wrong, "unknown issuer"),
        (Spec::server(&["other.test"]), &right, "other.test"),
        (Spec::localhost().expired(), &right, "2021-01-01"),
    ] {
        let (_server, url) = start_with(certificate, &ca, &[]).await;
        let output = fetch(&url, root).await;
        assert_fails_with(&output, cause);
        assert!(output.stdout.is_empty());
    }
    let (_server, url) = start_with(Spec::localhost(), &ca, &["--client-ca", &right]).await;
    assert_fails_with(&fetch(&url, &right).await, "requires a client certificate");
    assert_fails_with(&fetch(&url.replace("https", "http"), &right).await, "only https://");
    assert_fails_with(&fetch(&url, &dir.file("absent.pem")).await, "absent.pem");
    assert_fails_with(&fetch(&url.replace("https://", ""), &right).await, "start with https://");
    assert_fails_with(&run(example("https_client"), NO_ARGS).await, "Usage:");
}

#[tokio::test]
async fn the_page_escapes_the_clients_subject() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let root = dir.write("ca.pem", ca.cert_pem());
    let (_server, url) = start_with(Spec::localhost(), &ca, &["--client-ca", &root]).await;
    let tls = ours::client(&ca).identity(ours::identity(&ca.client("<script>a&b\x1b")));
    let page = get(&client(tls), url.parse().unwrap()).await.into_body();
    assert!(page.contains("&lt;script") && page.contains("a&amp;b"), "{page}");
    assert!(!page.contains("<script") && !page.contains('\x1b'), "{page}");
}

#[tokio::test]
async fn the_server_answers_bad_requests_and_head() {
    let ca = Ca::new();
    let (_server, url) = start_with(Spec::localhost(), &ca, &[]).await;
    for alpn in ALPN {
        let client = client(ours::client(&ca).alpn([alpn]));
        let send = async |method, path| {
            let request = Request::builder().method(method).uri(format!("{url}{path}"));
            let response = bounded(client.request(request.body(Default::default()).unwrap()));
            with_text(response.await.unwrap()).await
        };
        for (method, path, status) in [
            (Method::GET, "/bytes/", 400),
            (Method::GET, "/bytes/-1", 400),
            (Method::GET, "/bytes/1x", 400),
            (Method::GET, "/bytes/99999999999999999999", 400),
            (Method::GET, "/bytes", 404),
            (Method::GET, "/echo", 405),
            (Method::POST, "/", 405),
            (Method::POST, "/echo", 200),
        ] {
            assert_eq!(send(method, path).await.status(), status, "{path}");
        }
        let head = send(Method::HEAD, "/bytes/7").await;
        assert_eq!(head.headers()["content-length"], "7");
        assert_eq!(head.body(), "");
    }
}

#[tokio::test]
async fn the_server_streams_downloads_and_echoes() {
    let ca = Ca::new();
    let (_server, url) = start_with(Spec::localhost(), &ca, &[]).await;
    for alpn in ALPN {
        let tls = || ours::client(&ca).alpn([alpn]);
        let petabyte = format!("{url}/bytes/1000000000000000").parse().unwrap();
        let mut download = bounded(client(tls()).get(petabyte)).await.unwrap();
        assert!(bounded(download.frame()).await.unwrap().unwrap().is_data());
        drop(download);

        // Each piece is sent only when the one before it has come back.
        let (pieces, mut queue) = tokio::sync::mpsc::unbounded_channel();
        let send =
            |piece| pieces.send(std::io::Result::Ok(Frame::data(Bytes::from(piece)))).unwrap();
        let body = StreamBody::new(stream::poll_fn(move |cx| queue.poll_recv(cx)));
        let client = Client::builder(TokioExecutor::new())
            .build(HttpsConnector::new(tls().build().unwrap()));
        send("a");
        let request = Request::post(format!("{url}/echo")).body(body).unwrap();
        let mut echo = bounded(client.request(request)).await.unwrap();
        for (expected, next) in [("a", "b"), ("b", "c"), ("c", "d")] {
            let frame = bounded(echo.frame()).await.unwrap().unwrap();
            assert_eq!(frame.into_data().unwrap(), expected);
            send(next);
        }
    }
}

#[tokio::test]
async fn the_server_takes_one_encrypted_file_as_both_cert_and_key() {
    let file = "../tls13-core/tests/fixtures/key-files/modern.p12";
    let flags = ["--cert", file, "--key", file];
    let server = example("https_server");
    assert_fails_with(&run(&server, flags.iter().chain(&["--listen", ANY_PORT])).await, "password");
    let (_server, url) =
        start(Command::new(server).args(flags).args(["--password", "secret"])).await;
    assert!(url.starts_with("https://127.0.0.1:") && !url.ends_with(":0"), "{url}");
}

#[cfg(unix)]
#[tokio::test]
async fn the_servers_flags_work_together() {
    use tokio::io::AsyncWriteExt;
    use tokio::net::{TcpStream, UnixStream};

    use tls13_testkit::loopback::until_closed;
    use tls13_testkit::memory::ask;
    use tls13_testkit::sum_in;

    let (ca, dir) = (Ca::new(), TempDir::new());
    let ((cert, key), socket) = (ca.server().write(&dir, "server"), dir.file("tls.sock"));
    drop(std::os::unix::net::UnixListener::bind(&socket).unwrap());
    let flags = format!(
        "--cert {cert} --key {key} --listen unix:{socket} --proxy-protocol --max-connections 1 \
         --early-data --metrics {ANY_PORT}"
    );
    let mut server = Process::spawn(example("https_server"), flags.split(' '));
    let metrics = server.wait_for_line("metrics at http://").await;
    server.wait_for_line("listening on unix:").await;
    assert_fails_with(&run(example("https_server"), flags.split(' ')).await, "in use");

    let dial = async || {
        let mut unix = UnixStream::connect(&socket).await.unwrap();
        unix.write_all(b"PROXY TCP4 198.51.100.7 192.0.2.1 4321 443\r\n").await.unwrap();
        unix
    };
    let connector = ours::client(&ca).handshake_timeout(None).build().unwrap();
    let first = bounded(connector.connect("localhost", dial().await)).await.unwrap();
    let mut second = Box::pin(connector.connect("localhost", dial().await));
    let moment = std::time::Duration::from_millis(200);
    assert!(tokio::time::timeout(moment, &mut second).await.is_err());
    for page in
        [ask(first, "GET / HTTP/1.1").await, ask(second.await.unwrap(), "GET / HTTP/1.1").await]
    {
        assert!(page.contains("client address: 198.51.100.7:4321\n"), "{page}");
    }

    let mut early = connector.connect_early("localhost", dial().await).unwrap();
    early.write_early_data(b"GET / HTTP/1.1\r\nConnection: close\r\n\r\n").await.unwrap();
    let page = until_closed(&mut bounded(early.finish()).await.unwrap()).await;
    assert!(String::from_utf8(page).unwrap().contains("early data: true\n"));

    let tcp = TcpStream::connect(metrics.split('/').nth(2).unwrap()).await.unwrap();
    let page = ask(tcp, "GET /metrics HTTP/1.1").await;
    assert_eq!(sum_in(&page, "tls_handshakes_total", &["outcome=ok"]), 3.0, "{page}");
    assert_eq!(sum_in(&page, "tls_early_data_total", &["outcome=accepted"]), 1.0, "{page}");
}

#[tokio::test]
async fn the_server_explains_bad_flags() {
    let flags: [(&[&str], _); 10] = [
        (&["--max-connections", "many"], "invalid value 'many' for '--max-connections"),
        (&["--max-connections", "0"], "at least 1"),
        (&["--metrics", "9090"], "cannot serve metrics on \"9090\""),
        (&["--port"], "unexpected argument '--port'"),
        (&["--cert"], "a value is required for '--cert"),
        (&["--key", "key.pem"], "not provided:\n  --cert"),
        (&["--password", "-x"], "not provided:\n  --"),
        (&["--cert", "absent.pem", "--key", "absent.pem"], "absent.pem"),
        (&["--client-ca", "Cargo.toml"], "Cargo.toml"),
        (&["--listen", "8443"], "cannot listen on \"8443\""),
    ];
    for (flags, cause) in flags {
        let flags = ["--listen", ANY_PORT].iter().chain(flags);
        assert_fails_with(&run(example("https_server"), flags).await, cause);
    }
}

#[tokio::test]
async fn the_axum_example_fetches_its_page() {
    let output = run(example("axum"), NO_ARGS).await.success().text();
    assert!(output.starts_with("HTTP/2.0: hello, 127.0.0.1, over TLS_"), "{output}");
}

#[tokio::test]
async fn the_tonic_example_makes_its_call() {
    let output = run(example("tonic"), NO_ARGS).await.success().text();
    assert_eq!(output, "a call from \"monitor\"\nthe server is Serving\n");
}
