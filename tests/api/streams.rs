//! Handshakes, streams and the listener.

use std::fmt::Debug;
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream, ToSocketAddrs};
use tokio_tls13::*;

use crate::pins::{Async, Io, Plain, Shared, Transport};

type Client = (TlsStream<TcpStream>, SocketAddr);

/// A transport need not be `Send` or `'static`, and the futures borrow neither entry point nor name.
fn any_transport_will_do<IO: Transport>(
    (acceptor, connector, name): (TlsAcceptor, TlsConnector, String),
    [first, second]: [IO; 2],
) -> impl Future<Output = io::Result<[impl Transport + AsyncBufRead; 2]>> {
    let (accept, connect) = (acceptor.accept(first), connector.connect(&name, second));
    async { Ok([accept.await?, connect.await?]) }
}

fn a_stream_is_as_shareable_as_its_transport<IO: Send + Sync + 'static>(
    tls: TlsStream<IO>,
) -> impl Send + Sync + 'static {
    tls
}

/// There are two outcomes, and a match needs no other arm.
fn accepted(accepted: Accepted<Io>) -> (Option<TlsStream<Io>>, Option<EarlyAccepted<Io>>) {
    match accepted {
        Accepted::Established(tls) => (Some(tls), None),
        Accepted::Early(early) => (None, Some(early)),
    }
}

fn halves(ReuniteError(read, write): ReuniteError<Io>) -> (ReadHalf<Io>, WriteHalf<Io>) {
    (read, write)
}

const _: fn(Counters) -> [[u64; 2]; 3] = |counters| {
    [
        [counters.bytes_sent, counters.bytes_received],
        [counters.key_updates_sent, counters.key_updates_received],
        [counters.tickets_sent, counters.tickets_received],
    ]
};

