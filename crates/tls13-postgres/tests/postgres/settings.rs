//! Reading the settings, and servers that break the rules.

use std::net::IpAddr;

use tls13_postgres::{PostgresConnector, Settings};
use tls13_testkit::bounded;
use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};

use crate::cause;

fn config(settings: impl Into<Settings>) -> Config {
    PostgresConnector::configure_with(settings, ours::client(&Ca::new())).unwrap().0
}

/// Answers one request for TLS with `answer`. Gives the client's error and what else it sent.
async fn against(answer: &[u8], settings: impl Fn(u16) -> Settings) -> (String, Vec<u8>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let settings = settings(listener.local_addr().unwrap().port());
    let (config, tls) =
        PostgresConnector::configure_with(settings, ours::client(&Ca::new())).unwrap();
    let server = async {
        let (mut tcp, mut rest) = (listener.accept().await.unwrap().0, Vec::new());
        assert_eq!(tcp.read_u64().await.unwrap(), 8 << 32 | 80877103);
        tcp.write_all(answer).await.unwrap();
        tcp.shutdown().await.unwrap();
        _ = tcp.read_to_end(&mut rest).await;
        rest
    };
    let (outcome, rest) = bounded(async { tokio::join!(config.connect(tls), server) }).await;
    (cause(outcome.map(drop)), rest)
}

#[tokio::test]
async fn a_server_that_declines_tls_gets_no_plaintext_unless_that_is_asked_for() {
    let forms: [fn(u16) -> Settings; 4] = [
        |port| format!("host=127.0.0.1 port={port} user=shop").into(),
        |port| format!("postgres://shop@127.0.0.1:{port}").into(),
        |port| format!("postgres://shop@127.0.0.1:{port}?sslmode=require").into(),
        |port| Config::new().host("127.0.0.1").port(port).user("shop").clone().into(),
    ];
    for form in forms {
        let (error, sent) = against(b"N", form).await;
        assert!(error.contains("sslmode=disable") && sent.is_empty(), "{error} {sent:?}");
    }
    let prefer = |port| format!("postgres://shop@127.0.0.1:{port}?sslmode=prefer").into();
    assert!(against(b"N", prefer).await.1.windows(4).any(|word| word == b"shop"));
}

#[tokio::test]
async fn plaintext_from_the_server_is_neither_believed_nor_shown() {
    let form = |port| format!("postgres://shop@127.0.0.1:{port}").into();
    for answer in [&b"SR\0\0\0\x08\0\0\0\0Z\0\0\0\x05I"[..], b"E\0\0\0\x0cMforged\0"] {
        let (error, sent) = against(answer, form).await;
        assert!(!error.contains("forged"), "{error}");
        assert!(!sent.windows(4).any(|word| word == b"shop"));
    }
}

#[tokio::test]
async fn another_service_with_the_same_certificate_is_refused_under_direct_negotiation() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).build().unwrap();
    let listener = tokio_tls13::TlsListener::bind("127.0.0.1:0", acceptor).await.unwrap();
    let port = listener.local_addr().port();
    let settings = format!("host=localhost hostaddr=127.0.0.1 port={port} sslnegotiation=direct");
    let (config, tls) = PostgresConnector::configure_with(settings, ours::client(&ca)).unwrap();
    let error = cause(bounded(config.connect(tls)).await.map(drop));
    assert!(error.contains("did not choose the ALPN protocol"), "{error}");
}

#[test]
fn both_forms_give_the_same_config() {
    let expected = config(r"host=a,::1 port=1,5432 user='o\'n e' password=p@/\\ dbname = d");
    assert_eq!(expected.get_hosts(), [Host::Tcp("a".into()), Host::Tcp("::1".into())]);
    assert_eq!(
        (expected.get_user(), expected.get_password()),
        (Some("o'n e"), Some(&br"p@/\"[..]))
    );
    for url in [
        "postgres://o'n%20e:p%40%2F%5C@a:1,[::1]/d",
        " postgresql://x:y@z:9/e?host=a,::1&port=1,&user=o'n%20e&password=p@/\\&dbname=d&\r\n",
    ] {
        assert_eq!(config(url), expected, "{url}");
    }
    assert_eq!(config("host=a sslmode=disable sslmode=''").get_ssl_mode(), SslMode::Require);
    let address = IpAddr::from([127, 0, 0, 1]);
    assert_eq!(config("hostaddr=127.0.0.1 sslmode=require").get_hostaddrs(), [address]);
}

#[test]
fn a_config_is_plaintext_only_under_disable() {
    for (given, made) in [
        (SslMode::Disable, SslMode::Disable),
        (SslMode::Prefer, SslMode::Require),
        (SslMode::Require, SslMode::Require),
    ] {
        assert_eq!(config(Config::new().host("a").ssl_mode(given).clone()).get_ssl_mode(), made);
    }
}

#[test]
fn a_refusal_names_its_cause_and_no_password() {
    for (settings, expected) in [
        ("host=a password=x hunter", "keyword=value"),
        ("host=a password=x hunter=y", "after the password"),
        ("host=a sslpassword=x hunter=y", "after the password"),
        ("host=a password='hunter", "not closed"),
        ("postgresql+asyncpg://u:hunter@a/d?sslmode=require", "postgres:// URL"),
        ("postgres://u:x@hunter@a/d", "%40"),
        ("postgres://u:hunter/x@a/d", "`port`"),
        ("postgres://u:hunter%ff@a/d", "UTF-8"),
        ("postgres://u:hunter@a/d?sslcrldir=x", "`sslcrldir`"),
        ("postgres://u:hunter@a/d?sslmode=verify_full", "sslmode must be"),
        ("postgres://u:hunter@/d", "`host` must name"),
        ("host=a, password=hunter", "`host` must name"),
        ("host=a sslrootcert=absent.pem sslmode=require", "absent.pem"),
        #[cfg(unix)]
        ("host=/run/db,a", "both Unix sockets and TCP hosts"),
        #[cfg(unix)]
        ("host=/run/db hostaddr=127.0.0.1", "`hostaddr` means TCP"),
    ] {
        let error = format!("{:?}", PostgresConnector::configure(settings).unwrap_err());
        assert!(error.contains(expected) && !error.contains("hunter"), "{settings}: {error}");
    }
    let ignored = PostgresConnector::configure_with("host=a sslcrl=x", ours::client(&Ca::new()));
    assert!(ignored.unwrap_err().to_string().contains("would ignore sslcrl"));

    let text = "postgres://u:hunter@a/d?sslmode=disable&sslpassword=hunter@x";
    let shown =
        format!("{:?}", (Settings::from(text), PostgresConnector::configure(text).unwrap()));
    assert!(!shown.contains("hunter"), "{shown}");
}
