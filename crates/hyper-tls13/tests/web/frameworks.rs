//! axum and tonic.

use std::net::SocketAddr;

use axum::extract::ConnectInfo;
use axum::{Extension, Router};
use http_body_util::BodyExt;
use hyper_tls13::ALPN;
use hyper_tls13::tonic::{connector, serve};
use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::pki::Ca;
use tls13_testkit::{bounded, ours};
use tokio_tls13::{
    AcceptorBuilder, Connection, ConnectionInfo, ConnectorBuilder, Control, Error, Info,
    TlsListener,
};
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
    let app = Router::new().fallback(async |Extension(tls): Extension<ConnectionInfo>| {
        format!("{} {}", tls.peer_addr(), tls.alpn().unwrap().escape_ascii())
    });
    tokio::spawn(hyper_tls13::axum::serve(listener, app));
    for alpn in ALPN {
        let url = format!("https://{address}/").parse().unwrap();
        let response = get(&client(ours::client(&ca).alpn([alpn])), url).await;
        let tcp = response.extensions().get::<hyper_util::client::legacy::connect::HttpInfo>();
        assert_eq!(*response.body(), format!("{} {alpn}", tcp.unwrap().local_addr()));
    }
}

fn every_extractor() -> Router {
    Router::new().fallback(
        async |Extension(tls): Extension<ConnectionInfo>,
               ConnectInfo(peer): ConnectInfo<SocketAddr>,
               Extension(address): Extension<SocketAddr>,
               Extension(info): Extension<Info>,
               _: Extension<Control>| {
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
    tokio::spawn(hyper_tls13::axum::serve(listener, every_extractor()));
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
    let connection = Connection::new(server, "192.0.2.9:1".parse().unwrap());
    let request = hyper::Request::builder().extension(connection.info().clone());
    let mut app = Router::new().fallback(async |Extension(tls): Extension<ConnectionInfo>| {
        format!("{} {}", tls.peer_addr().ip(), tls.server_name().unwrap())
    });
    let body = app.call(request.body(String::new()).unwrap()).await.unwrap().into_body();
    assert_eq!(body.collect().await.unwrap().to_bytes(), "192.0.2.9 localhost");
}

#[tokio::test]
async fn under_either_server_a_tonic_service_has_its_addresses_and_shuts_down() {
    assert_tonic_has_addresses_and_shuts_down(true).await;
    assert_tonic_has_addresses_and_shuts_down(false).await;
}

async fn assert_tonic_has_addresses_and_shuts_down(is_tonics_own: bool) {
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
    let server = tokio::spawn(async move {
        match is_tonics_own {
            true => serve(Server::builder(), listener, routes).await.unwrap(),
            false => hyper_tls13::Server::new().serve_tower(listener, routes).await,
        }
    });

    let channel = channel(ours::client(&ca).alpn(["h2"]), format!("https://{address}"));
    let mut health = HealthClient::new(channel.await.unwrap());
    let reply = bounded(health.check(HealthCheckRequest::default())).await.unwrap();
    assert_eq!(reply.get_ref().status(), ServingStatus::Serving);
    token.cancel();
    bounded(server).await.unwrap();
}

async fn grpc_server(tls: AcceptorBuilder) -> (HealthReporter, SocketAddr) {
    let ((listener, address), (reporter, health)) = (bind(tls).await, health_reporter());
    tokio::spawn(serve(Server::builder(), listener, health));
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
async fn axums_server_ends_with_the_listener() {
    let listener = TlsListener::builder(ours::defaults().1).shutdown_on(async {}).bind(ANY_PORT);
    bounded(hyper_tls13::axum::serve(listener.await.unwrap(), Router::new())).await.unwrap();
}
