//! The two stores on one Redis at its worst.

use std::time::SystemTime;

use tls13_redis::RedisStore;
use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tokio::io::AsyncReadExt;
use tokio_tls13::{ClientAuth, EarlyData};

use crate::eventually;
use crate::members::{
    accepted_external_flight, accepted_flight, early_data_of_a_handshake, guarded, member, store,
    takes_early_data, visit,
};
use crate::redis_server::Redis;

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_flush_or_a_restart_from_an_old_snapshot_admits_no_replay() {
    let (mut redis, ca) = (Redis::running().await, Ca::new());
    let store = store(&redis).await;
    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    for from_snapshot in [false, true] {
        accepted_flight(&connector, &acceptor).await;
        redis.command("SAVE").await;
        let flight = accepted_flight(&connector, &acceptor).await;
        if from_snapshot {
            redis.kill().await;
            redis.start().await;
        } else {
            redis.command("FLUSHALL").await;
        }
        eventually("early data is taken again", async || {
            assert!(
                !takes_early_data(&acceptor, &flight).await,
                "from a snapshot: {from_snapshot}"
            );
            early_data_of_a_handshake(&connector, &acceptor).await == EarlyData::Accepted
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_external_keys_hello_is_taken_once_even_across_a_restart_from_an_old_snapshot() {
    let mut redis = Redis::running().await;
    let store = store(&redis).await;
    accepted_external_flight(&store).await;
    redis.command("SAVE").await;
    let (acceptor, flight) = accepted_external_flight(&store).await;
    assert!(!takes_early_data(&acceptor, &flight).await);

    redis.kill().await;
    redis.start().await;
    let ca = Ca::new();
    accepted_flight(&ours::client(&ca).build().unwrap(), &guarded(&ca, &store).build().unwrap())
        .await;
    assert!(!takes_early_data(&acceptor, &flight).await);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_failover_and_a_return_to_the_first_primary_admit_no_replay() {
    let (first, second) = (Redis::running().await, Redis::running().await);
    second.follow(&first).await;
    let store = store(&first).await;
    accepted_external_flight(&store).await;
    eventually("it is replicated", async || !second.keys("shop:v1:since").await.is_empty()).await;
    second.command("REPLICAOF NO ONE").await;
    let (acceptor, flight) = accepted_external_flight(&store).await;

    first.follow(&second).await;
    first.command("REPLICAOF NO ONE").await;
    let ca = Ca::new();
    accepted_flight(&ours::client(&ca).build().unwrap(), &guarded(&ca, &store).build().unwrap())
        .await;
    assert!(!takes_early_data(&acceptor, &flight).await);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_absent_stalled_or_evicting_redis_refuses_early_data_and_tickets_still_resume() {
    let (mut redis, ca) = (Redis::stopped(), Ca::new());
    let store = store(&redis).await;
    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    visit(&connector, &acceptor).await;
    assert!(store.problem().is_some());
    assert_eq!(early_data_of_a_handshake(&connector, &acceptor).await, EarlyData::Rejected);

    redis.start().await;
    accepted_flight(&connector, &acceptor).await;
    redis.command("CONFIG SET maxmemory 100mb maxmemory-policy allkeys-lru").await;
    eventually("eviction is noticed", async || redis.keys("shop:v1:since").await.is_empty()).await;
    assert_eq!(early_data_of_a_handshake(&connector, &acceptor).await, EarlyData::Rejected);

    redis.command("CONFIG SET maxmemory-policy noeviction").await;
    accepted_flight(&connector, &acceptor).await;
    redis.command("CLIENT PAUSE 120000").await;
    assert_eq!(early_data_of_a_handshake(&connector, &acceptor).await, EarlyData::Rejected);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_server_whose_clock_is_behind_does_not_revive_an_expired_record() {
    let (redis, ca) = (Redis::running().await, Ca::new());
    let store = store(&redis).await;
    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    let flight = accepted_flight(&connector, &acceptor).await;
    let then = SystemTime::now();
    let stuck = guarded(&ca, &store).dangerous_clock(move || then).build().unwrap();

    let records = redis.keys("shop:v1:replay:*").await;
    assert_eq!(records.iter().map(String::len).collect::<Vec<_>>(), ["shop:v1:replay:".len() + 64]);
    eventually("the record expires", async || redis.keys("shop:v1:replay:*").await.is_empty())
        .await;
    assert!(!takes_early_data(&stuck, &flight).await);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stored_session_is_sealed_and_resumes_once_on_any_server() {
    let (mut redis, ca) = (Redis::running().await, Ca::new());
    let mut servers = Vec::new();
    for _ in 0..2 {
        let builder =
            member(&ca).client_auth(ClientAuth::Required).roots(ours::roots(&ca)).tickets(1);
        servers.push(builder.session_store(store(&redis).await).build().unwrap());
    }
    let connector =
        ours::client(&ca).identity(ours::identity(&ca.client("a-client-name"))).build().unwrap();
    let stored = async || redis.keys("shop:v1:session:*").await;

    assert!(!visit(&connector, &servers[0]).await);
    eventually("the session is stored", async || stored().await.len() == 1).await;
    let key = stored().await.remove(0);
    let value = redis.command(&format!("GET {key}")).await;
    assert!(value.len() > 400 && !value.windows(13).any(|bytes| bytes == b"a-client-name"));
    assert_ne!(redis.command(&format!("TTL {key}")).await, b"-1");

    let cache = connector.session_cache().unwrap();
    let saved = cache.save();
    for (server, resumes) in [(1, true), (0, false)] {
        cache.restore(&saved).unwrap();
        assert_eq!(visit(&connector, &servers[server]).await, resumes);
    }
    redis.kill().await;
    assert!(!visit(&connector, &servers[0]).await);
}

#[tokio::test]
async fn a_bad_url_is_refused_without_its_password() {
    let error = RedisStore::builder("redis://:hunter2@127.0.0.1:port").connect().await.unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::InvalidInput);
    assert!(!error.to_string().contains("hunter2"), "{error}");
}

#[tokio::test]
async fn the_connection_s_task_ends_with_the_store() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("redis://{}", listener.local_addr().unwrap());
    let hang_up = async { listener.accept().await.unwrap().0.read_u8().await.unwrap() };
    let (store, _) = tokio::join!(RedisStore::builder(url).connect(), hang_up);
    let tasks = || tokio::runtime::Handle::current().metrics().num_alive_tasks();
    assert!(tasks() > 0);
    drop(store.unwrap());
    eventually("the task ends", async || tasks() == 0).await;
}
