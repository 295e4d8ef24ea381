//! Options that cannot work, and records that cannot be read. No CA is needed for either.

use tls13_acme::{Acme, Challenge};
use tls13_testkit::ours::roots;
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::poll_once;
use tokio::net::TcpListener;

use super::support::*;

async fn silent_ca() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}/dir", listener.local_addr().unwrap());
    (listener, url)
}

#[tokio::test]
async fn options_that_cannot_work_are_refused_at_the_start() {
    let (dir, (_ca, url)) = (TempDir::new(), silent_ca().await);
    let named = |url: &str| Acme::builder(url, store(&dir)).domains(["a.test"]);
    let agreed = || named(&url).agree_to_terms();
    let mut cases = vec![
        (named(&url), "agree_to_terms"),
        (named(&url.replace("https", "http")).agree_to_terms(), "https://"),
        (Acme::builder(&url, store(&dir)).agree_to_terms(), "no `domains`"),
        (agreed().domains(["*.a.test"]), "dns_provider"),
        (agreed().challenge(Challenge::Dns01), "dns_provider"),
        (agreed().external_account("id", "not base64!"), "not base64url"),
        (agreed().on_demand_capacity(0), "cannot be zero"),
    ];
    for name in ["", "*", "a..test", "../a", "a.*.test", "-a.test", "bücher.test", "127.0.0.1"] {
        cases.push((agreed().domains([name]), "not a valid host name"));
    }
    for (builder, cause) in cases {
        let text = builder.start().unwrap_err().to_string();
        assert!(text.contains(cause), "{text}");
    }
    let text = format!("{:?}", agreed().external_account("id", "c2VjcmV0"));
    assert!(!text.contains("c2VjcmV0"), "{text}");
}

#[tokio::test]
async fn a_record_that_cannot_be_read_is_reported_and_left_alone() {
    let (ca, url) = silent_ca().await;
    let bad_key = r#"{"version":1,"record":{"directory":"","key":"secret","url":null}}"#;
    for (key, text, cause) in [
        ("certificates/a.test", r#"{"version":2,"record":[]}"#, "has version 2"),
        ("certificates/a.test", r#"{"version":1,"record":"secret"}"#, "is damaged"),
        ("certificates/a.test", r#"{"version":1,"record":{"chain":"","key":""}}"#, "is damaged"),
        ("orders/a.test", "", "is damaged"),
        ("account", "{", "is damaged"),
        ("account", bad_key, "is damaged"),
    ] {
        let dir = TempDir::new();
        let path = write_record(&dir, &url, key, text);
        let builder = Acme::builder(&url, store(&dir)).directory_roots(roots(&Ca::new()));
        let acme = builder.domains(["a.test"]).agree_to_terms().start().unwrap();
        let error = error(&acme, "a.test").await;
        assert!(
            error.contains(key) && error.contains(cause) && !error.contains("secret"),
            "{error}"
        );
        assert_eq!(std::fs::read_to_string(path).unwrap(), text);
    }
    assert!(poll_once(ca.accept()).await.is_none());
}

#[tokio::test]
async fn a_restart_serves_at_once_though_the_ca_never_answers() {
    let (dir, (_ca, url)) = (TempDir::new(), silent_ca().await);
    let due = seed(&dir, &url, "a.test", 70 * DAY, 20 * DAY);
    let builder = Acme::builder(&url, store(&dir)).directory_roots(roots(&Ca::new()));
    let acme = builder.domains(["a.test"]).agree_to_terms().start().unwrap();
    let served = served(trusting_anyone(), &listen(&acme, 0).await, "a.test").await;
    assert_eq!((served.der(), acme.status()[0].error()), (&*due.cert_der(), None));
    let key = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, due.key_der().secret_der());
    assert!(!format!("{acme:?} {:?}", acme.status()).contains(&key));
}
