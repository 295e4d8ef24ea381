//! HTTP/1.1 over TCP, with hyper and the library at both ends.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use http_body_util::{BodyExt, Empty, Full};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::runtime::Runtime;

use super::one_thread;
use crate::clock::Clock;
use crate::library::{Ends, Tls};
use crate::transport::{listen, tcp_pair};

const BODY: Bytes = Bytes::from_static(&[b'x'; 64]);

type Client = SendRequest<Empty<Bytes>>;

/// Each request has a connection to itself, which both ends close before the next.
pub fn on_new_connections(ends: &Ends, requests: usize, clock: Clock) -> Duration {
    let runtime = one_thread();
    let listener = runtime.block_on(listen());
    clock.time(|| {
        runtime.block_on(async {
            for _ in 0..requests {
                let (near, far) = tcp_pair(&listener).await;
                let visit = async { get(&mut client(ends.connect(near).await).await).await };
                tokio::join!(visit, async { serve(ends.accept(far).await).await });
            }
        });
    })
}

pub struct OpenConnections {
    runtime: Runtime,
    clients: Vec<Client>,
}

impl OpenConnections {
    pub fn new(ends: &Ends, size: usize) -> Self {
        let (runtime, mut clients) = (one_thread(), Vec::new());
        runtime.block_on(async {
            let listener = listen().await;
            for _ in 0..size {
                let (near, far) = ends.pair(tcp_pair(&listener).await).await;
                tokio::spawn(serve(far));
                clients.push(client(near).await);
            }
        });
        Self { runtime, clients }
    }

    /// The time for `requests`, at the pace of all the connections asking at once.
    pub fn time_for(&mut self, requests: usize, clock: Clock) -> Duration {
        let (size, each) = (self.clients.len(), requests.div_ceil(self.clients.len()));
        let asking = self.clients.iter_mut().map(async |client| {
            for _ in 0..each {
                get(client).await;
            }
        });
        let time = clock.time(|| drop(self.runtime.block_on(join_all(asking))));
        time.mul_f64(requests as f64 / (size * each) as f64)
    }
}

async fn client(tls: Tls) -> Client {
    let (client, connection) = handshake(TokioIo::new(tls)).await.expect("a client");
    tokio::spawn(connection);
    client
}

async fn get(client: &mut Client) {
    let request = Request::get("/").header("host", "bench.test").body(Empty::new());
    client.ready().await.expect("an open connection");
    let response = client.send_request(request.expect("a request")).await.expect("a response");
    assert_eq!(response.collect().await.expect("a body").to_bytes(), BODY);
}

async fn serve(tls: Tls) {
    let service = service_fn(async |_| Ok::<_, Infallible>(Response::new(Full::new(BODY))));
    let server = hyper::server::conn::http1::Builder::new();
    // The client may have left before the server can close, and has checked each response.
    let _ended = server.serve_connection(TokioIo::new(tls), service).await;
}
