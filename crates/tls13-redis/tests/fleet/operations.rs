//! Redis as operators set it up: with an ACL, and with a limit on memory.

use tls13_redis::RedisStore;
use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tokio_tls13::EarlyData;

use crate::members::{
    accepted_external_flight, accepted_flight, early_data_of_a_handshake, guarded, member, open,
    sessions_resume, store, visit,
};
use crate::redis_server::Redis;
use crate::{eventually, logs};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_acl_without_info_keeps_sessions_and_says_what_early_data_needs() {
    logs::start();
    let (redis, ca) =
        (Redis::configured("user app on >secret ~shop:* +@all -@dangerous").await, Ca::new());
    let store = open(RedisStore::builder(redis.url().replace("//", "//app:secret@"))).await;
    sessions_resume(&ca, &store).await;
    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    visit(&connector, &acceptor).await;
    assert_eq!(early_data_of_a_handshake(&connector, &acceptor).await, EarlyData::Rejected);
    assert!(store.problem().unwrap().contains("+info"));
    assert_eq!(logs::lines_with("+info").len(), 1);

    redis.command("ACL SETUSER app +info").await;
    accepted_external_flight(&store).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_full_redis_is_logged_once_and_not_for_each_handshake() {
    let (redis, ca) = (Redis::running().await, Ca::new());
    let store = store(&redis).await;
    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    let storing = member(&ca).session_store(store.clone()).build().unwrap();
    let other = ours::client(&ca).build().unwrap();
    accepted_flight(&connector, &acceptor).await;

    logs::start();
    redis.command("CONFIG SET maxmemory 1").await;
    for _ in 0..10 {
        assert_eq!(early_data_of_a_handshake(&connector, &acceptor).await, EarlyData::Rejected);
        assert!(!visit(&other, &storing).await);
    }
    eventually("it is logged", async || !logs::lines_with("WARN").is_empty()).await;
    let warnings = logs::lines_with("WARN");
    assert!(warnings.len() == 1 && warnings[0].contains("it is full"), "{warnings:#?}");

    redis.command("CONFIG SET maxmemory 0").await;
    accepted_flight(&connector, &acceptor).await;
    assert_eq!(logs::lines_with("may have lost"), [""; 0]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_link_to_redis_has_nagle_s_algorithm_off() {
    let redis = Redis::running().await;
    let _store = store(&redis).await;
    let descriptors = std::fs::read_dir("/proc/self/fd").unwrap();
    let descriptors =
        descriptors.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let mut options = Vec::new();
    for descriptor in descriptors {
        // SAFETY: Both calls only fill buffers of the stated lengths, and fail on a descriptor that
        // is closed or is no socket. All zeros are a valid `sockaddr_in`.
        unsafe {
            let (mut peer, mut nodelay) = (std::mem::zeroed::<libc::sockaddr_in>(), 0i32);
            libc::getpeername(descriptor, (&raw mut peer).cast(), &mut (size_of_val(&peer) as _));
            if u16::from_be(peer.sin_port) == redis.port {
                let (level, name) = (libc::IPPROTO_TCP, libc::TCP_NODELAY);
                libc::getsockopt(descriptor, level, name, (&raw mut nodelay).cast(), &mut 4);
                options.push(nodelay);
            }
        }
    }
    assert_eq!(options, [1]);
}
