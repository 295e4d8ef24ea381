//! The `acme` example, straight against Pebble, with curl as its client.

use tls13_testkit::pki::TempDir;
use tls13_testkit::process::{Process, example, run};

use super::pebble::Pebble;
use super::stores::redis;
use super::support::{DAY, seed};

#[tokio::test]
#[ignore = "needs pebble, redis-server and curl"]
async fn the_example_obtains_a_certificate_and_serves_it_again_without_the_ca() {
    let (program, dir) = (example("acme"), TempDir::new());
    let (mut pebble, (_redis, redis_url)) = (Pebble::start().await, redis(&dir).await);
    let (port, url) = (pebble.tls_port, format!("https://127.0.0.1:{}/dir", pebble.port));
    let (ca, root) =
        (dir.write("ca.pem", pebble.server_ca.cert_pem()), dir.write("root.pem", &pebble.root_pem));
    let start = |store: &str, more: &[&str]| {
        let listen = format!("127.0.0.1:{port}");
        let flags = ["--listen", &listen, "--domain", "a.test", "--directory", &url];
        Process::spawn(
            &program,
            [&flags, &["--directory-ca", &ca, "--store", store][..], more].concat(),
        )
    };
    let fetch = async || {
        let (resolve, page) =
            (format!("a.test:{port}:127.0.0.1"), format!("https://a.test:{port}/"));
        let args = ["-sS", "--noproxy", "*", "--cacert", &root, "--resolve", &resolve, &page];
        assert_eq!(run("curl", args).await.success().text(), "hello\n");
    };
    let stores = [dir.file("store"), redis_url];

    let refused = start(&stores[0], &[]).finish().await;
    assert!(!refused.status.success() && refused.stderr.contains("--agree-to-terms"));
    for store in &stores {
        let mut server = start(store, &["--agree-to-terms"]);
        server.wait_for("obtained a certificate").await;
        fetch().await;
        server.kill().await;
    }

    // The test keeps Pebble's port, and drops whoever calls.
    pebble.process.take().unwrap().kill().await;
    let down = tokio::net::TcpListener::bind(("127.0.0.1", pebble.port)).await.unwrap();
    tokio::spawn(async move { while down.accept().await.is_ok() {} });
    for store in &stores {
        let mut server = start(store, &["--agree-to-terms"]);
        server.wait_for("listening on").await;
        fetch().await;
        server.kill().await;
    }

    seed(&dir, &url, "a.test", 70 * DAY, 20 * DAY);
    let mut server = start(dir.path().to_str().unwrap(), &["--agree-to-terms"]);
    let line = server.wait_for_line("cannot keep a certificate current").await;
    assert!(line.contains("WARN") && line.contains("a.test") && line.contains(&url), "{line}");
}
