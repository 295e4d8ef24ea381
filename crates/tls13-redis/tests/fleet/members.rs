//! Acceptors in this process that share a store, and what clients do to them.

use std::time::{Duration, SystemTime};

use tls13_redis::{RedisStore, RedisStoreBuilder};
use tls13_testkit::bounded;
use tls13_testkit::ours::{self, connect, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::transport::pipe;
use tokio::io::AsyncWriteExt;
use tokio_tls13::{
    AcceptorBuilder, CipherSuite, EarlyData, HashAlgorithm, Psk, TicketKeys, TlsAcceptor,
    TlsConnector,
};

use crate::redis_server::Redis;
use crate::{eventually, first_flight};

pub const WINDOW: Duration = Duration::from_secs(3);

pub async fn open(builder: RedisStoreBuilder) -> RedisStore {
    let builder = builder.namespace("shop").timeout(Duration::from_secs(1));
    builder.max_clock_skew(Duration::from_millis(200)).connect().await.unwrap()
}

pub async fn store(redis: &Redis) -> RedisStore {
    open(RedisStore::builder(redis.url())).await
}

pub fn member(ca: &Ca) -> AcceptorBuilder {
    ours::server(ca).ticket_keys(TicketKeys::from_text("3".repeat(64)).unwrap())
}

pub fn guarded(ca: &Ca, store: &RedisStore) -> AcceptorBuilder {
    member(ca).early_data(100).early_data_window(WINDOW).replay_store(store.clone())
}

/// Whether a handshake resumed. It leaves the client with new tickets.
pub async fn visit(connector: &TlsConnector, acceptor: &TlsAcceptor) -> bool {
    let (mut client, mut server) = connect(connector, acceptor).await;
    round_trip(&mut client, &mut server, 1).await;
    server.info().resumed()
}

pub async fn takes_early_data(acceptor: &TlsAcceptor, flight: &[u8]) -> bool {
    let (mut near, far) = pipe();
    near.write_all(flight).await.unwrap();
    near.shutdown().await.unwrap();
    bounded(acceptor.accept_early(far))
        .await
        .is_ok_and(|tls| tls.info().early_data() == EarlyData::Accepted)
}

/// A flight whose early data has just been accepted.
pub async fn accepted_flight(connector: &TlsConnector, acceptor: &TlsAcceptor) -> Vec<u8> {
    let mut flight = Vec::new();
    eventually("early data is taken", async || {
        visit(connector, acceptor).await;
        flight = first_flight(connector, b"early").await;
        takes_early_data(acceptor, &flight).await
    })
    .await;
    flight
}

/// A server with a new external key, and a flight that it has just accepted, which never goes stale.
pub async fn accepted_external_flight(store: &RedisStore) -> (TlsAcceptor, Vec<u8>) {
    let mut accepted = None;
    eventually("early data is taken", async || {
        let key = Psk::new("device", [7; 32], HashAlgorithm::Sha256).unwrap();
        let key = key.with_early_data(100, CipherSuite::Aes128GcmSha256, None, SystemTime::now());
        let key = key.unwrap();
        let connector = TlsConnector::builder().psk(key.clone()).build().unwrap();
        let builder = TlsAcceptor::builder().psk(key).early_data(100).replay_store(store.clone());
        let (acceptor, flight) =
            accepted.insert((builder.build().unwrap(), first_flight(&connector, b"early").await));
        takes_early_data(acceptor, flight).await
    })
    .await;
    accepted.unwrap()
}

/// The handshake must complete, and resume.
pub async fn early_data_of_a_handshake(
    connector: &TlsConnector,
    acceptor: &TlsAcceptor,
) -> EarlyData {
    let (near, far) = pipe();
    let server = async { Ok(acceptor.accept_early(far).await?.finish().await?.0) };
    let client = connector.connect_early("localhost", near).unwrap().finish();
    let (mut client, mut server) =
        bounded(async { tokio::try_join!(client, server) }).await.unwrap();
    round_trip(&mut client, &mut server, 1).await;
    assert!(client.info().resumed());
    client.info().early_data()
}

/// Waits until the last check found nothing wrong.
pub async fn usable(store: &RedisStore) {
    eventually("the store is usable", async || store.problem().is_none()).await;
}

/// Waits until a session that was put in the store can be taken from it.
pub async fn sessions_resume(ca: &Ca, store: &RedisStore) {
    let acceptor = member(ca).session_store(store.clone()).build().unwrap();
    let connector = ours::client(ca).build().unwrap();
    eventually("a stored session resumes", async || visit(&connector, &acceptor).await).await;
}
