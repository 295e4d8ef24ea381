//! A primary that real Sentinels watch.

use tls13_redis::RedisStore;
use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tokio_tls13::EarlyData;

use crate::eventually;
use crate::members::{
    accepted_external_flight, accepted_flight, early_data_of_a_handshake, guarded, open,
    sessions_resume, takes_early_data, usable,
};
use crate::redis_server::Redis;

async fn sentinel_of(primary: &Redis) -> Redis {
    Redis::sentinel(&format!(
        "sentinel monitor main 127.0.0.1 {} 1\nsentinel down-after-milliseconds main 2000\n\
         sentinel failover-timeout main 3000",
        primary.port
    ))
    .await
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_sentinel_s_failover_that_loses_records_admits_no_replay() {
    let (mut old, new, ca) = (Redis::running().await, Redis::running().await, Ca::new());
    new.follow(&old).await;
    let sentinel = sentinel_of(&old).await;
    let store = open(RedisStore::sentinel([sentinel.url()], "redis://main")).await;
    usable(&store).await;
    old.backdate().await;
    eventually("the Sentinel and the replica are up to date", async || {
        sentinel.text("SENTINEL REPLICAS main").await.contains("master-link-status\nok")
            && new.text("GET shop:v1:since").await == old.text("GET shop:v1:since").await
    })
    .await;

    old.stop_replicating().await;
    let (external, flight) = accepted_external_flight(&store).await;
    assert_eq!(new.keys("shop:v1:replay:*").await, [""; 0]);
    old.kill().await;

    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    let replays = async {
        loop {
            assert!(!takes_early_data(&external, &flight).await);
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
    };
    tokio::select! {
        _ = accepted_flight(&connector, &acceptor) => {}
        () = replays => {}
    }
    assert!(!takes_early_data(&external, &flight).await);
    assert_eq!(new.info("role").await, "master");
    sessions_resume(&ca, &store).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn only_a_majority_of_sentinels_is_believed() {
    // The first Sentinel stands for one that is cut off together with a deposed primary.
    let (deposed, primary, ca) = (Redis::running().await, Redis::running().await, Ca::new());
    let mut sentinels =
        [sentinel_of(&deposed).await, sentinel_of(&primary).await, sentinel_of(&primary).await];
    let store = open(RedisStore::sentinel(sentinels.iter().map(Redis::url), "redis://main")).await;
    usable(&store).await;
    primary.backdate().await;
    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    accepted_flight(&connector, &acceptor).await;

    sentinels[2].kill().await;
    tokio::time::sleep(std::time::Duration::from_secs(3)).await;
    assert_eq!(early_data_of_a_handshake(&connector, &acceptor).await, EarlyData::Rejected);
    assert!(store.problem().unwrap().contains("no majority"));
    sessions_resume(&ca, &store).await;
    assert_eq!(deposed.text("DBSIZE").await, "0");
}
