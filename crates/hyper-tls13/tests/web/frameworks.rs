//! axum and tonic.

use std::io::IoSlice;
use std::net::SocketAddr;

use axum::extract::ConnectInfo;
use axum::serve::{Listener as _, ListenerExt};
use axum::{Extension, Router};
use futures_util::StreamExt;
use http_body_util::BodyExt;
use hyper_tls13::tonic::{Incoming, connector};
use hyper_tls13::{ALPN, TlsConnectInfo};
use tls13_testkit::loopback::{ANY_PORT, connect};
use tls13_testkit::pki::Ca;
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_tls13::{AcceptorBuilder, ConnectorBuilder, Control, Error, Info, TlsListener};
use tonic::codegen::{InterceptedService, Service};
use tonic::transport::{Channel, Endpoint, Server};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::server::{HealthReporter, health_reporter};

use crate::support::{causes, client, get, pooled};

async fn bind(tls: AcceptorBuilder) -> (TlsListener, SocketAddr) {
    let listener = TlsListener::bind(ANY_PORT, tls.build().unwrap()).await.unwrap();
    let address = listener.local_addr();
    (listener, address)
}

#[tokio::test]
async fn axum_extracts_the_tls_facts_on_both_versions() {
    let ca = Ca::new();
    let (listener, address) = bind(ours::server(&ca).alpn(ALPN)).await;
    let app = Router::new().fallback(async |ConnectInfo(tls): ConnectInfo<TlsConnectInfo>| {
        format!("{} {}", tls.peer_addr(), tls.info().alpn().unwrap().escape_ascii())
    });
    let app = app.into_make_service_with_connect_info::<TlsConnectInfo>();
    tokio::spawn(axum::serve(hyper_tls13::axum::Listener::new(listener), app).into_future());
    for alpn in ALPN {
        let url = format!("https://{address}/").parse().unwrap();
        let response = get(&client(ours::client(&ca).alpn([alpn])), url).await;
        let tcp = response.extensions().get::<hyper_util::client::legacy::connect::HttpInfo>();
        assert_eq!(*response.body(), format!("{} {alpn}", tcp.unwrap().local_addr()));
    }
}

#[tokio::test]
async fn axum_extracts_a_bare_address_through_tap_io() {
    let ca = Ca::new();
    let (listener, address) = bind(ours::server(&ca)).await;
    let listener = hyper_tls13::axum::Listener::new(listener).tap_io(|_| {});
    let app = Router::new()
        .fallback(async |ConnectInfo(peer): ConnectInfo<SocketAddr>| peer.ip().to_string());
    let app = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, app).into_future());
    let url = format!("https://{address}/").parse().unwrap();
    assert_eq!(get(&client(ours::client(&ca)), url).await.body(), "127.0.0.1");
}

fn every_extractor() -> Router {
    Router::new().fallback(
        async |ConnectInfo(tls): ConnectInfo<TlsConnectInfo>,
               ConnectInfo(peer): ConnectInfo<SocketAddr>,
               Extension(address): Extension<SocketAddr>,
               Extension(info): Extension<Info>,
               _: Extension<Control>,
               _: Extension<TlsConnectInfo>| {
            assert_eq!([peer, address], [tls.peer_addr(); 2]);
            format!("{} {}", peer.ip(), info.server_name().unwrap())
        },
    )
}

#[tokio::test]
async fn one_axum_handler_works_under_server_and_under_axum_serve() {
    let ca = Ca::new();
    let (listener, ours) = bind(ours::server(&ca).alpn(ALPN)).await;
    tokio::spawn(hyper_tls13::Server::new().serve_tower(listener, every_extractor()));
    let (listener, axums) = bind(ours::server(&ca).alpn(ALPN)).await;
    let app = hyper_tls13::axum::WithConnectInfo::new(every_extractor());
    tokio::spawn(axum::serve(hyper_tls13::axum::Listener::new(listener), app).into_future());
    for address in [ours, axums] {
        for alpn in ALPN {
            let tls = ours::client(&ca).alpn([alpn]).build().unwrap();
            let client = pooled(hyper_tls13::HttpsConnector::new(tls).server_name("localhost"));
            let response = get(&client, format!("https://{address}/").parse().unwrap()).await;
            assert_eq!(response.body(), "127.0.0.1 localhost");
        }
    }
}

#[tokio::test]
async fn a_handler_can_be_tested_with_facts_that_the_test_makes() {
    let (connector, acceptor) = ours::defaults();
    let (_client, server) = ours::connect(&connector, &acceptor).await;
    let facts = TlsConnectInfo::new(server.control().clone(), "192.0.2.9:1".parse().unwrap());
    let mut request = hyper::Request::new(String::new());
    facts.insert_into(request.extensions_mut());
    let body = every_extractor().call(request).await.unwrap().into_body();
    assert_eq!(body.collect().await.unwrap().to_bytes(), "192.0.2.9 localhost");
}

