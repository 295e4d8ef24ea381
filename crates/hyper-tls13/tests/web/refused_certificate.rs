//! Failures after a client's handshake has ended, such as the refusal of its certificate. Whenever
//! one arrives, and under either version of HTTP, `Error::find` gives it for the request.

use std::io::ErrorKind;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use http_body_util::Full;
use hyper::Request;
use hyper_tls13::tonic::connector;
use hyper_tls13::{ALPN, HttpsConnector, Server};
use hyper_util::rt::TokioIo;
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::transport::{Direction, Tap, Tapped, tap};
use tls13_testkit::{bounded, ours};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_tls13::{Alert, ClientAuth, ConnectorBuilder, Error};
use tonic::codegen::Service;
use tonic::transport::Endpoint;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::connector::Once;
use crate::slow_readers::download;
use crate::support::{Site, client, hello, reply};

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
    let call_both_channels = async |round: u64| {
        let eager = bounded(endpoint.connect_with_connector(connector.clone())).await;
        // The alert can even come before HTTP/2's preface has been written.
        let eager = eager.inspect_err(|error| assert!(is_refusal(error), "{error:?}")).ok();
        // The alert comes before the call in some rounds, and races with it in the others.
        tokio::time::sleep(Duration::from_millis(round % 2 * 20)).await;
        for channel in
            eager.into_iter().chain([endpoint.connect_with_connector_lazy(connector.clone())])
        {
            let mut health = HealthClient::new(channel);
            for call in 0..calls {
                let status =
                    bounded(health.check(HealthCheckRequest::default())).await.unwrap_err();
                assert!(is_refusal(&status), "{round}, {call}: {status:?}");
            }
        }
    };
    for round in [0, 4] {
        join_all((round..round + 4).map(&call_both_channels)).await;
    }
}

fn is_refusal(error: &(dyn std::error::Error + 'static)) -> bool {
    let refusal = Error::find(error).filter(|error| matches!(error, Error::AlertReceived { .. }));
    refusal.is_some_and(|error| error.to_string().contains(&Alert::CERTIFICATE_EXPIRED.to_string()))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_request_of_hypers_client_has_the_servers_refusal() {
    let ca = Ca::new();
    let site = site(&ca).await;
    for alpn in ALPN {
        // An upload meets the server's reset while it is still being written.
        for len in [0, 4 << 20] {
            let body = Bytes::from(vec![0; len]);
            let post = async |round| {
                let request = Request::post(site.url("/")).body(Full::new(body.clone())).unwrap();
                let client = client(expired(&ca).alpn([alpn]));
                let error = bounded(client.request(request)).await.unwrap_err();
                assert!(is_refusal(&error), "{alpn}, {len}, {round}: {error:?}");
            };
            for round in [0, 5, 10] {
                join_all((round..round + 5).map(&post)).await;
            }
        }
    }
}

#[tokio::test]
async fn the_reason_for_a_withheld_certificate_is_the_same_under_both_versions() {
    let ca = Ca::new();
    let site = site(&ca).await;
    let (stranger, mut answers) = (ours::identity(&Ca::new().client("stranger")), Vec::new());
    for alpn in ALPN {
        let client = client(ours::client(&ca).identity(stranger.clone()).alpn([alpn]));
        let error = bounded(client.get(site.url("/"))).await.unwrap_err();
        answers.push(Error::find(&error).expect(alpn).to_string());
    }
    assert!(answers[0].contains("certificate_required"), "{answers:?}");
    assert_eq!(answers[0], answers[1]);
}

async fn tapped(
    ca: &Ca,
    site: &Site,
    alpn: &str,
) -> (HttpsConnector<Once<Tapped<TcpStream>>>, Tap) {
    let (tcp, tap) = tap(TcpStream::connect(site.address).await.unwrap());
    let tls = ours::client(ca).alpn([alpn]).build().unwrap();
    (HttpsConnector::with_connector(tls, Once::new(tcp)), tap)
}

#[tokio::test]
async fn a_response_that_is_cut_or_corrupted_has_the_same_error_under_both_versions() {
    let ca = Ca::new();
    let site = Site::new(&ca, |_| async { reply(vec![7; 1 << 20]) }).await;
    for (is_cut, expected) in [(true, "without close_notify"), (false, "failed authentication")] {
        for alpn in ALPN {
            let (mut connector, tap) = tapped(&ca, &site, alpn).await;
            match is_cut {
                true => tap.cut_at(Direction::Read, 500_000),
                false => tap.flip_bit(Direction::Read, 500_000, 0),
            }
            let stream = TokioIo::new(bounded(connector.call(site.url("/"))).await.unwrap());
            let error = bounded(download(stream, alpn)).await.unwrap_err();
            let found = Error::find(&error).map(ToString::to_string);
            assert!(found.is_some_and(|text| text.contains(expected)), "{alpn}: {error:?}");
        }
    }
}

#[tokio::test]
async fn a_write_that_fails_before_the_servers_answer_is_an_error() {
    let ca = Ca::new();
    let site = Site::new(&ca, hello).await;
    for alpn in ALPN {
        let (mut connector, tap) = tapped(&ca, &site, alpn).await;
        let mut stream = TokioIo::new(connector.call(site.url("/")).await.unwrap());
        tap.fail_at(Direction::Write, tap.offset(Direction::Write), ErrorKind::BrokenPipe);
        let writing = async { stream.write_all(b"lost").await.and(stream.flush().await) };
        assert_eq!(bounded(writing).await.unwrap_err().kind(), ErrorKind::BrokenPipe);
    }
}
