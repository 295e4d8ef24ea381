//! `HttpsConnector`.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{Request, Response, Uri, Version};
use hyper_tls13::{ALPN, HttpsConnector, Server};
use hyper_util::client::legacy;
use hyper_util::client::legacy::connect::HttpInfo;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::transport::{Direction, pipe, tap, tcp_listener};
use tls13_testkit::{bounded, ours, rustls_peer};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_tls13::{Alert, BoxError, ClientAuth, Control, Error, Info};
use tonic::codegen::{BoxFuture, Service};

use crate::support::{Site, causes, client, get, hello, pooled, reply};

fn connector(ca: &Ca) -> HttpsConnector {
    HttpsConnector::new(ours::client(ca).alpn(ALPN).build().unwrap())
}

fn url(scheme: &str, address: SocketAddr) -> Uri {
    format!("{scheme}://{address}/").parse().unwrap()
}

async fn greet(request: Request<Incoming>) -> Result<Response<Full<Bytes>>, Infallible> {
    Ok(hello(request).await)
}

/// An inner connector that has one connection to give.
pub struct Once<IO>(Arc<Mutex<Option<IO>>>);

impl<IO> Once<IO> {
    pub fn new(io: IO) -> Self {
        Self(Arc::new(Mutex::new(Some(io))))
    }
}

impl<IO> Clone for Once<IO> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<IO> Service<Uri> for Once<IO> {
    type Response = TokioIo<IO>;
    type Error = io::Error;
    type Future = Ready<io::Result<TokioIo<IO>>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        ready(
            self.0
                .lock()
                .unwrap()
                .take()
                .map(TokioIo::new)
                .ok_or(io::Error::other("no connection is left")),
        )
    }
}

#[tokio::test]
async fn speaks_the_version_that_a_rustls_server_chooses() {
    let ca = Ca::new();
    for (alpn, version) in [("h2", Version::HTTP_2), ("http/1.1", Version::HTTP_11)] {
        let listener = tcp_listener().await;
        let address = listener.local_addr().unwrap();
        let acceptor = rustls_peer::Options::new().alpn(&[alpn]).acceptor(&ca.server());
        tokio::spawn(async move {
            let tls = acceptor.accept(listener.accept().await.unwrap().0).await.unwrap();
            let (io, service) = (TokioIo::new(tls), service_fn(greet));
            match alpn {
                "h2" => {
                    http2::Builder::new(TokioExecutor::new()).serve_connection(io, service).await
                }
                _ => http1::Builder::new().serve_connection(io, service).await,
            }
        });
        let response = get(&pooled(connector(&ca)), url("https", address)).await;
        assert_eq!((response.version(), &response.body()[..]), (version, "hello"));
        let extensions = response.extensions();
        assert_eq!(extensions.get::<Info>().unwrap().alpn(), Some(alpn.as_bytes()));
        assert_ne!(extensions.get::<Control>().unwrap().counters().bytes_received, 0);
        assert_eq!(extensions.get::<HttpInfo>().unwrap().remote_addr(), address);
    }
}

#[tokio::test]
async fn a_pool_reuses_its_connection_and_a_new_one_resumes() {
    let ca = Ca::new();
    let site = Site::new(&ca, |request| async move {
        reply(request.extensions().get::<SocketAddr>().unwrap().to_string())
    })
    .await;
    let resumed =
        |response: &Response<String>| response.extensions().get::<Info>().unwrap().resumed();
    for alpn in ALPN {
        let connector = HttpsConnector::new(ours::client(&ca).alpn([alpn]).build().unwrap());
        let pool = pooled(connector.clone());
        let (first, second) = (get(&pool, site.url("/")).await, get(&pool, site.url("/")).await);
        assert_eq!(first.body(), second.body());
        assert!(!resumed(&second));
        let third = get(&pooled(connector), site.url("/")).await;
        assert_ne!(first.body(), third.body());
        assert!(resumed(&third));
    }
}

#[tokio::test]
async fn plain_http_is_refused_before_connecting_unless_allowed() {
    let (ca, listener) = (Ca::new(), tcp_listener().await);
    let address = listener.local_addr().unwrap();
    let error = bounded(pooled(connector(&ca)).get(url("http", address))).await.unwrap_err();
    assert!(causes(&error).contains("only https:// is allowed"), "{error:?}");
    let lenient = pooled(connector(&ca).allow_http());
    let error = bounded(lenient.get(url("ftp", address))).await.unwrap_err();
    assert!(causes(&error).contains("does not start with https://"), "{error:?}");

    // It takes one connection, so a refused request must not have made any.
    tokio::spawn(async move {
        let io = TokioIo::new(listener.accept().await.unwrap().0);
        http1::Builder::new().serve_connection(io, service_fn(greet)).await
    });
    let response = get(&lenient, url("http", address)).await;
    assert_eq!(response.body(), "hello");
    assert!(response.extensions().get::<Info>().is_none());

    let site = Site::new(&ca, hello).await;
    assert!(get(&lenient, site.url("/")).await.extensions().get::<Info>().is_some());
}

#[tokio::test]
async fn always_tls_encrypts_an_http_url_and_sets_nodelay() {
    let ca = Ca::new();
    let site = Site::new(&ca, hello).await;
    let mut connector = connector(&ca).always_tls();
    let stream = bounded(connector.call(url("http", site.address))).await.unwrap();
    assert!(stream.control().is_some());
    assert!(stream.get_ref().inner().nodelay().unwrap());
    assert_eq!(get(&pooled(connector), url("http", site.address)).await.body(), "hello");
}