#[tokio::test]
async fn under_server_a_tonic_service_has_its_addresses_and_shuts_down() {
    let (ca, token) = (Ca::new(), tokio_util::sync::CancellationToken::new());
    let builder = TlsListener::builder(ours::server(&ca).alpn(["h2"]).build().unwrap());
    let listener =
        builder.shutdown_on(token.clone().cancelled_owned()).bind(ANY_PORT).await.unwrap();
    let (address, (_reporter, health)) = (listener.local_addr(), health_reporter());
    let health = InterceptedService::new(health, move |request: tonic::Request<()>| {
        assert!(
            request.remote_addr().is_some_and(|peer| peer.ip().is_loopback() && peer != address)
        );
        assert_eq!(request.local_addr(), Some(address));
        Ok(request)
    });
    let routes = tonic::service::Routes::new(health);
    let server = tokio::spawn(hyper_tls13::Server::new().serve_tower(listener, routes));

    let channel = channel(ours::client(&ca).alpn(["h2"]), format!("https://{address}"));
    let mut health = HealthClient::new(channel.await.unwrap());
    let reply = bounded(health.check(HealthCheckRequest::default())).await.unwrap();
    assert_eq!(reply.get_ref().status(), ServingStatus::Serving);
    token.cancel();
    bounded(server).await.unwrap();
}

#[tokio::test]
async fn the_streams_of_both_frameworks_take_vectored_writes() {
    async fn write_slices(mut stream: impl AsyncWrite + Unpin) {
        assert!(stream.is_write_vectored());
        let slices = [IoSlice::new(b"one "), IoSlice::new(b"two")];
        assert_eq!(stream.write_vectored(&slices).await.unwrap(), 7);
        stream.shutdown().await.unwrap();
    }
    let ca = Ca::new();
    for is_axum in [true, false] {
        let (listener, address) = bind(ours::server(&ca)).await;
        let mut client = connect(&ours::client(&ca).build().unwrap(), address).await.unwrap();
        if is_axum {
            write_slices(bounded(hyper_tls13::axum::Listener::new(listener).accept()).await.0)
                .await;
        } else {
            write_slices(bounded(Incoming::new(listener).next()).await.unwrap().unwrap()).await;
        }
        let mut text = String::new();
        bounded(client.read_to_string(&mut text)).await.unwrap();
        assert_eq!(text, "one two");
    }
}

async fn grpc_server(tls: AcceptorBuilder) -> (HealthReporter, SocketAddr) {
    let ((listener, address), (reporter, health)) = (bind(tls).await, health_reporter());
    tokio::spawn(Server::builder().serve_with_incoming(health, Incoming::new(listener)));
    (reporter, address)
}

async fn channel(tls: ConnectorBuilder, url: String) -> Result<Channel, tonic::transport::Error> {
    let endpoint = Endpoint::from_shared(url).unwrap();
    bounded(endpoint.connect_with_connector(connector(tls.build().unwrap()))).await
}

#[tokio::test]
async fn tonic_makes_unary_and_streaming_calls_under_either_scheme() {
    let ca = Ca::new();
    for scheme in ["https", "http"] {
        let (reporter, address) = grpc_server(ours::server(&ca).alpn(["h2"])).await;
        let channel = channel(ours::client(&ca).alpn(["h2"]), format!("{scheme}://{address}"));
        let mut health = HealthClient::new(channel.await.unwrap());
        let reply = bounded(health.check(HealthCheckRequest::default())).await.unwrap();
        assert_eq!(reply.get_ref().status(), ServingStatus::Serving);

        let updates = bounded(health.watch(HealthCheckRequest::default())).await;
        let mut updates = updates.unwrap().into_inner();
        let mut next = async || bounded(updates.message()).await.unwrap().unwrap().status();
        assert_eq!(next().await, ServingStatus::Serving);
        reporter.set_service_status("", tonic_health::ServingStatus::NotServing).await;
        assert_eq!(next().await, ServingStatus::NotServing);
    }
}

#[tokio::test]
async fn the_cause_is_found_in_tonics_error_and_status() {
    let (_reporter, address) = grpc_server(ours::server(&Ca::new()).alpn(["h2"])).await;
    let (url, distrustful) = (format!("https://{address}"), || ours::client(&Ca::new()));
    let error = channel(distrustful(), url.clone()).await.unwrap_err();
    assert!(matches!(Error::find(&error), Some(Error::Certificate(_))), "{error:?}");

    let connector = connector(distrustful().build().unwrap());
    let lazy = Endpoint::from_shared(url).unwrap().connect_with_connector_lazy(connector);
    let status = bounded(HealthClient::new(lazy).check(HealthCheckRequest::default())).await;
    let status = status.unwrap_err();
    assert!(matches!(Error::find(&status), Some(Error::Certificate(_))), "{status:?}");
}

#[tokio::test]
async fn tonic_names_alpn_when_either_end_lacks_h2() {
    let ca = Ca::new();
    for (servers, clients) in [(ALPN, &[][..]), (&[], ALPN)] {
        let (_reporter, address) = grpc_server(ours::server(&ca).alpn(servers)).await;
        let error = channel(ours::client(&ca).alpn(clients), format!("https://{address}")).await;
        assert!(causes(&error.unwrap_err()).contains("ALPN did not choose it"));
    }
}

#[tokio::test]
async fn tonics_incoming_ends_with_the_listener() {
    let listener = TlsListener::builder(ours::defaults().1).shutdown_on(async {}).bind(ANY_PORT);
    assert!(bounded(Incoming::new(listener.await.unwrap()).next()).await.is_none());
}
