//! Several servers on one store.

use std::time::Duration;

use tls13_acme::{Challenge, Store};
use tls13_testkit::pki::TempDir;
use tokio_tls13::BoxError;

use super::pebble::Pebble;
use super::stores::{redis, redis_store};
use super::support::*;

/// A store whose server never wins a lock, and so never orders.
struct Bystander<S>(S);

impl<S: Store> Store for Bystander<S> {
    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, BoxError> {
        self.0.get(key).await
    }

    async fn put(&self, key: &str, _: &[u8]) -> Result<(), BoxError> {
        panic!("{key} is written without a lock")
    }

    async fn delete(&self, key: &str) -> Result<(), BoxError> {
        panic!("{key} is deleted without a lock")
    }

    async fn lock(&self, _: &str, _: &str, _: Duration) -> Result<bool, BoxError> {
        Ok(false)
    }

    async fn unlock(&self, _: &str, _: &str) -> Result<(), BoxError> {
        Ok(())
    }
}

async fn one_orders_another_answers_and_all_serve(store: impl Store + Clone, challenge: Challenge) {
    let (pebble, names) = (Pebble::start().await, ["a.test", "b.test"]);
    // The fleet must first wait out the lock of a server that died.
    let lock = format!("locks/{}/orders/a.test", prefix(&pebble.directory()));
    assert!(store.lock(&lock, "dead", Duration::from_secs(1)).await.unwrap());

    let answering = pebble.acme(Bystander(store.clone())).domains(names).start().unwrap();
    let _port_443 = listen(&answering, pebble.tls_port).await;
    let port_80 = tokio::net::TcpListener::bind(("127.0.0.1", pebble.http_port)).await.unwrap();
    let router = axum::Router::new().fallback_service(answering.http_01());
    tokio::spawn(axum::serve(port_80, router).into_future());

    let start = |_| pebble.acme(store.clone()).challenge(challenge).domains(names).start().unwrap();
    let others: Vec<_> = (0..4).map(start).collect();
    for name in names {
        let expected = certificate(&answering, name).await;
        for server in &others {
            assert_eq!(served(trusting(&pebble), &listen(server, 0).await, name).await, expected);
        }
    }
    assert_eq!(pebble.front.made(), [1, 2, 2]);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_fleet_shares_a_directory() {
    let dir = TempDir::new();
    one_orders_another_answers_and_all_serve(store(&dir), Challenge::Http01).await;
}

#[tokio::test]
#[ignore = "needs pebble and redis-server"]
async fn a_fleet_shares_redis() {
    let dir = TempDir::new();
    let (_redis, url) = redis(&dir).await;
    one_orders_another_answers_and_all_serve(redis_store(&url).await, Challenge::TlsAlpn01).await;
}
