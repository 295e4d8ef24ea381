//! Keys that earlier servers left in Redis, from `tests/fixtures/redis`.

use std::time::{Duration, SystemTime};

use tls13_redis::RedisStore;
use tokio_tls13::{CipherSuite, HashAlgorithm, Psk, SessionStore, TlsAcceptor};

use crate::cluster::cluster;
use crate::eventually;
use crate::members::{open, takes_early_data, usable};
use crate::redis_server::Redis;

/// This is a ClientHello with early data under [`key`]. Each fixture has its record.
const FLIGHT: &[u8] = include_bytes!("../../../../tests/fixtures/redis/flight.bin");

/// The key is an hour younger than the fixtures' `since`.
fn key() -> Psk {
    let issued = SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_003_600);
    let key = Psk::new("device", [7; 32], HashAlgorithm::Sha256).unwrap();
    key.with_early_data(100, CipherSuite::Aes128GcmSha256, None, issued).unwrap()
}

/// Loads `KEY VALUE` lines. Redis's ID and the time of the last check cannot be in a file.
async fn load(redis: &Redis, fixture: &str) {
    let id = format!("{}-{}", redis.info("run_id").await, redis.info("master_replid").await);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis().to_string();
    for line in fixture.replace("$ID", &id).replace("$NOW", &now).lines() {
        let (key, value) = line.split_once(' ').unwrap();
        redis.call(&["SET", key, value]).await;
    }
}

/// The hello is refused for its record alone: it is taken once that is gone, which also shows that
/// the stored `since` was believed.
async fn is_read_whole(redis: &Redis, store: RedisStore) {
    usable(&store).await;
    let builder = TlsAcceptor::builder().psk(key()).early_data(100).replay_store(store.clone());
    let acceptor = builder.build().unwrap();
    assert!(!takes_early_data(&acceptor, FLIGHT).await);
    let records = redis.keys("*:replay:*").await;
    assert_eq!(redis.call(&["DEL", &records[0]]).await, b"1");
    eventually("the hello is taken", async || takes_early_data(&acceptor, FLIGHT).await).await;
    assert_eq!(redis.keys("*:replay:*").await, records);
    assert_eq!(store.take(&[0xab, 0x01]).await.unwrap().unwrap(), b"sealed");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn version_1_keys_are_read() {
    for fixture in [
        include_str!("../../../../tests/fixtures/redis/v1.txt"),
        include_str!("../../../../tests/fixtures/redis/v1-checked.txt"),
    ] {
        let redis = Redis::running().await;
        load(&redis, fixture).await;
        is_read_whole(&redis, open(RedisStore::builder(redis.url())).await).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn version_2_keys_are_read() {
    let nodes = cluster(&["0 16383"]).await;
    load(&nodes[0], include_str!("../../../../tests/fixtures/redis/v2.txt")).await;
    is_read_whole(&nodes[0], open(RedisStore::cluster([nodes[0].url()])).await).await;
}
