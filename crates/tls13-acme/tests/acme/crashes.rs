//! Servers that die, and start again on the same store.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tls13_acme::{DirectoryStore, Store};
use tls13_testkit::pki::TempDir;
use tokio_tls13::BoxError;

use super::front::{NEW_ACCOUNT, NEW_ORDER};
use super::pebble::Pebble;
use super::support::*;

/// A store whose server stops for good just before or just after one of its writes. Its locks last
/// no time, so that the next server need not wait for them.
#[derive(Clone)]
struct Mortal {
    store: DirectoryStore,
    steps: Arc<AtomicUsize>,
    last_step: usize,
}

impl Mortal {
    async fn step(&self) {
        self.steps.fetch_add(1, Relaxed);
        if self.is_dead() {
            std::future::pending().await
        }
    }

    fn is_dead(&self) -> bool {
        self.steps.load(Relaxed) > self.last_step
    }
}

impl Store for Mortal {
    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, BoxError> {
        self.store.get(key).await
    }

    async fn put(&self, key: &str, value: &[u8]) -> Result<(), BoxError> {
        self.step().await;
        self.store.put(key, value).await?;
        self.step().await;
        Ok(())
    }

    async fn delete(&self, key: &str) -> Result<(), BoxError> {
        self.store.delete(key).await
    }

    async fn lock(&self, key: &str, owner: &str, _: Duration) -> Result<bool, BoxError> {
        self.store.lock(key, owner, Duration::ZERO).await
    }

    async fn unlock(&self, key: &str, owner: &str) -> Result<(), BoxError> {
        self.store.unlock(key, owner).await
    }
}

/// Gives the number of steps that the first server took.
async fn die_and_recover(pebble: &Pebble, last_step: usize) -> usize {
    let (dir, name) = (TempDir::new(), format!("step-{last_step}.test"));
    let mortal = Mortal { store: store(&dir), steps: Arc::default(), last_step };
    let first = pebble.acme_by_dns(mortal.clone()).domains([&name]).start().unwrap();
    status(&first, &name, |status| mortal.is_dead() || status.certificate().is_some()).await;
    drop(first);
    let second = pebble.acme_by_dns(store(&dir)).domains([&name]).start().unwrap();
    certificate(&second, &name).await;
    connect(trusting(pebble), &listen(&second, 0).await, &name).await.unwrap();
    mortal.steps.load(Relaxed)
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn death_at_any_step_loses_no_account_and_no_certificate() {
    let pebble = Pebble::start().await;
    let steps = die_and_recover(&pebble, usize::MAX).await;
    assert!(steps >= 16, "{steps}");
    join_all((0..steps).map(|last_step| die_and_recover(&pebble, last_step))).await;
    // One order is left unused, by the server that died before it could store the order's URL.
    let servers = steps + 1;
    assert_eq!(pebble.front.made(), [servers, servers + 1, servers]);
    assert_eq!(pebble.front.count(NEW_ACCOUNT, 200), 1);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_crash_loop_does_not_repeat_an_order_that_fails() {
    let (pebble, dir, started) = (Pebble::start().await, TempDir::new(), Instant::now());
    // This socket is no TLS server, so each validation fails.
    let wrong = tokio::net::TcpListener::bind(("127.0.0.1", pebble.tls_port)).await.unwrap();
    tokio::spawn(async move { while wrong.accept().await.is_ok() {} });
    let start = || {
        let store = Mortal { store: store(&dir), steps: Arc::default(), last_step: usize::MAX };
        pebble.acme(store).domains(["a.test"]).start().unwrap()
    };
    let text = error(&start(), "a.test").await;
    assert!(text.starts_with("the CA reports") && text.contains("Failed to connect"), "{text}");
    for _ in 0..30 {
        let _acme = start();
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    let allowed = [0, 5, 65].iter().filter(|&&at| started.elapsed().as_secs() >= at).count();
    assert!((1..=allowed).contains(&pebble.front.count(NEW_ORDER, 201)));
    assert_eq!(pebble.front.count(NEW_ACCOUNT, 201), 1);
}
