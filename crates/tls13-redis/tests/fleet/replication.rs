//! Replicas that come, go and are promoted by hand.

use std::time::{Duration, Instant};

use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tokio_tls13::EarlyData;

use crate::members::{
    WINDOW, accepted_flight, early_data_of_a_handshake, guarded, store, takes_early_data, visit,
};
use crate::redis_server::Redis;
use crate::{eventually, first_flight, logs};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn two_primaries_that_overlap_by_less_than_the_window_admit_no_replay() {
    let (old, new, ca) = (Redis::running().await, Redis::running().await, Ca::new());
    new.follow(&old).await;
    let on_old = guarded(&ca, &store(&old).await).build().unwrap();
    let on_new = guarded(&ca, &store(&new).await).build().unwrap();
    let connector = ours::client(&ca).build().unwrap();
    accepted_flight(&connector, &on_old).await;

    let promoted = Instant::now();
    new.command("REPLICAOF NO ONE").await;
    // Each of these hellos has a ticket that was issued after the promotion.
    let mut flights = Vec::new();
    while promoted.elapsed() < WINDOW {
        let flight = accepted_flight(&connector, &on_old).await;
        if promoted.elapsed() < WINDOW {
            flights.push(flight);
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    assert!(!flights.is_empty());
    eventually("the new primary takes early data", async || {
        let outcome = early_data_of_a_handshake(&connector, &on_new).await;
        for flight in &flights {
            assert!(!takes_early_data(&on_new, flight).await, "a hello was accepted twice");
        }
        outcome == EarlyData::Accepted
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn min_replicas_to_write_stops_the_old_primary_at_a_promotion() {
    let (old, new) = (Redis::configured("min-replicas-to-write 1").await, Redis::running().await);
    new.follow(&old).await;
    let ca = Ca::new();
    let acceptor = guarded(&ca, &store(&old).await).build().unwrap();
    let connector = ours::client(&ca).build().unwrap();
    accepted_flight(&connector, &acceptor).await;
    new.command("REPLICAOF NO ONE").await;
    eventually("the link closes", async || old.info("connected_slaves").await == "0").await;
    assert_eq!(early_data_of_a_handshake(&connector, &acceptor).await, EarlyData::Rejected);
}

/// Gives the time since which nothing is lost, once the store has seen the current replication ID.
async fn recording_since(redis: &Redis) -> String {
    let (id, mut marker) = (redis.info("master_replid").await, String::new());
    eventually("the store sees the ID", async || {
        marker = redis.text("GET shop:v1:since").await;
        marker.contains(&id)
    })
    .await;
    marker.split_once(' ').unwrap().1.to_owned()
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn making_or_freeing_a_backlog_is_logged_and_is_no_loss() {
    let (primary, replica) =
        (Redis::configured("repl-backlog-ttl 1").await, Redis::running().await);
    let _store = store(&primary).await;
    // A check that comes late on a busy machine rightly counts as a loss, so this may take two tries.
    eventually("both changes leave the records trusted", async || {
        logs::start();
        let (first_id, before) =
            (primary.info("master_replid").await, recording_since(&primary).await);
        replica.follow(&primary).await;
        assert_ne!(primary.info("master_replid").await, first_id);
        recording_since(&primary).await;
        replica.command("REPLICAOF NO ONE").await;
        eventually("it is freed", async || primary.info("repl_backlog_active").await == "0").await;
        recording_since(&primary).await == before
    })
    .await;
    assert!(!logs::lines_with("replication ID").is_empty());
    assert_eq!(logs::lines_with("may have lost"), [""; 0]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn data_that_is_swapped_under_an_open_connection_admits_no_replay_and_is_logged() {
    let (first, second, ca) = (Redis::running().await, Redis::running().await, Ca::new());
    second.follow(&first).await;
    let acceptor = guarded(&ca, &store(&first).await).build().unwrap();
    let connector = ours::client(&ca).build().unwrap();
    accepted_flight(&connector, &acceptor).await;
    second.command("REPLICAOF NO ONE").await;
    let flight = accepted_flight(&connector, &acceptor).await;

    logs::start();
    first.follow(&second).await;
    first.command("REPLICAOF NO ONE").await;
    assert!(!takes_early_data(&acceptor, &flight).await);
    visit(&connector, &acceptor).await;
    assert!(!takes_early_data(&acceptor, &first_flight(&connector, b"early").await).await);
    eventually("it is logged", async || !logs::lines_with("may have lost").is_empty()).await;
}
