//! Our stream, connected to an independent peer in either role.

use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use tls13_testkit::ours::{self, Piped};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{self, name};
use tls13_testkit::scripted::{Message, Peer};
use tls13_testkit::transport::{Io, Tap, Tapped, pipe, tap};
use tls13_testkit::{assert_pattern, bounded};
use tokio::io::{AsyncRead, AsyncReadExt, DuplexStream};
use tokio_tls13::{AcceptorBuilder, ConnectorBuilder, TlsAcceptor, TlsConnector, TlsStream};

/// What a stream may hold in each direction: eight full records.
pub const BUFFER: usize = 8 * (16_384 + 22);

/// The role of our end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Client,
    Server,
}

pub const ROLES: [Role; 2] = [Role::Client, Role::Server];

pub type Watched = TlsStream<Tapped<DuplexStream>>;
pub type Scripted = Peer<DuplexStream>;

pub struct Setup {
    pub ca: Ca,
    pub connector: TlsConnector,
    pub acceptor: TlsAcceptor,
    rustls_connector: tokio_rustls::TlsConnector,
    rustls_acceptor: tokio_rustls::TlsAcceptor,
}

impl Setup {
    pub fn new() -> Self {
        Self::with(|client| client, |server| server)
    }

    pub fn with(
        client: impl FnOnce(ConnectorBuilder) -> ConnectorBuilder,
        server: impl FnOnce(AcceptorBuilder) -> AcceptorBuilder,
    ) -> Self {
        let ca = Ca::new();
        Self {
            connector: client(ours::client(&ca)).build().unwrap(),
            acceptor: server(ours::server(&ca)).build().unwrap(),
            rustls_connector: rustls_peer::connector(&ca),
            rustls_acceptor: rustls_peer::acceptor(&ca.server()),
            ca,
        }
    }

    /// Our end of a handshake.
    pub async fn ours<IO: Io>(&self, role: Role, io: IO) -> std::io::Result<TlsStream<IO>> {
        match role {
            Role::Client => self.connector.connect("localhost", io).await,
            Role::Server => self.acceptor.accept(io).await,
        }
    }

    /// The end that rustls runs against ours in `role`.
    pub async fn rustls<IO: Io>(&self, role: Role, io: IO) -> tokio_rustls::TlsStream<IO> {
        match role {
            Role::Client => self.rustls_acceptor.accept(io).await.unwrap().into(),
            Role::Server => {
                self.rustls_connector.connect(name("localhost"), io).await.unwrap().into()
            }
        }
    }

    pub async fn with_rustls<A: Io, B: Io>(
        &self,
        role: Role,
        (near, far): (A, B),
    ) -> (TlsStream<A>, tokio_rustls::TlsStream<B>) {
        let both = async { tokio::join!(self.ours(role, near), self.rustls(role, far)) };
        let (ours, theirs) = bounded(both).await;
        (ours.unwrap(), theirs)
    }

    /// The scripted end that goes with ours in `role`, before its handshake.
    pub fn peer<IO>(&self, role: Role, io: IO) -> Peer<IO> {
        match role {
            Role::Client => Peer::server(io, &self.ca.server()),
            Role::Server => Peer::client(io),
        }
    }

    pub async fn with_peer<A: Io, B: Io>(
        &self,
        role: Role,
        (near, far): (A, B),
    ) -> (TlsStream<A>, Peer<B>) {
        let mut peer = self.peer(role, far);
        let (ours, ()) =
            bounded(async { tokio::join!(self.ours(role, near), peer.handshake()) }).await;
        (ours.unwrap(), peer)
    }

    /// Our end over a tap, against the scripted peer.
    pub async fn watched(&self, role: Role) -> (Watched, Scripted, Tap) {
        let (near, far) = pipe();
        let (near, wire) = tap(near);
        let (ours, peer) = self.with_peer(role, (near, far)).await;
        (ours, peer, wire)
    }

    pub async fn pair(&self) -> (Piped, Piped) {
        ours::connect(&self.connector, &self.acceptor).await
    }
}

/// With the clock paused, returns once every other task is idle.
pub async fn settle() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}

/// Whether `future` is still waiting after a long time. The clock must be paused.
pub async fn stays_pending(future: impl Future) -> bool {
    tokio::time::timeout(Duration::from_secs(30), within_polls(1000, future)).await.is_err()
}

/// Turns a spin into a failure.
pub async fn within_polls<F: Future>(mut polls: usize, future: F) -> F::Output {
    let mut future = pin!(future);
    poll_fn(|cx| {
        polls = polls.checked_sub(1).expect("polled too often");
        future.as_mut().poll(cx)
    })
    .await
}

/// Reads `len` bytes, which must start the pattern.
pub async fn expect_pattern(stream: &mut (impl AsyncRead + Unpin), len: usize) {
    let mut data = vec![0; len];
    bounded(stream.read_exact(&mut data)).await.unwrap();
    assert_pattern(0, &data);
}

/// Reads to a clean end, which must come after `len` bytes of the pattern.
pub async fn expect_pattern_to_end(stream: &mut (impl AsyncRead + Unpin), len: usize) {
    let mut data = Vec::new();
    let outcome = bounded(stream.read_to_end(&mut data)).await;
    assert_eq!(data.len(), len, "the read ended with {outcome:?}");
    outcome.unwrap();
    assert_pattern(0, &data);
}

/// The `request_update` of each KeyUpdate that the peer has received.
pub fn key_updates<IO>(peer: &Peer<IO>) -> Vec<u8> {
    let request = |message: &Message| match message {
        Message::KeyUpdate(request) => Some(*request),
        _ => None,
    };
    peer.received.iter().filter_map(request).collect()
}

/// The scripted peer has nothing more to read. The clock must be paused.
pub async fn is_quiet(peer: &mut Scripted) -> bool {
    stays_pending(peer.recv_record()).await
}
