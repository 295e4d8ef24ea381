//! The three challenges, and external accounts.

use std::sync::{Arc, Mutex};

use serde_json::json;
use tls13_acme::{Challenge, DnsProvider};
use tls13_testkit::ours::{error_of, identity};
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::{bounded, poll_once};
use tokio::io::AsyncReadExt;
use tokio_tls13::{Alert, BoxError, Error, TlsAcceptor, TlsListener};

use super::front::{CHALLENGE, NEW_ACCOUNT, client, response};
use super::pebble::{Dns, Pebble};
use super::support::*;

#[tokio::test]
#[ignore = "needs pebble"]
async fn tls_alpn_01_needs_only_the_serving_port() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let acme = pebble.acme(store(&dir)).domains(["A.test.", "b.test"]).start().unwrap();
    let own = identity(&Ca::new().server());
    let acceptor = TlsAcceptor::builder().identity(own.clone()).handshake_timeout(None);
    let listener = acme.listener(acceptor).unwrap().bind(("127.0.0.1", pebble.tls_port));
    let mut listener = listener.await.unwrap();

    // The first of these handshakes starts before there is a certificate, and waits for it.
    for name in ["a.test", "b.test"] {
        let _client = connect(trusting(&pebble), &listener, name).await.unwrap();
        let (accepted, _) = bounded(listener.accept()).await.unwrap();
        assert_eq!((accepted.info().server_name(), accepted.info().alpn()), (Some(name), None));
    }
    assert!(poll_once(listener.accept()).await.is_none());
    assert_eq!(served(trusting_anyone(), &listener, "other.test").await, own.chain()[0]);
    assert_eq!(pebble.front.made(), [1, 2, 2]);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_challenge_certificate_is_shown_only_to_acme_tls_1_and_never_reaches_the_application() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    pebble.front.answer_with(CHALLENGE, response(503, ""));
    let acme = pebble.acme(store(&dir)).domains(["a.test"]).start().unwrap();
    let mut listener = listen(&acme, pebble.tls_port).await;
    error(&acme, "a.test").await;
    let offering = |protocols: &[&str]| trusting_anyone().alpn(protocols);
    let refusal = async |listener: &TlsListener, protocols: &[&str], name| match error_of(
        connect(offering(protocols), listener, name).await,
    ) {
        Error::AlertReceived { alert, .. } => alert,
        other => panic!("{other}"),
    };

    let mut validation = connect(offering(&["acme-tls/1"]), &listener, "a.test").await.unwrap();
    assert_eq!(leaf(&validation).names(), ["a.test"]);
    assert_eq!(bounded(validation.read(&mut [0])).await.unwrap(), 0);

    let no_protocol = Alert::NO_APPLICATION_PROTOCOL;
    assert_eq!(refusal(&listener, &["h2", "acme-tls/1"], "a.test").await, no_protocol);
    assert_eq!(refusal(&listener, &["acme-tls/1"], "b.test").await, no_protocol);
    assert_eq!(refusal(&listener, &[], "a.test").await, Alert::INTERNAL_ERROR);
    assert_eq!(refusal(&listener, &["h2"], "a.test").await, Alert::INTERNAL_ERROR);

    pebble.front.clear_rule();
    certificate(&acme, "a.test").await;
    assert_eq!(refusal(&listener, &["acme-tls/1"], "a.test").await, no_protocol);
    assert!(poll_once(listener.accept()).await.is_none());
    assert_eq!(pebble.front.made(), [1, 1, 1]);

    let unrouted = TlsAcceptor::builder().identity_resolver(acme).build().unwrap();
    let unrouted = TlsListener::bind("127.0.0.1:0", unrouted).await.unwrap();
    assert_eq!(refusal(&unrouted, &["acme-tls/1"], "a.test").await, Alert::INTERNAL_ERROR);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn http_01_is_a_service_to_mount() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let port_80 = tokio::net::TcpListener::bind(("127.0.0.1", pebble.http_port)).await.unwrap();
    let builder = pebble.acme(store(&dir)).challenge(Challenge::Http01);
    let acme = builder.domains(["a.test"]).start().unwrap();
    let router = axum::Router::new().nest_service("/.well-known/acme-challenge", acme.http_01());
    tokio::spawn(axum::serve(port_80, router).into_future());

    certificate(&acme, "a.test").await;
    connect(trusting(&pebble), &listen(&acme, 0).await, "a.test").await.unwrap();
    assert!(tree(&dir.path().join(prefix(&pebble.directory())).join("http-01")).is_empty());
    for token in ["unknown", "..%2Faccount"] {
        let url =
            format!("http://127.0.0.1:{}/.well-known/acme-challenge/{token}", pebble.http_port);
        let answer = client(&pebble.server_ca).get(url.parse().unwrap()).await.unwrap();
        assert_eq!(answer.status(), 404);
    }
}

/// It keeps a list of the records that have not been removed.
#[derive(Clone)]
struct Zone(Dns, Arc<Mutex<Vec<String>>>);

impl DnsProvider for Zone {
    async fn add_txt(&self, name: &str, value: &str) -> Result<(), BoxError> {
        self.1.lock().unwrap().push(format!("{name} {value}"));
        self.0.add_txt(name, value).await
    }

    async fn remove_txt(&self, name: &str, value: &str) -> Result<(), BoxError> {
        self.1.lock().unwrap().retain(|record| *record != format!("{name} {value}"));
        Ok(())
    }
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_wildcard_uses_dns_01_and_leaves_no_record() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let zone = Zone(pebble.dns.clone(), Arc::default());
    let builder = pebble.acme(store(&dir)).dns_provider(zone.clone());
    let acme = builder.domains(["a.test", "*.a.test"]).start().unwrap();
    let listener = listen(&acme, pebble.tls_port).await;
    for (name, host) in [("*.a.test", "www.a.test"), ("a.test", "a.test")] {
        certificate(&acme, name).await;
        assert_eq!(served(trusting(&pebble), &listener, host).await.names(), [name]);
    }
    let error = error_of(connect(trusting_anyone(), &listener, "two.deep.a.test").await);
    assert!(
        matches!(error, Error::AlertReceived { alert: Alert::UNRECOGNIZED_NAME, .. }),
        "{error}"
    );
    assert_eq!(*zone.1.lock().unwrap(), [""; 0]);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn an_account_is_bound_to_an_external_one() {
    let key = "c2l4dGVlbi1ieXRlcy0tLXNpeHRlZW4tYnl0ZXMtLS0_";
    let settings = json!({ "externalAccountBindingRequired": true, "externalAccountMACKeys": { "shop": key } });
    let (pebble, dir) = (Pebble::start_with(settings).await, TempDir::new());
    let builder = |name| pebble.acme_by_dns(store(&dir)).domains([name]);

    let text = error(&builder("a.test").start().unwrap(), "a.test").await;
    assert!(text.contains("externalAccountRequired"), "{text}");
    let wrong = builder("b.test").external_account("shop", key.replace('c', "d"));
    let text = error(&wrong.start().unwrap(), "b.test").await;
    assert!(text.contains("unauthorized"), "{text}");

    let right = builder("c.test").external_account("shop", key).contact("mailto:admin@c.test");
    certificate(&right.start().unwrap(), "c.test").await;
    let request = pebble.front.seen(NEW_ACCOUNT).pop().unwrap().payload;
    assert_eq!(request["contact"], json!(["mailto:admin@c.test"]));
}
