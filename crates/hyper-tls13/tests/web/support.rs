//! Servers and clients on loopback.

use std::convert::Infallible;
use std::net::SocketAddr;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response, Uri};
use hyper_tls13::{ALPN, HttpsConnector, Server};
use hyper_util::client::legacy;
use hyper_util::rt::TokioExecutor;
use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::pki::Ca;
use tls13_testkit::{bounded, ours};
use tokio::task::JoinHandle;
use tokio_tls13::{AcceptorBuilder, ConnectorBuilder, TlsListener};
use tokio_util::sync::CancellationToken;

pub type Client = legacy::Client<HttpsConnector, Full<Bytes>>;

/// A running [`Server`].
pub struct Site {
    pub address: SocketAddr,
    pub shutdown: CancellationToken,
    pub task: JoinHandle<()>,
}

impl Site {
    /// A default server for both HTTP versions.
    pub async fn new<F>(ca: &Ca, handler: fn(Request<Incoming>) -> F) -> Self
    where
        F: Future<Output = Response<Full<Bytes>>> + Send + 'static,
    {
        Self::with(ours::server(ca).alpn(ALPN), Server::new(), handler).await
    }

    pub async fn with<F>(
        tls: AcceptorBuilder,
        server: Server,
        handler: impl Fn(Request<Incoming>) -> F + Clone + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Response<Full<Bytes>>> + Send + 'static,
    {
        let shutdown = CancellationToken::new();
        let listener = TlsListener::builder(tls.build().unwrap())
            .shutdown_on(shutdown.clone().cancelled_owned());
        let listener = listener.bind(ANY_PORT).await.unwrap();
        let service = service_fn(move |request| {
            let response = handler(request);
            async { Ok::<_, Infallible>(response.await) }
        });
        let address = listener.local_addr();
        Self { address, shutdown, task: tokio::spawn(server.serve(listener, service)) }
    }

    pub fn url(&self, path: &str) -> Uri {
        format!("https://{}{path}", self.address).parse().unwrap()
    }
}

pub fn reply(body: impl Into<Bytes>) -> Response<Full<Bytes>> {
    Response::new(Full::new(body.into()))
}

pub async fn hello(_: Request<Incoming>) -> Response<Full<Bytes>> {
    reply("hello")
}

pub fn pooled(connector: HttpsConnector) -> Client {
    legacy::Client::builder(TokioExecutor::new()).build(connector)
}

pub fn client(tls: ConnectorBuilder) -> Client {
    pooled(HttpsConnector::new(tls.build().unwrap()))
}

pub async fn with_text(response: Response<Incoming>) -> Response<String> {
    let (head, body) = response.into_parts();
    let body = bounded(body.collect()).await.unwrap().to_bytes();
    Response::from_parts(head, String::from_utf8(body.into()).unwrap())
}

pub async fn get(client: &Client, url: Uri) -> Response<String> {
    with_text(bounded(client.get(url)).await.unwrap()).await
}

/// Every message in the chain of `error`.
pub fn causes(error: &(dyn std::error::Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
