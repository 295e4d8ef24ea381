//! The contract of a store, for both of ours.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use tls13_acme::{DirectoryStore, Store};
use tls13_redis::RedisStore;
use tls13_testkit::bounded;
use tls13_testkit::pki::TempDir;
use tls13_testkit::process::{Process, free_port};

use super::support::{DAY, store, tree};

/// Starts a Redis, and gives its URL.
pub async fn redis(dir: &TempDir) -> (Process, String) {
    let (port, dir) = (free_port().to_string(), dir.path().to_str().unwrap());
    let args = ["--bind", "127.0.0.1", "--port", &port, "--dir", dir, "--save", ""];
    let mut process = Process::spawn("redis-server", args);
    process.wait_for("Ready to accept connections").await;
    (process, format!("redis://127.0.0.1:{port}"))
}

pub async fn redis_store(url: &str) -> RedisStore {
    let store = RedisStore::builder(url).connect().await.unwrap();
    super::support::until(|| store.problem().is_none().then_some(())).await;
    store
}

async fn keeps_the_contract(store: &impl Store) {
    let key = &format!("ca/certificates/{}", "n".repeat(253));
    assert_eq!(store.get(key).await.unwrap(), None);
    for value in [&b"a long first value"[..], b"short"] {
        store.put(key, value).await.unwrap();
        assert_eq!(store.get(key).await.unwrap().unwrap(), value);
    }
    for _ in 0..2 {
        store.delete(key).await.unwrap();
        assert_eq!(store.get(key).await.unwrap(), None);
    }

    let lock = async |owner: &str, lifetime| store.lock("locks/a", owner, lifetime).await.unwrap();
    let owners: Vec<_> = (0..12).map(|number| number.to_string()).collect();
    let taken = join_all(owners.iter().map(|owner| lock(owner, DAY))).await;
    assert_eq!(taken.iter().filter(|&&taken| taken).count(), 1);
    let winner = &owners[taken.iter().position(|&taken| taken).unwrap()];

    store.unlock("locks/a", "next").await.unwrap();
    assert!(!lock("next", DAY).await);
    assert!(lock(winner, Duration::from_millis(50)).await);
    bounded(async {
        while !lock("next", DAY).await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
    assert!(!lock(winner, DAY).await);
    store.unlock("locks/a", "next").await.unwrap();
    assert!(lock(winner, DAY).await);
}

#[tokio::test]
async fn a_directory_keeps_the_contract_and_is_private() {
    let dir = TempDir::new();
    let store = DirectoryStore::open(dir.path().join("new/store")).unwrap();
    keeps_the_contract(&store).await;
    store.put("ca/account", b"key").await.unwrap();
    assert_eq!(tree(dir.path()).iter().filter(|path| path.is_file()).count(), 2);
    #[cfg(unix)]
    for path in tree(dir.path()) {
        let mode = std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap());
        assert_eq!(mode & 0o077, 0, "{path:?}");
    }
    for key in ["../outside", "ca//account", ""] {
        assert!(store.get(key).await.unwrap_err().to_string().contains("not a valid key"));
    }
}

#[tokio::test]
async fn a_reader_of_a_directory_never_sees_part_of_a_write() {
    let dir = TempDir::new();
    let (store, values) = (store(&dir), [vec![1; 1 << 20], vec![2; 1 << 19]]);
    store.put("key", &values[0]).await.unwrap();
    let write = async {
        for value in values.iter().cycle().take(20) {
            store.put("key", value).await.unwrap();
        }
    };
    let read = async {
        loop {
            assert!(values.contains(&store.get("key").await.unwrap().unwrap()));
        }
    };
    tokio::select! { () = write => {}, () = read => {} }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn redis_keeps_the_contract_and_never_takes_an_outage_for_an_empty_store() {
    let dir = TempDir::new();
    let (process, url) = redis(&dir).await;
    let store = redis_store(&url).await;
    keeps_the_contract(&store).await;

    store.put("ca/account", b"record").await.unwrap();
    let stored =
        tls13_testkit::process::run("redis-cli", ["-u", &url, "GET", "tls13:v1:acme:ca/account"]);
    assert_eq!(stored.await.success().text(), "record\n");

    process.kill().await;
    bounded(store.get("ca/account")).await.unwrap_err();
    super::support::until(|| store.problem()).await;
    store.get("ca/account").await.unwrap_err();
}

#[tokio::test]
async fn a_lease_from_a_clock_far_ahead_counts_as_expired() {
    let dir = TempDir::new();
    dir.write("lock", r#"{"owner": "ahead", "expires": 253402300799000}"#);
    assert!(store(&dir).lock("lock", "next", DAY).await.unwrap());
    assert!(!store(&dir).lock("lock", "third", DAY).await.unwrap());
}

#[test]
fn a_stalled_write_that_was_cancelled_replaces_nothing() {
    let dir = TempDir::new();
    let runtime = tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build();
    runtime.unwrap().block_on(async {
        let (store, (resume, stalled)) = (store(&dir), std::sync::mpsc::channel());
        store.put("account", b"kept").await.unwrap();
        let stall = tokio::task::spawn_blocking(move || stalled.recv());
        assert!(store.put("account", b"late").now_or_never().is_none());
        resume.send(()).unwrap();
        stall.await.unwrap().unwrap();
        assert_eq!(store.get("account").await.unwrap().unwrap(), b"kept");
    });
    assert_eq!(tree(dir.path()).len(), 1);
}