#[tokio::test]
async fn the_name_override_is_sent_and_verified_in_place_of_the_host() {
    let ca = Ca::new();
    let identity = ours::identity(&ca.issue(Spec::server(&["internal.test"])));
    let tls = tokio_tls13::TlsAcceptor::builder().identity(identity);
    let site = Site::with(tls, Server::new(), |request| async move {
        reply(request.extensions().get::<Info>().unwrap().server_name().unwrap().to_owned())
    })
    .await;
    let overriding = pooled(connector(&ca).server_name("internal.test"));
    assert_eq!(get(&overriding, site.url("/")).await.body(), "internal.test");

    let error = bounded(pooled(connector(&ca)).get(site.url("/"))).await.unwrap_err();
    assert!(matches!(Error::find(&error), Some(Error::Certificate(_))), "{error:?}");
    assert!(causes(&error).contains("internal.test"), "{error:?}");
}

#[tokio::test]
async fn verifies_a_bracketed_ipv6_host_over_any_transport_and_sends_no_name() {
    let (ca, (near, far)) = (Ca::new(), pipe());
    let mut connector =
        HttpsConnector::with_connector(ours::client(&ca).build().unwrap(), Once::new(near));
    let url = Uri::from_static("https://[::1]:8443/");
    let accept = rustls_peer::acceptor(&ca.server()).accept(far);
    let (client, server) =
        bounded(async { tokio::join!(connector.call(url.clone()), accept) }).await;
    assert_eq!(client.unwrap().control().unwrap().info().server_name(), Some("::1"));
    assert_eq!(server.unwrap().get_ref().1.server_name(), None);

    let error = connector.call(url).await.unwrap_err();
    assert_eq!(error.downcast::<io::Error>().unwrap().to_string(), "no connection is left");
}

#[tokio::test]
async fn a_vectored_write_becomes_one_record_or_one_plain_write() {
    let slices = [b"one ", b"two ", b"more"].map(|slice| IoSlice::new(slice));
    for scheme in ["https", "http"] {
        let ((tls, acceptor), (near, far)) = (ours::defaults(), pipe());
        let (near, tap) = tap(near);
        let mut connector = HttpsConnector::with_connector(tls, Once::new(near)).allow_http();
        let connecting = connector.call(format!("{scheme}://localhost/").parse().unwrap());
        let server = tokio::spawn(async move {
            let mut text = [0; 12];
            match scheme {
                "https" => acceptor.accept(far).await.unwrap().read_exact(&mut text).await,
                _ => { far }.read_exact(&mut text).await,
            }
            .map(|_| text)
        });
        let mut stream = TokioIo::new(bounded(connecting).await.unwrap());
        let before = tap.offset(Direction::Write);
        assert!(stream.is_write_vectored());
        assert_eq!(stream.write_vectored(&slices).await.unwrap(), 12);
        stream.flush().await.unwrap();
        // A header, a content type and a tag.
        let overhead = if scheme == "https" { 5 + 1 + 16 } else { 0 };
        assert_eq!(tap.offset(Direction::Write) - before, 12 + overhead);
        assert_eq!(&bounded(server).await.unwrap().unwrap(), b"one two more");
    }
}

#[tokio::test]
async fn the_cause_is_found_in_hypers_error() {
    let ca = Ca::new();
    let tls = ours::server(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::Required);
    let site = Site::with(tls, Server::new(), hello).await;
    let failure = async |ca: &Ca| -> legacy::Error {
        bounded(client(ours::client(ca)).get(site.url("/"))).await.unwrap_err()
    };
    let in_the_handshake = failure(&Ca::new()).await;
    assert!(matches!(Error::find(&in_the_handshake), Some(Error::Certificate(_))));
    let after_it = failure(&ca).await;
    let found = Error::find(&after_it);
    assert!(
        matches!(found, Some(Error::AlertReceived { alert: Alert::CERTIFICATE_REQUIRED, .. })),
        "{after_it:?}"
    );
}

/// Hands each connection over only once the server has sent more, or has left.
#[derive(Clone)]
struct Late(HttpsConnector);

impl Service<Uri> for Late {
    type Response = <HttpsConnector as Service<Uri>>::Response;
    type Error = BoxError;
    type Future = BoxFuture<Self::Response, BoxError>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.poll_ready(cx)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connecting = self.0.call(uri);
        Box::pin(async {
            let stream = connecting.await?;
            stream.get_ref().inner().peek(&mut [0]).await?;
            Ok(stream)
        })
    }
}

#[tokio::test]
async fn a_refused_client_certificate_is_explained_however_soon_the_alert_comes() {
    let ca = Ca::new();
    let tls = ours::server(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::Required);
    let site = Site::with(tls.alpn(ALPN), Server::new(), hello).await;
    let mut all = String::new();
    for alpn in ALPN {
        let connector = HttpsConnector::new(ours::client(&ca).alpn([alpn]).build().unwrap());
        let late = legacy::Client::builder(TokioExecutor::new());
        let late = late.build::<_, String>(Late(connector.clone()));
        for request in [pooled(connector).get(site.url("/")), late.get(site.url("/"))] {
            let causes = causes(&bounded(request).await.unwrap_err());
            all += &format!("{alpn} {causes}\n");
        }
    }
    assert_eq!(all.matches("certificate_required").count(), 4, "{all}");
}
