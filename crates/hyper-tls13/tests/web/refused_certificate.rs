//! A server refuses a client's certificate after the client's handshake has ended. Whenever that
//! alert arrives, the request must fail with it.

use std::time::Duration;

use hyper_tls13::tonic::connector;
use hyper_tls13::{ALPN, Server};
use hyper_util::rt::TokioIo;
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::{bounded, ours};
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, timeout};
use tokio_tls13::{ClientAuth, ConnectorBuilder};
use tonic::codegen::Service;
use tonic::transport::Endpoint;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::support::{Site, causes, client, hello};

async fn site(ca: &Ca) -> Site {
    let tls = ours::server(ca).roots(ours::roots(ca)).client_auth(ClientAuth::Required);
    Site::with(tls.alpn(ALPN), Server::new(), hello).await
}

fn expired(ca: &Ca) -> ConnectorBuilder {
    ours::client(ca).identity(ours::identity(&ca.issue(Spec::client("alice").expired())))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_first_call_on_each_channel_has_the_servers_refusal() {
    assert_calls_have_the_refusal(1).await;
}

/// On several threads, a later call can be queued on the last connection just as it dies.
#[tokio::test]
async fn later_calls_reconnect_and_have_the_refusal_too() {
    assert_calls_have_the_refusal(3).await;
}

async fn assert_calls_have_the_refusal(calls: usize) {
    let ca = Ca::new();
    let site = site(&ca).await;
    let endpoint = Endpoint::from(site.url("/"));
    let connector = connector(expired(&ca).alpn(["h2"]).build().unwrap());
    for round in 0..20 {
        let eager = bounded(endpoint.connect_with_connector(connector.clone())).await.unwrap();
        // The alert comes before the call in some rounds, and races with it in the others.
        tokio::time::sleep(Duration::from_millis(round % 2 * 20)).await;
        for channel in [eager, endpoint.connect_with_connector_lazy(connector.clone())] {
            let mut health = HealthClient::new(channel);
            for call in 0..calls {
                let status =
                    bounded(health.check(HealthCheckRequest::default())).await.unwrap_err();
                let text = causes(&status);
                assert!(text.contains("certificate_expired"), "{round}, {call}: {text}");
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_request_of_hypers_client_has_the_servers_refusal() {
    let ca = Ca::new();
    let site = site(&ca).await;
    for alpn in ALPN {
        let client = client(expired(&ca).alpn([alpn]));
        for round in 0..50 {
            let text = causes(&bounded(client.get(site.url("/"))).await.unwrap_err());
            assert!(text.contains("certificate_expired"), "{alpn}, {round}: {text}");
        }
    }
}

#[tokio::test]
async fn a_refusal_waits_for_a_request_no_longer_than_the_handshake_timeout() {
    let ca = Ca::new();
    let site = site(&ca).await;
    let tls = expired(&ca).alpn(["h2"]).handshake_timeout(Duration::from_secs(60));
    let stream = connector(tls.build().unwrap()).call(site.url("/")).await.unwrap();
    let mut stream = TokioIo::new(stream);
    while stream.inner().control().unwrap().export_keying_material(b"l", b"", &mut [0]).is_ok() {
        assert!(timeout(Duration::from_millis(10), stream.read_u8()).await.is_err());
    }
    tokio::time::pause();
    let start = Instant::now();
    assert!(stream.read_u8().await.unwrap_err().to_string().contains("certificate_expired"));
    assert!((30..=60).contains(&start.elapsed().as_secs()));
}
