//! A handler that asks for the client's certificate on one route.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::{Request, Response};
use hyper_tls13::{ALPN, Server};
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::run;
use tls13_testkit::{assert_pattern, bounded, ours, pattern};
use tokio_tls13::{ClientAuth, ConnectorBuilder, Control, Error, Info, UsageError};

use crate::support::{Site, client, get, reply, with_text};

/// Answers with the client's name and the length of the body, which it reads after asking.
async fn handler(request: Request<Incoming>) -> Response<Full<Bytes>> {
    let (head, body) = request.into_parts();
    let control = head.extensions.get::<Control>().unwrap();
    let mut asked = match head.uri.path() {
        "/admin" | "/upload" => control.request_client_certificate().await,
        _ => Ok(head.extensions.get::<Info>().unwrap().peer_certificates().cloned()),
    };
    let body = body.collect().await.unwrap().to_bytes();
    assert_pattern(0, &body);
    if let ("/upload", Err(error)) = (head.uri.path(), &asked) {
        assert!(matches!(Error::find(error), Some(Error::Usage(UsageError::ClientAuthBehindData))));
        asked = control.request_client_certificate().await;
    }
    let name = match asked {
        Ok(Some(peer)) => peer.leaf().unwrap().common_name().unwrap(),
        Ok(None) => "nobody".to_owned(),
        Err(error) => match Error::find(&error) {
            Some(Error::Usage(refusal)) => format!("{refusal:?}"),
            _ => error.to_string(),
        },
    };
    reply(format!("{name} {}", body.len()))
}

async fn site(ca: &Ca) -> Site {
    let tls = ours::server(ca).roots(ours::roots(ca)).client_auth(ClientAuth::OnRequest);
    Site::with(tls.alpn(ALPN), Server::new(), handler).await
}

fn alice(ca: &Ca) -> ConnectorBuilder {
    ours::client(ca).identity(ours::identity(&ca.client("alice"))).post_handshake_auth(true)
}

#[tokio::test]
async fn only_the_route_that_asks_makes_the_client_authenticate() {
    let ca = Ca::new();
    let (site, client) = (site(&ca).await, client(alice(&ca)));
    assert_eq!(get(&client, site.url("/")).await.body(), "nobody 0");
    assert_eq!(get(&client, site.url("/admin")).await.body(), "alice 0");
    assert_eq!(get(&client, site.url("/")).await.body(), "alice 0");
}

#[tokio::test]
async fn a_body_in_flight_is_kept_while_the_client_authenticates() {
    let ca = Ca::new();
    let site = site(&ca).await;
    for len in [10, 100_000, 900_000] {
        let request = Request::post(site.url("/admin")).body(pattern(len).into()).unwrap();
        let response = bounded(client(alice(&ca)).request(request)).await.unwrap();
        assert_eq!(*with_text(response).await.body(), format!("alice {len}"));
    }
}

#[tokio::test]
async fn behind_a_body_too_large_to_hold_asking_again_succeeds() {
    let ca = Ca::new();
    let site = site(&ca).await;
    let request = Request::post(site.url("/upload")).body(pattern(20_000_000).into()).unwrap();
    let response = bounded(client(alice(&ca)).request(request)).await.unwrap();
    assert_eq!(with_text(response).await.body(), "alice 20000000");
}

#[tokio::test]
async fn a_client_that_declines_or_cannot_be_asked_is_still_answered() {
    let ca = Ca::new();
    let site = site(&ca).await;
    for (tls, answer) in [
        (ours::client(&ca).post_handshake_auth(true), "nobody 0"),
        (alice(&ca).post_handshake_auth(false), "ClientAuthNotOffered 0"),
        (alice(&ca).alpn(ALPN), "ClientAuthUnderHttp2 0"),
    ] {
        assert_eq!(get(&client(tls), site.url("/admin")).await.body(), answer);
    }
}

#[tokio::test]
async fn an_untrusted_certificate_gets_no_response() {
    let ca = Ca::new();
    let tls = ours::server(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::OnRequest);
    let site = Site::with(tls.send_certificate_authorities(false), Server::new(), handler).await;
    let stranger = ours::identity(&Ca::new().client("mallory"));
    let client = client(ours::client(&ca).identity(stranger).post_handshake_auth(true));
    let error = bounded(client.get(site.url("/admin"))).await.unwrap_err();
    let alert = tokio_tls13::Alert::UNKNOWN_CA;
    assert!(
        matches!(Error::find(&error), Some(Error::AlertReceived { alert: a, .. }) if *a == alert),
        "{error:?}"
    );
}

#[tokio::test]
#[ignore = "needs curl"]
async fn curl_authenticates_on_one_route_with_a_body_in_flight() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let site = site(&ca).await;
    let (cert, key) = ca.client("alice").write(&dir, "alice");
    let root = dir.write("ca.pem", ca.cert_pem());
    let body = format!("@{}", dir.write("body", pattern(200_000)));
    for (version, path, answer) in [
        ("--http1.1", "/", "nobody 200000"),
        ("--http1.1", "/admin", "alice 200000"),
        ("--http2", "/admin", "ClientAuthUnderHttp2 200000"),
    ] {
        let url = site.url(path).to_string();
        let tls = ["--noproxy", "*", "--cacert", &root, "--cert", &cert, "--key", &key];
        let args = ["-sS", version, "--data-binary", &body, &url];
        assert_eq!(run("curl", tls.iter().chain(&args)).await.success().text(), answer);
    }
}
