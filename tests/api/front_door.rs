//! The listener's sources, routes and connections, `Server` on top of them, and what operators use.

use std::fmt::Debug;
use std::future::Ready;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use hyper::body::{Body, Incoming};
use hyper::http::Extensions;
use hyper::{Request, Response};
use hyper_tls13::axum::WithConnectInfo;
use hyper_tls13::{Server, TlsConnectInfo};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio_tls13::*;

use crate::pins::{Async, Io, Shared, Transport};

type Routing = fn(ClientHello, SocketAddr) -> Ready<Result<Route, BoxError>>;
type HandingOver = fn(HandedOver) -> Ready<io::Result<Option<Connection>>>;

/// A source needs only this method.
struct OwnSource;

impl Source for OwnSource {
    type Io = Io;

    fn poll_transport(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<io::Result<Option<(Io, SocketAddr)>>> {
        Poll::Pending
    }
}

/// No annotation is needed for what a plain listener gives.
async fn inference(acceptor: TlsAcceptor) -> io::Result<bool> {
    let mut listener = TlsListener::builder(acceptor).max_connections(1).bind("").await?;
    listener.accept().await.map_or(Ok(false), |(tls, _)| tls.get_ref().nodelay())
}

fn serve<S, B>(
    server: Server,
    listener: TlsListener<Connection>,
    connection: Connection,
    service: S,
) -> (impl Async<()>, impl Async<()>)
where
    S: hyper::service::Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
    S: hyper::service::Service<Request<Incoming>, Future: Send, Error: Into<BoxError>>,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    (
        server.clone().serve::<S, B>(listener, service.clone()),
        server.serve_connection(connection, service, async {}),
    )
}

fn serve_axum(
    listener: hyper_tls13::axum::Listener,
    app: axum::Router,
) -> impl Async<io::Result<()>> {
    axum::serve(listener, WithConnectInfo::new(app)).into_future()
}

methods! {
    ListenerBuilder, ListenerBuilder<Connection> => {
        fn max_connections(self, max_connections: usize) -> Self;
        fn proxy_protocol(self, is_trusted: impl Fn(IpAddr) -> bool + Send + Sync + 'static) -> Self;
        fn route(self, hook: Routing) -> Self;
        fn hand_over(self, hook: HandingOver) -> ListenerBuilder<Connection>;
        fn early_data(self) -> ListenerBuilder<Connection>;
        fn source(self, source: impl Source) -> ListenerBuilder<Connection>;
    }
    ListenerBuilder => {
        fn bind_all(self, addresses: Vec<String>) -> impl Async<io::Result<TlsListener>>;
    }
    ListenerBuilder<Connection> => {
        fn bind(self, address: &str) -> impl Async<io::Result<TlsListener<Connection>>>;
        fn listen(self, tcp: TcpListener) -> io::Result<TlsListener<Connection>>;
        fn start(self) -> io::Result<TlsListener<Connection>>;
    }
    TlsListener<Connection> => {
        fn accept(&mut self) -> impl Async<Option<(Connection, SocketAddr)>>;
        fn local_addrs(&self) -> &[SocketAddr];
    }
    OwnSource => {
        fn listen_addr(&self) -> io::Result<SocketAddr>;
    }
    Connection => {
        fn new(accepted: impl Into<Accepted<Io>>, peer: SocketAddr) -> Self;
        fn foreign(stream: Io, peer: SocketAddr, alpn: Option<Vec<u8>>) -> Self;
        fn info(&self) -> &ConnectionInfo;
        fn get_ref(&self) -> Option<&Io>;
        fn into_stream(self) -> Result<TlsStream<Io>, Self>;
    }
    ConnectionInfo, HandedOver => {
        fn peer_addr(&self) -> SocketAddr;
    }
    ConnectionInfo => {
        fn control(&self) -> Option<&Control>;
        fn alpn(&self) -> Option<&[u8]>;
        fn is_early(&self) -> bool;
        fn is_routed(&self) -> bool;
        fn serves_host(&self, host: &str) -> impl Async<bool>;
    }
    HandedOver => {
        fn client_hello(&self) -> Option<&ClientHello>;
    }
    ClientHello => {
        fn with_server_name(&self, host: &str) -> Option<Self>;
    }
    Control => {
        fn is_write_pending(&self) -> bool;
    }
    tls13_core::Control => {
        fn before_finished(info: Info) -> Self;
    }
    ServerConfig => {
        fn identities(&self) -> Arc<Vec<Identity>>;
    }
    Identity => {
        fn check_validity(&self, now: SystemTime) -> Result<(), LoadError>;
    }
    LoadError => {
        fn other(error: impl Into<BoxError>) -> Self;
    }
    Error => {
        fn label(&self) -> &'static str;
    }
    Group => {
        fn name(self) -> &'static str;
    }
    Server => {
        fn send_timeout(self, timeout: impl Into<Option<Duration>>) -> Self;
        fn serve_tower(self, listener: TlsListener, service: axum::Router) -> impl Async<()>;
    }
    TlsConnectInfo => {
        fn new(control: Control, peer_addr: SocketAddr) -> Self;
        fn insert_into(&self, extensions: &mut Extensions);
    }
}

variants! {
    Route => { Default, Accept(TlsAcceptor), AcceptAndClose(TlsAcceptor), HandOver, Refuse(Alert) }
    ListenerError => { Refused { peer: SocketAddr } }
    LoadErrorKind => { Expired, NotYetValid, Other }
}

implements! {
    TcpListener => impl Source<Io = TcpStream>;
    mpsc::Receiver<(Io, SocketAddr)> => impl Source<Io = Io>;
    TlsListener => impl Into<TlsListener<Connection>>;
    TlsListener<Connection> => impl Shared;
    TlsStream<Io> => impl Into<Accepted<Io>>;
    Connection, HandedOver => impl Transport + Send + Debug;
    ConnectionInfo, Route, WithConnectInfo<axum::Router> => impl Shared + Clone;
    LoadError => impl UnwindSafe + RefUnwindSafe;
}

#[cfg(unix)]
implements! {
    tokio::net::UnixListener => impl Source<Io = tokio::net::UnixStream>;
}
