//! Encrypted Client Hello through the listener and `HttpsConnector`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use hyper::Uri;
use hyper_tls13::{HttpsConnector, Server};
use hyper_util::client::legacy::connect::HttpConnector;
use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::memory;
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::{bounded, ours};
use tokio_tls13::{
    AcceptorBuilder, Alert, BoxError, EchConfigList, EchKey, EchLookup, EchStatus, Error, Info,
    Route, TlsAcceptor, TlsListener,
};

use crate::support::{Site, client, get, hello, pooled};

fn new_key() -> EchKey {
    EchKey::generate("public.test").unwrap()
}

fn site(ca: &Ca, names: &[&str]) -> AcceptorBuilder {
    TlsAcceptor::builder().identity(ours::identity(&ca.issue(Spec::server(names))))
}

struct Dns(EchKey);

impl EchLookup for Dns {
    async fn find(&self, name: &str) -> Result<Option<EchConfigList>, BoxError> {
        assert_eq!(name, "127.0.0.1");
        Ok(Some(self.0.config_list().clone()))
    }
}

#[tokio::test]
async fn routes_see_the_hidden_name_and_their_acceptors_need_no_keys() {
    let (ca, key) = (Ca::new(), new_key());
    let front = site(&ca, &["public.test"]).ech_keys(vec![key.clone()]).build().unwrap();
    let hidden = site(&ca, &["hidden.test"]).build().unwrap();
    let builder = TlsListener::builder(front).route(move |hello, _| {
        std::future::ready(Ok(match hello.server_name() {
            Some("hidden.test") => Route::Accept(hidden.clone()),
            Some("admin.test") => Route::Refuse(Alert::ACCESS_DENIED),
            _ => Route::Default,
        }))
    });
    let (_listener, door, _reports) = memory::listen(builder);
    let plain = ours::client(&ca).build().unwrap();
    let tls = plain.with_ech(key.config_list().clone());
    assert_eq!(door.connect(&tls, "hidden.test").await.unwrap().info().ech(), EchStatus::Accepted);
    let refusal = ours::error_of(door.connect(&tls, "admin.test").await);
    assert!(matches!(refusal, Error::AlertReceived { alert: Alert::ACCESS_DENIED, .. }));

    let stale = plain.with_ech(new_key().config_list().clone());
    let rejection = ours::error_of(door.connect(&stale, "hidden.test").await);
    assert!(
        matches!(rejection, Error::EchRejected { retry_configs: Some(list), .. } if list == *key.config_list())
    );
}

#[tokio::test]
async fn a_client_is_handed_over_only_if_its_outer_name_is_too() {
    let ca = Ca::new();
    for (outer, refusal) in [
        ("admin.test", Some(Alert::ACCESS_DENIED)),
        ("public.test", Some(Alert::INTERNAL_ERROR)),
        ("old.test", None),
    ] {
        let key = EchKey::generate(outer).unwrap();
        let front = site(&ca, &["public.test"]).ech_keys(vec![key.clone()]).build().unwrap();
        let (sender, mut handed) = tokio::sync::mpsc::unbounded_channel();
        let builder = TlsListener::builder(front).route(|hello, _| {
            std::future::ready(Ok(match hello.server_name() {
                Some("legacy.test" | "old.test") => Route::HandOver,
                Some("admin.test") => Route::Refuse(Alert::ACCESS_DENIED),
                _ => Route::Default,
            }))
        });
        let (_listener, door, _reports) = memory::listen(builder.hand_over(move |client| {
            sender.send(client.client_hello().cloned().unwrap()).unwrap();
            std::future::ready(Ok(None))
        }));
        let tls = ours::client(&ca).build().unwrap().with_ech(key.config_list().clone());
        let outcome = door.connect(&tls, "legacy.test").await;
        if let Some(expected) = refusal {
            let error = ours::error_of(outcome);
            assert!(
                matches!(error, Error::AlertReceived { alert, .. } if alert == expected),
                "{error}"
            );
            assert!(handed.is_empty());
        } else {
            assert_eq!(handed.try_recv().unwrap().server_name(), Some(outer));
        }
    }
}

#[tokio::test]
async fn the_connector_looks_the_key_up_and_retries_with_a_newer_one() {
    let (ca, key) = (Ca::new(), new_key());
    let tls = site(&ca, &["public.test", "127.0.0.1"]).ech_keys(vec![key.clone()]);
    let site = Site::with(tls, Server::new(), hello).await;
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    for published in [key, new_key()] {
        let tls = ours::client(&ca).ech_lookup(Dns(published)).build().unwrap();
        let custom = HttpsConnector::with_connector(tls.clone(), tcp.clone());
        for connector in [HttpsConnector::new(tls), custom] {
            let response = get(&pooled(connector), site.url("/")).await;
            assert_eq!(response.extensions().get::<Info>().unwrap().ech(), EchStatus::Accepted);
        }
    }
}

#[tokio::test]
async fn the_connector_retries_only_once_and_never_in_the_clear() {
    let ca = Ca::new();
    for (keys_each_time, expected) in [(1, 2), (0, 1)] {
        let listener = tokio::net::TcpListener::bind(ANY_PORT).await.unwrap();
        let url: Uri = format!("https://{}/", listener.local_addr().unwrap()).parse().unwrap();
        let accepted = Arc::new(AtomicUsize::new(0));
        let serve = async {
            loop {
                let keys: Vec<_> = std::iter::repeat_with(new_key).take(keys_each_time).collect();
                let acceptor =
                    site(&ca, &["public.test", "127.0.0.1"]).ech_keys(keys).build().unwrap();
                let (tcp, _) = listener.accept().await.unwrap();
                accepted.fetch_add(1, Ordering::Relaxed);
                assert_eq!(acceptor.accept(tcp).await.unwrap().info().ech(), EchStatus::Rejected);
            }
        };
        let request = bounded(client(ours::client(&ca).ech_lookup(Dns(new_key()))).get(url));
        let error =
            tokio::select! { outcome = request => outcome.unwrap_err(), never = serve => never };
        assert!(matches!(Error::find(&error), Some(Error::EchRejected { .. })), "{error:?}");
        assert_eq!(accepted.load(Ordering::Relaxed), expected);
    }
}