methods! {
    TlsAcceptor => {
        fn builder() -> AcceptorBuilder;
        fn accept(&self, io: Io) -> Accept<Io>;
        fn accept_early(&self, io: Io) -> AcceptEarly<Io>;
    }
    TlsConnector => {
        fn builder() -> ConnectorBuilder;
        fn connect(&self, name: impl AsRef<str>, io: Io) -> Connect<Io>;
        fn connect_early(&self, name: impl AsRef<str>, io: Io) -> io::Result<EarlyConnect<Io>>;
        fn session_cache(&self) -> Option<&SessionCache>;
    }
    Accept<Io>, Connect<Io> => {
        fn into_fallible(self) -> Fallible<Io>;
    }
    Incoming<Io> => {
        fn read(io: Io) -> ReadHello<Io>;
        fn client_hello(&self) -> &ClientHello;
        fn accept(self, acceptor: &TlsAcceptor) -> Accept<Io>;
        fn accept_early(self, acceptor: &TlsAcceptor) -> AcceptEarly<Io>;
        fn into_rewound(self) -> Rewound<Io>;
    }
    ReadHello<Io> => {
        fn timeout(self, timeout: impl Into<Option<Duration>>) -> Self;
    }
    Rewound<Io> => {
        fn into_parts(self) -> (Io, Vec<u8>);
    }
    EarlyAccepted<Io> => {
        fn read_early_data(&mut self, buf: &mut [u8]) -> impl Async<io::Result<usize>>;
        fn poll_read_early_data(&mut self, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>)
            -> Poll<io::Result<()>>;
        fn finish(self) -> impl Async<io::Result<(TlsStream<Io>, Vec<u8>)>>;
    }
    EarlyConnect<Io> => {
        fn remaining(&self) -> usize;
        fn write_early_data(&mut self, data: &[u8]) -> impl Async<io::Result<usize>>;
        fn flush(&mut self) -> impl Async<io::Result<()>>;
        fn finish(self) -> Connect<Io>;
    }
    TlsStream<Io> => {
        fn get_mut(&mut self) -> &mut Io;
        fn into_inner(self) -> Io;
        fn into_split(self) -> (ReadHalf<Io>, WriteHalf<Io>);
        fn into_background(self) -> BackgroundStream<Io>;
        fn request_client_certificate(&mut self) -> impl Async<io::Result<Option<PeerCertificates>>>;
    }
    ReadHalf<Io> => {
        fn reunite(self, write: WriteHalf<Io>) -> Result<TlsStream<Io>, ReuniteError<Io>>;
    }
    BackgroundStream<Io> => {
        fn is_closed(&self) -> bool;
    }
    Control => {
        fn counters(&self) -> Counters;
        fn request_key_update(&self, which: KeyUpdate);
        fn request_client_certificate(&self) -> impl Async<io::Result<Option<PeerCertificates>>>;
    }
    TlsStream<Io>, BackgroundStream<Io> => {
        fn close_gracefully(&mut self, limit: Duration) -> impl Async<io::Result<()>>;
    }
    TlsStream<Io>, BackgroundStream<Io>, EarlyAccepted<Io>, Control => {
        fn info(&self) -> &Info;
    }
    TlsStream<Io>, BackgroundStream<Io>, ReadHalf<Io>, WriteHalf<Io> => {
        fn control(&self) -> &Control;
    }
    TlsStream<Io>, Incoming<Io>, Rewound<Io>, EarlyAccepted<Io> => {
        fn get_ref(&self) -> &Io;
    }
    TlsStream<Io>, Control => {
        fn export_keying_material(&self, label: &[u8], context: &[u8], output: &mut [u8])
            -> io::Result<()>;
    }
    EarlyAccepted<Io>, EarlyConnect<Io>, Control => {
        fn export_early_keying_material(&self, label: &[u8], context: &[u8], output: &mut [u8])
            -> io::Result<()>;
    }
    TlsListener => {
        fn bind(address: impl ToSocketAddrs, acceptor: TlsAcceptor)
            -> impl Future<Output = io::Result<Self>>;
        fn bind(address: &str, acceptor: TlsAcceptor) -> impl Async<io::Result<Self>>;
        fn builder(acceptor: TlsAcceptor) -> ListenerBuilder;
        fn accept(&mut self) -> impl Async<Option<Client>>;
        fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<Option<Client>>;
        fn local_addr(&self) -> SocketAddr;
    }
    ListenerBuilder => {
        fn max_pending(self, max_pending: usize) -> Self;
        fn on_error(self, report: impl FnMut(ListenerError) + Send + 'static) -> Self;
        fn shutdown_on(self, signal: impl Async<()> + 'static) -> Self;
        fn shutdown_grace(self, grace: Duration) -> Self;
        fn bind(self, address: impl ToSocketAddrs) -> impl Future<Output = io::Result<TlsListener>>;
        fn listen(self, tcp: TcpListener) -> io::Result<TlsListener>;
    }
}

variants! {
    KeyUpdate => { Ours, Both }
}

implements! {
    TlsAcceptor => impl Shared + Clone + From<ServerConfig>;
    TlsConnector => impl Shared + Clone + From<ClientConfig>;
    Control => impl Shared + Clone;
    Counters => impl Shared + Copy + Eq + Default;
    KeyUpdate => impl Plain;
    ListenerBuilder => impl Debug + Send;

    Accept<Io>, Connect<Io> => impl Async<io::Result<TlsStream<Io>>> + Unpin + Debug;
    Fallible<Io> => impl Async<Result<TlsStream<Io>, HandshakeError<Io>>> + Unpin + Debug;
    AcceptEarly<Io> => impl Async<io::Result<Accepted<Io>>> + Unpin + Debug;
    ReadHello<Io> => impl Async<Result<Incoming<Io>, HandshakeError<Rewound<Io>>>> + Unpin + Debug;

    TlsStream<Io>, BackgroundStream<Io> => impl Transport + AsyncBufRead + Send;
    Rewound<Io> => impl Transport + Send;
    ReadHalf<Io> => impl AsyncRead + Unpin + Send;
    WriteHalf<Io>, EarlyAccepted<Io> => impl AsyncWrite + Unpin + Send;

    TlsStream<TcpStream>, BackgroundStream<TcpStream>, ReadHalf<TcpStream>, WriteHalf<TcpStream>,
    Accept<TcpStream>, Connect<TcpStream>, Fallible<TcpStream>, AcceptEarly<TcpStream>,
    Accepted<TcpStream>, EarlyAccepted<TcpStream>, EarlyConnect<TcpStream>, ReadHello<TcpStream>,
    Incoming<TcpStream>, Rewound<TcpStream>, ReuniteError<TcpStream>, TlsListener => impl Shared;
}
