//! The server's futures can be spawned. Compiling is the test, so nothing here is called.
#![allow(dead_code)]

use hyper::body::{Body, Incoming};
use hyper::service::Service;
use hyper::{Request, Response};
use hyper_tls13::Server;
use tokio_tls13::{BoxError, Connection, TlsListener};

fn serve<S, B>(server: Server, listener: TlsListener, one: Connection, service: S) -> impl Send
where
    S: Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
    S: Service<Request<Incoming>, Future: Send, Error: Into<BoxError>>,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    let all = server.clone().serve(listener, service.clone());
    (all, server.serve_connection(one, service, async {}))
}

fn serve_tower(server: Server, listener: TlsListener, service: axum::Router) -> impl Send {
    server.serve_tower(listener, service)
}
