//! `https_client` against `openssl s_server` and nginx.

use tls13_testkit::pattern;
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::process::{Output, Process, free_port, run};

use super::{assert_has, example};
use crate::files::{KeyFiles, Pki};
use crate::programs::Peer;

async fn fetch(pki: &Pki, port: u16, path: &str) -> Output {
    let url = format!("https://localhost:{port}{path}");
    run(example("https_client"), [&url, "--ca", &pki.root.cert]).await
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn fetches_a_file_from_s_server() {
    let (pki, body) = (Pki::new(), pattern(1_000_000));
    pki.dir.write("body", &body);
    let server = Peer::OpenSsl.with(&pki).options("-WWW").server().await;
    assert!(fetch(&pki, server.port, "/body").await.success().stdout == body);
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn refuses_a_wrong_root_a_wrong_name_and_an_expired_certificate() {
    let pki = Pki::new();
    for (credential, cause, alert) in [
        (Ca::new().server(), "unknown issuer", "unknown ca"),
        (pki.ca.issue(Spec::server(&["other.test"])), "other.test", "bad certificate"),
        (pki.ca.issue(Spec::localhost().expired()), "expired", "certificate expired"),
    ] {
        let files = pki.write("refused", &credential);
        let mut server = Peer::OpenSsl.with(&pki).presenting(&files).server().await;
        let output = fetch(&pki, server.port, "/").await;
        assert!(!output.status.success() && output.stdout.is_empty());
        assert_has(&output.stderr, cause);
        server.process.assert_prints(&format!("alert {alert}")).await;
    }
}

fn nginx_configuration(pki: &Pki, port: u16, protocol: &str) -> String {
    let (dir, KeyFiles { cert, key }) = (pki.dir.path().display(), &pki.server);
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {dir}/{kind};"))
        .concat();
    format!(
        "daemon off; master_process off; pid {dir}/nginx.pid; error_log stderr; events {{}}
         http {{
             access_log off; {temporary}
             server {{
                 listen 127.0.0.1:{port} ssl {protocol};
                 ssl_protocols TLSv1.3; ssl_ecdh_curve secp384r1;
                 ssl_certificate {cert}; ssl_certificate_key {key};
                 root {dir};
                 location = /facts {{ return 200 '$server_protocol $ssl_protocol $ssl_curve $ssl_server_name'; }}
             }}
         }}"
    )
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn fetches_from_nginx_over_both_http_versions() {
    let (pki, body) = (Pki::new(), pattern(5_000_000));
    pki.dir.write("body", &body);
    // Debian leaves it off an ordinary user's PATH.
    let installed = "/usr/sbin/nginx";
    let program = if std::path::Path::new(installed).exists() { installed } else { "nginx" };
    for (protocol, version) in [("", "HTTP/1.1"), ("http2", "HTTP/2.0")] {
        let port = free_port();
        let file = pki.dir.write("nginx.conf", nginx_configuration(&pki, port, protocol));
        let mut nginx = Process::spawn(program, ["-e", "stderr", "-c", &file]);
        nginx.wait_for_port(port).await;
        let facts = fetch(&pki, port, "/facts").await.success().text();
        assert_eq!(facts, format!("{version} TLSv1.3 secp384r1 localhost"));
        assert!(fetch(&pki, port, "/body").await.success().stdout == body);
    }
}
