//! `rediss://`, against Redis's OpenSSL with a private CA and client certificates.

use std::io::ErrorKind;

use tls13_redis::{RedisStore, RedisStoreBuilder};
use tls13_testkit::ours;
use tls13_testkit::pki::{Ca, Spec, TempDir};
use tls13_testkit::process::free_port;
use tokio_tls13::TlsConnector;

use crate::eventually;
use crate::members::{accepted_external_flight, open, sessions_resume, takes_early_data, usable};
use crate::redis_server::Redis;

struct Pki {
    ca: Ca,
    dir: TempDir,
}

impl Pki {
    fn new() -> Self {
        Self { ca: Ca::new(), dir: TempDir::new() }
    }

    /// Gives a port, and the lines that serve TLS on it as `name` and demand a client certificate.
    fn listener(&self, name: &str) -> (u16, String) {
        let (port, ca) = (free_port(), self.dir.write("ca.pem", self.ca.cert_pem()));
        let node = self.ca.issue(Spec::server(&[name]).purposes(&[]));
        let (cert, key) = node.write(&self.dir, &port.to_string());
        let lines = format!(
            "tls-port {port}\ntls-cert-file {cert}\ntls-key-file {key}\ntls-ca-cert-file {ca}\n\
             tls-auth-clients yes\ntls-replication yes\n"
        );
        (port, lines)
    }

    fn connector(&self) -> TlsConnector {
        ours::client(&self.ca).identity(ours::identity(&self.ca.client("web"))).build().unwrap()
    }
}

async fn both_stores_work(builder: RedisStoreBuilder, redis: &Redis) {
    let store = open(builder).await;
    usable(&store).await;
    redis.backdate().await;
    let (acceptor, flight) = accepted_external_flight(&store).await;
    assert!(!takes_early_data(&acceptor, &flight).await);
    sessions_resume(&Ca::new(), &store).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn rediss_works_with_a_private_ca_a_client_certificate_and_a_login() {
    let pki = Pki::new();
    let (port, lines) = pki.listener("127.0.0.1");
    let redis = Redis::configured(&format!("{lines}user app on >p@ss ~shop:* +@all")).await;
    let url = format!("rediss://app:p%40ss@127.0.0.1:{port}");
    both_stores_work(RedisStore::builder(url).tls(pki.connector()), &redis).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_failure_of_tls_is_named_and_nothing_is_stored() {
    let pki = Pki::new();
    let (port, lines) = pki.listener("redis.test");
    let redis = Redis::configured(&lines).await;
    let builder = || RedisStore::builder(format!("rediss://127.0.0.1:{port}"));
    let named = |connector| builder().tls(connector).tls_server_name("redis.test");
    for (builder, cause) in [
        (builder().tls(pki.connector()), "not valid for the name"),
        (named(Pki::new().connector()), "unknown issuer"),
        (named(ours::client(&pki.ca).build().unwrap()), "certificate_required"),
    ] {
        let store = open(builder).await;
        eventually(cause, async || store.problem().unwrap().contains(cause)).await;
    }
    assert_eq!(redis.text("DBSIZE").await, "0");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn sentinels_and_their_primary_are_reached_over_tls() {
    let pki = Pki::new();
    let ((port, lines), (sentinel_port, sentinel_lines)) =
        (pki.listener("redis.test"), pki.listener("redis.test"));
    let redis = Redis::configured(&lines).await;
    let _sentinel =
        Redis::sentinel(&format!("{sentinel_lines}sentinel monitor Main 127.0.0.1 {port} 1")).await;
    let builder =
        RedisStore::sentinel([format!("rediss://127.0.0.1:{sentinel_port}")], "rediss://Main");
    both_stores_work(builder.tls(pki.connector()).tls_server_name("redis.test"), &redis).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cluster_is_reached_over_tls() {
    let pki = Pki::new();
    let (port, lines) = pki.listener("redis.test");
    let cluster = format!("cluster-enabled yes\ncluster-port {}\ntls-cluster yes", free_port());
    let redis = Redis::configured(&(lines + &cluster)).await;
    redis.command("CLUSTER ADDSLOTSRANGE 0 16383").await;
    let builder = RedisStore::cluster([format!("rediss://127.0.0.1:{port}")]);
    both_stores_work(builder.tls(pki.connector()).tls_server_name("redis.test"), &redis).await;
}

#[tokio::test]
async fn options_that_would_weaken_the_link_or_name_no_server_are_refused() {
    let connector = Pki::new().connector();
    for (builder, cause) in [
        (RedisStore::builder("redis://127.0.0.1:1").tls(connector.clone()), "rediss://"),
        (RedisStore::builder("rediss://127.0.0.1:1/#insecure").tls(connector), "#insecure"),
        (RedisStore::cluster(["rediss://127.0.0.1:1", "redis://127.0.0.1:2"]), "rediss://"),
        (RedisStore::cluster([""; 0]), "empty"),
        (RedisStore::sentinel([""; 0], "redis://main"), "empty"),
    ] {
        let error = builder.connect().await.unwrap_err();
        assert!(error.kind() == ErrorKind::InvalidInput && error.to_string().contains(cause));
    }
}
