//! Resumption and anti-replay across servers, on a real Redis.

mod cluster;
mod formats;
mod logs;
mod members;
mod operations;
mod processes;
mod redis_server;
mod replication;
mod sentinel;
mod stores;
mod tls;

use std::time::Duration;

/// Calls `attempt` until it says yes, for up to a minute.
async fn eventually(what: &str, mut attempt: impl AsyncFnMut() -> bool) {
    let trying = async {
        while !attempt().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), trying)
        .await
        .unwrap_or_else(|_| panic!("never: {what}"));
}

/// A ClientHello with `request` as its early data, as an attacker would record it. It is not sent.
async fn first_flight(connector: &tokio_tls13::TlsConnector, request: &[u8]) -> Vec<u8> {
    let (near, mut far) = tls13_testkit::transport::pipe();
    let mut early = connector.connect_early("localhost", near).unwrap();
    assert_eq!(early.write_early_data(request).await.unwrap(), request.len());
    early.flush().await.unwrap();
    drop(early);
    let mut flight = Vec::new();
    tokio::io::AsyncReadExt::read_to_end(&mut far, &mut flight).await.unwrap();
    flight
}

/// `connect` can be spawned. Compiling is the test.
const _: fn(tls13_redis::RedisStoreBuilder) -> Box<dyn Send> =
    |builder| Box::new(builder.connect());
