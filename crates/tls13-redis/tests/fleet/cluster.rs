//! A real Redis Cluster, as it fails over and as its slots move.

use tls13_redis::RedisStore;
use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tls13_testkit::process::free_port;
use tokio_tls13::TlsAcceptor;

use crate::eventually;
use crate::members::{
    accepted_external_flight, accepted_flight, guarded, open, sessions_resume, takes_early_data,
    usable,
};
use crate::redis_server::Redis;

/// Starts a node for each range of slots. An empty range makes a node that has none.
pub async fn cluster(ranges: &[&str]) -> Vec<Redis> {
    let mut nodes = Vec::<Redis>::new();
    for (range, epoch) in ranges.iter().zip(1..) {
        let bus = free_port();
        let node = Redis::configured(&format!(
            "cluster-enabled yes\ncluster-port {bus}\ncluster-node-timeout 2000\n\
             cluster-replica-validity-factor 0\nrepl-diskless-sync-delay 0\n\
             repl-ping-replica-period 1"
        ))
        .await;
        node.command(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}")).await;
        if !range.is_empty() {
            node.command(&format!("CLUSTER ADDSLOTSRANGE {range}")).await;
        }
        for other in &nodes {
            other.command(&format!("CLUSTER MEET 127.0.0.1 {} {bus}", node.port)).await;
        }
        nodes.push(node);
    }
    for node in &nodes {
        let is_up = async || node.text("CLUSTER INFO").await.contains("cluster_state:ok");
        eventually("the cluster forms", is_up).await;
    }
    nodes
}

/// Opens a store that is told of the first node alone.
async fn ready_store(primaries: &[Redis]) -> RedisStore {
    let store = open(RedisStore::cluster([primaries[0].url()])).await;
    usable(&store).await;
    for primary in primaries {
        primary.backdate().await;
    }
    store
}

/// Gives an accepted flight that never goes stale, and the key of its record, which is on `node`.
async fn flight_on(node: &Redis, store: &RedisStore) -> (TlsAcceptor, Vec<u8>, String) {
    let (known, mut found) = (node.keys("*:replay:*").await, None);
    eventually("a record lands on the node", async || {
        let (acceptor, flight) = accepted_external_flight(store).await;
        let record = node.keys("*:replay:*").await.into_iter().find(|key| !known.contains(key));
        found = record.map(|record| (acceptor, flight, record));
        found.is_some()
    })
    .await;
    found.unwrap()
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cluster_spreads_records_and_a_failover_that_loses_some_admits_no_replay() {
    let mut nodes = cluster(&["0 5460", "5461 10922", "10923 16383", ""]).await;
    let first = nodes[0].text("CLUSTER MYID").await;
    nodes[3].command(&format!("CLUSTER REPLICATE {first}")).await;
    nodes[3].wait_for_sync().await;
    let (store, ca) = (ready_store(&nodes[..3]).await, Ca::new());
    sessions_resume(&ca, &store).await;
    let mut flights = Vec::new();
    for node in &nodes[1..3] {
        flights.push(flight_on(node, &store).await);
        let knows = async || node.text("CLUSTER NODES").await.contains(&format!("slave {first}"));
        eventually("the voters know the replica", knows).await;
    }
    let offset: u64 = nodes[0].info("master_repl_offset").await.parse().unwrap();
    let has_shards =
        async || nodes[3].info("slave_repl_offset").await.parse::<u64>().unwrap() >= offset;
    eventually("the replica has the shards", has_shards).await;

    nodes[0].stop_replicating().await;
    let (acceptor, flight, record) = flight_on(&nodes[0], &store).await;
    assert_eq!(nodes[3].keys(&record).await, [""; 0]);
    flights.push((acceptor, flight, record));
    nodes[0].kill().await;

    let replay_all = async || {
        for (acceptor, flight, record) in &flights {
            assert!(!takes_early_data(acceptor, flight).await, "{record}");
        }
    };
    eventually("the replica takes over", async || {
        replay_all().await;
        nodes[3].info("role").await == "master" && store.problem().is_none()
    })
    .await;
    let (acceptor, connector) =
        (guarded(&ca, &store).build().unwrap(), ours::client(&ca).build().unwrap());
    let known = nodes[3].keys("*:replay:*").await.len();
    eventually("the new primary takes early data", async || {
        replay_all().await;
        accepted_flight(&connector, &acceptor).await;
        nodes[3].keys("*:replay:*").await.len() > known
    })
    .await;
    replay_all().await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn no_step_of_a_resharding_admits_a_replay_even_if_the_record_is_lost() {
    let nodes = cluster(&["0 8191", "8192 16383"]).await;
    let store = ready_store(&nodes).await;
    let [from, to] = &nodes[..] else { unreachable!() };
    let (from_id, to_id) = (from.text("CLUSTER MYID").await, to.text("CLUSTER MYID").await);

    // The record moves first, then last, and then is lost on the way.
    for order in [
        ["record", "since", "checked"],
        ["since", "checked", "record"],
        ["lose", "since", "checked"],
    ] {
        let (acceptor, flight, record) = flight_on(from, &store).await;
        let (shard, _) = record.split_once("replay:").unwrap();
        let slot = from.text(&format!("CLUSTER KEYSLOT {record}")).await;
        let step = async |node: &Redis, command: String| {
            node.command(&command).await;
            assert!(!takes_early_data(&acceptor, &flight).await, "after {command}");
        };
        step(to, format!("CLUSTER SETSLOT {slot} IMPORTING {from_id}")).await;
        step(from, format!("CLUSTER SETSLOT {slot} MIGRATING {to_id}")).await;
        let migrate = |key: &str| format!("MIGRATE 127.0.0.1 {} {key} 0 5000", to.port);
        for what in order {
            let command = match what {
                "lose" => format!("DEL {record}"),
                "record" => migrate(&record),
                _ => migrate(&format!("{shard}{what}")),
            };
            step(from, command).await;
        }
        for other in from.keys(&format!("{shard}*")).await {
            step(from, migrate(&other)).await;
        }
        step(to, format!("CLUSTER SETSLOT {slot} NODE {to_id}")).await;
        step(from, format!("CLUSTER SETSLOT {slot} NODE {to_id}")).await;

        let run = to.info("run_id").await;
        eventually("the store follows the slot", async || {
            to.text(&format!("GET {shard}since")).await.starts_with(&run)
                && store.problem().is_none()
        })
        .await;
        assert!(!takes_early_data(&acceptor, &flight).await, "{order:?}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_shard_that_nobody_has_checked_for_long_counts_as_emptied() {
    let nodes = cluster(&["0 16383"]).await;
    let store = ready_store(&nodes).await;
    let (acceptor, flight, record) = flight_on(&nodes[0], &store).await;
    // This is what a slot looks like that has been away, and lost a record there.
    let script = "local id, since, checked, origin = redis.call('GET', KEYS[1]):match('(%S+) (%d+) (%d+) (%a+)')
        redis.call('SET', KEYS[1], string.format('%s %s %.0f %s', id, since, checked - 11000, origin))
        return redis.call('DEL', KEYS[2])";
    let checked = format!("{}checked", record.split_once("replay:").unwrap().0);
    assert_eq!(nodes[0].call(&["EVAL", script, "2", &checked, &record]).await, b"1");
    assert!(!takes_early_data(&acceptor, &flight).await);
}
