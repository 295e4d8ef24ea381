//! `hyper-tls13` and `tls13-redis`.

use std::fmt::Debug;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::Stream;
use hyper::body::{Body, Incoming};
use hyper::rt::{Executor, Read, Write};
use hyper::server::conn::{http1, http2};
use hyper::{Request, Response, Uri};
use hyper_tls13::{
    Connecting, HttpsConnector, HttpsStream, Server, StreamExecutor, TlsConnectInfo,
};
use hyper_util::client::legacy::connect::{Connect, Connection, HttpConnector};
use hyper_util::rt::TokioIo;
use tls13_redis::{RedisStore, RedisStoreBuilder};
use tokio::net::TcpStream;
use tokio_tls13::{
    BoxError, Control, Info, ReplayStore, SessionStore, TlsConnector, TlsListener, TlsStream,
};
use tonic::codegen::Service;

use crate::pins::{Async, Shared, Transport};

type Tcp = TokioIo<TcpStream>;

const _: &[&str] = hyper_tls13::ALPN;
const _: fn(TlsConnector) -> HttpsConnector<HttpConnector> = hyper_tls13::tonic::connector;

fn serve<S, B>(server: Server, listener: TlsListener, service: S) -> impl Async<()>
where
    S: hyper::service::Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
    S: hyper::service::Service<Request<Incoming>, Future: Send, Error: Into<BoxError>>,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    server.serve(listener, service)
}

methods! {
    Server => {
        fn new() -> Self;
        fn header_read_timeout(self, timeout: impl Into<Option<Duration>>) -> Self;
        fn shutdown_timeout(self, timeout: impl Into<Option<Duration>>) -> Self;
        fn http1(self, tune: impl Fn(&mut http1::Builder) + Send + Sync + 'static) -> Self;
        fn http2(self, tune: impl Fn(&mut http2::Builder<StreamExecutor>) + Send + Sync + 'static)
            -> Self;
    }
    HttpsConnector => {
        fn new(tls: TlsConnector) -> Self;
    }
    HttpsConnector<()> => {
        fn with_connector(tls: TlsConnector, inner: ()) -> Self;
        fn allow_http(self) -> Self;
        fn always_tls(self) -> Self;
        fn server_name(self, name: impl AsRef<str>) -> Self;
        fn require_http2(self) -> Self;
    }
    HttpsStream<Tcp> => {
        fn control(&self) -> Option<&Control>;
        fn get_ref(&self) -> &Tcp;
    }
    TlsConnectInfo => {
        fn info(&self) -> &Info;
        fn control(&self) -> &Control;
        fn peer_addr(&self) -> SocketAddr;
    }
    hyper_tls13::axum::Listener, hyper_tls13::tonic::Incoming => {
        fn new(listener: TlsListener) -> Self;
    }
    RedisStore => {
        fn builder(url: impl Into<String>) -> RedisStoreBuilder;
        fn is_connected(&self) -> bool;
    }
    RedisStoreBuilder => {
        fn namespace(self, namespace: &str) -> Self;
        fn timeout(self, timeout: Duration) -> Self;
        fn max_clock_skew(self, skew: Duration) -> Self;
        fn connect(self) -> impl Async<io::Result<RedisStore>>;
    }
}

implements! {
    Server => impl Shared + Clone + Default;
    StreamExecutor => impl Shared + Clone + Executor<std::future::Ready<()>>;
    HttpsConnector => impl Shared + Clone + Connect;
    HttpsConnector
        => impl Service<Uri, Response = HttpsStream<Tcp>, Error = BoxError, Future = Connecting<Tcp>>;
    Connecting<Tcp> => impl Async<Result<HttpsStream<Tcp>, BoxError>> + Unpin + Debug;
    HttpsStream<Tcp> => impl Shared + Read + Write + Connection;
    TlsConnectInfo => impl Shared + for<'a> axum::extract::connect_info::Connected<
        axum::serve::IncomingStream<'a, hyper_tls13::axum::Listener>,
    >;
    hyper_tls13::axum::Listener
        => impl Shared + axum::serve::Listener<Io = TlsStream<TcpStream>, Addr = SocketAddr>;
    hyper_tls13::tonic::Incoming
        => impl Shared + Stream<Item = io::Result<hyper_tls13::tonic::Connection>>;
    hyper_tls13::tonic::Connection
        => impl Shared + Transport + tonic::transport::server::Connected<ConnectInfo = TlsConnectInfo>;
    RedisStore => impl Shared + Clone + ReplayStore + SessionStore;
    RedisStoreBuilder => impl Shared;
}
