//! The auto traits of futures and iterators, which the snapshot of signatures cannot show.
//!
//! Compiling is the test, so nothing here is called.
#![allow(dead_code)]

use std::io;
use std::time::Duration;

use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite};
use tokio_tls13::{
    BackgroundStream, ClientHello, ConnectionInfo, Control, EarlyConnect, EarlyDataStream,
    ListenerBuilder, TlsAcceptor, TlsConnector, TlsListener, TlsStream,
};

trait Transport: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Transport for T {}

fn send(_: impl Send) {}

/// `IO` is not `Sync`, so a future that held `&IO` across an `await` would fail here.
fn a_stream_s_futures_can_be_spawned<IO: Transport + Send + 'static>(
    mut tls: TlsStream<IO>,
    mut background: BackgroundStream<IO>,
    (mut client, mut server): (EarlyConnect<IO>, EarlyDataStream<IO>),
    (acceptor, io, control): (TlsAcceptor, IO, Control),
) {
    send(tls.close_gracefully(Duration::ZERO));
    send(tls.request_client_certificate());
    send(background.close_gracefully(Duration::ZERO));
    send(control.request_client_certificate());
    send(client.write_early_data(&[]));
    send(client.flush());
    send(acceptor.accept_early(io));
    send(server.read_early_data(&mut []));
    send(server.finish());
}

fn a_listener_s_and_a_connector_s_futures_can_be_spawned(
    (acceptor, connector): (TlsAcceptor, TlsConnector),
    [one, all]: [ListenerBuilder; 2],
    (mut listener, info): (TlsListener, ConnectionInfo),
) {
    send(connector.connect_tcp(String::new(), 0));
    send(TlsListener::bind("", acceptor));
    send(one.bind(""));
    send(all.bind_all([String::new()]));
    send(listener.accept());
    send(info.serves_host(""));
}

fn a_hello_s_lists_can_be_held_across_an_await(hello: &ClientHello) {
    send((hello.alpn(), hello.versions(), hello.cipher_suites()));
    send((hello.groups(), hello.signature_schemes()));
}

/// A transport need not be `Send` or `'static`, and the futures borrow neither entry point nor name.
fn any_transport_will_do<IO: Transport>(
    (acceptor, connector, name): (TlsAcceptor, TlsConnector, String),
    [first, second]: [IO; 2],
) -> impl Future<Output = io::Result<[impl Transport + AsyncBufRead; 2]>> {
    let (accept, connect) = (acceptor.accept(first), connector.connect(&name, second));
    async { Ok([accept.await?, connect.await?]) }
}
