//! What a shutdown does with WebSockets and tunnels.

use std::future::pending;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use hyper::body::Incoming;
use hyper::header::{CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, UPGRADE};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_tls13::{ALPN, Server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tls13_testkit::pki::Ca;
use tls13_testkit::{bounded, memory, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep};
use tokio_tls13::{Connection, ConnectionInfo, TlsListener};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_tungstenite::{WebSocketStream, client_async};

const SECOND: Duration = Duration::from_secs(1);

/// Accepts a WebSocket or a tunnel. At a shutdown it says goodbye 3 s later, except on `/deaf`.
async fn upgrade(request: Request<Incoming>) -> hyper::http::Result<Response<String>> {
    let shutdown = request.extensions().get::<ConnectionInfo>().unwrap().shutdown_requested();
    let is_deaf = request.uri().path() == "/deaf";
    let key = request.headers().get(SEC_WEBSOCKET_KEY).map(|key| derive_accept_key(key.as_bytes()));
    let is_tunnel = key.is_none();
    tokio::spawn(async move {
        let mut io = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
        if is_deaf {
            pending().await
        } else {
            shutdown.await
        }
        sleep(3 * SECOND).await;
        if is_tunnel {
            return io.write_all(b"goodbye").await.unwrap();
        }
        let mut socket = WebSocketStream::from_raw_socket(io, Role::Server, None).await;
        socket.send("goodbye".into()).await.unwrap();
    });
    let Some(key) = key else { return Response::builder().body(String::new()) };
    Response::builder()
        .status(StatusCode::SWITCHING_PROTOCOLS)
        .header(CONNECTION, "upgrade")
        .header(UPGRADE, "websocket")
        .header(SEC_WEBSOCKET_ACCEPT, key)
        .body(String::new())
}

fn listen(ca: &Ca) -> (TlsListener, memory::Door) {
    let builder = TlsListener::builder(ours::server(ca).alpn(ALPN).build().unwrap());
    let (listener, door, _) = memory::listen(builder.shutdown_on(sleep(10 * SECOND)));
    (listener, door)
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_tells_a_websocket_and_waits_for_it_up_to_the_timeout() {
    for (path, seconds) in [("/", 13), ("/deaf", 40)] {
        let (ca, start) = (Ca::new(), Instant::now());
        let (listener, door) = listen(&ca);
        let server = tokio::spawn(Server::new().serve(listener, service_fn(upgrade)));
        let tls = door.connect(&ours::client(&ca).build().unwrap(), "localhost").await.unwrap();
        let (mut socket, _) = client_async(format!("wss://localhost{path}"), tls).await.unwrap();
        bounded(server).await.unwrap();
        assert_eq!(start.elapsed().as_secs(), seconds, "{path}");
        if path == "/" {
            assert_eq!(socket.next().await.unwrap().unwrap(), "goodbye".into());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn serve_connection_tells_a_websocket_and_waits_for_it() {
    let ((connector, acceptor), start) = (ours::defaults(), Instant::now());
    let (client, tls) = ours::connect(&connector, &acceptor).await;
    let connection = Connection::new(tls, memory::address("192.0.2.1:1"));
    let server = Server::new().serve_connection(connection, service_fn(upgrade), sleep(SECOND));
    let ((), socket) = tokio::join!(bounded(server), client_async("wss://localhost/", client));
    assert_eq!(start.elapsed().as_secs(), 4);
    assert_eq!(socket.unwrap().0.next().await.unwrap().unwrap(), "goodbye".into());
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_tells_an_http2_tunnel_and_waits_for_it() {
    let ca = Ca::new();
    let (listener, door) = listen(&ca);
    let server = tokio::spawn(Server::new().serve(listener, service_fn(upgrade)));
    let tls = ours::client(&ca).alpn(["h2"]).build().unwrap();
    let io = TokioIo::new(door.connect(&tls, "localhost").await.unwrap());
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), io).await.unwrap();
    tokio::spawn(connection);
    let request = Request::connect("localhost:1").body(String::new()).unwrap();
    let response = sender.send_request(request).await.unwrap();
    let (mut tunnel, mut text) = (hyper::upgrade::on(response).await.unwrap(), String::new());
    bounded(TokioIo::new(&mut tunnel).read_to_string(&mut text)).await.unwrap();
    assert_eq!(text, "goodbye");
    drop(tunnel);
    bounded(server).await.unwrap();
}
