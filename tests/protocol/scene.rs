//! One of our ends, set up with a scripted peer for one shape of handshake.

use std::io;
use std::sync::LazyLock;

pub use tls13_testkit::Clock;
use tls13_testkit::ours::{self, Piped};
use tls13_testkit::pki::{Ca, Credential};
use tls13_testkit::scripted::*;
use tls13_testkit::transport::pipe;
use tokio::io::DuplexStream;
use tokio_tls13::{
    AcceptorBuilder, ClientAuth, ConnectorBuilder, EarlyDataStream, HashAlgorithm, TlsAcceptor,
    TlsConnector,
};

use crate::trial::{Delivered, Refusal, Spot, Trial};

pub static CA: LazyLock<Ca> = LazyLock::new(Ca::new);
pub static SERVER: LazyLock<Credential> = LazyLock::new(|| CA.server());
pub static ALICE: LazyLock<Credential> = LazyLock::new(|| CA.client("alice"));

/// What a client sends in a [`Shape::Early`] handshake, and the most that it may.
pub const EARLY_DATA: &[u8] = b"early";
pub const EARLY_LIMIT: u32 = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Full,
    Retried,
    /// The server requires a client certificate.
    Mutual,
    Resumed,
    /// Resumed, with early data.
    Early,
    /// The server asks for a client certificate after the handshake.
    PostHandshakeAuth,
}

pub const HANDSHAKES: [Shape; 5] =
    [Shape::Full, Shape::Retried, Shape::Mutual, Shape::Resumed, Shape::Early];

#[derive(Clone)]
enum End {
    Server(TlsAcceptor),
    Client(TlsConnector),
}

pub struct Scene {
    pub shape: Shape,
    pub clock: Clock,
    end: End,
    /// A connector remembers the group of a retry, so a scene that repeats one makes new connectors.
    renew: Option<fn() -> End>,
    settings: Settings,
}

/// Our server, with a scripted client.
pub fn server(shape: Shape) -> Scene {
    server_with(shape, |builder| builder)
}

/// Our client, with a scripted server.
pub fn client(shape: Shape) -> Scene {
    let mut scene = client_with(shape, |builder| builder);
    if shape == Shape::Retried {
        scene.renew = Some(|| client_with(Shape::Retried, |builder| builder).end);
    }
    scene
}

pub fn both(shape: Shape) -> [Scene; 2] {
    [server(shape), client(shape)]
}

pub fn every_handshake() -> impl Iterator<Item = Scene> {
    HANDSHAKES.into_iter().flat_map(both)
}

pub fn server_with(
    shape: Shape,
    configure: impl FnOnce(AcceptorBuilder) -> AcceptorBuilder,
) -> Scene {
    let builder = presenting();
    let builder = match shape {
        Shape::Mutual => asking(ClientAuth::Required),
        Shape::PostHandshakeAuth => asking(ClientAuth::OnRequest),
        Shape::Early => builder.early_data(EARLY_LIMIT),
        _ => builder,
    };
    server_from(shape, configure(builder))
}

/// A server that trusts [`CA`] for its clients.
pub fn asking(when: ClientAuth) -> AcceptorBuilder {
    presenting().roots(ours::roots(&CA)).client_auth(when)
}

/// A server that presents [`SERVER`].
pub fn presenting() -> AcceptorBuilder {
    // The scripted client takes its tickets from a server that never writes.
    TlsAcceptor::builder().identity(ours::identity(&SERVER)).hold_tickets(false)
}

/// Like [`server_with`], without the options that `shape` implies.
pub fn server_from(shape: Shape, builder: AcceptorBuilder) -> Scene {
    let settings = Settings {
        identity: Some(ALICE.clone()),
        shares: if shape == Shape::Retried { vec![] } else { vec![group::X25519] },
        post_handshake_auth: shape == Shape::PostHandshakeAuth,
        ..Settings::default()
    };
    let clock = Clock::new();
    let acceptor = builder.dangerous_clock(clock.reader()).build().unwrap();
    Scene { shape, clock, end: End::Server(acceptor), renew: None, settings }
}

pub fn client_with(
    shape: Shape,
    configure: impl FnOnce(ConnectorBuilder) -> ConnectorBuilder,
) -> Scene {
    let builder = ours::client(&CA).post_handshake_auth(shape == Shape::PostHandshakeAuth);
    let builder = match shape {
        Shape::Mutual | Shape::PostHandshakeAuth => builder.identity(ours::identity(&ALICE)),
        _ => builder,
    };
    let settings = Settings {
        identity: Some(SERVER.clone()),
        groups: vec![if shape == Shape::Retried { group::P256 } else { group::X25519 }],
        request_certificate: shape == Shape::Mutual,
        max_early_data: if shape == Shape::Early { EARLY_LIMIT } else { 0 },
        ..Settings::default()
    };
    let clock = Clock::new();
    let connector = configure(builder).dangerous_clock(clock.reader()).build().unwrap();
    Scene { shape, clock, end: End::Client(connector), renew: None, settings }
}

/// One external key, as our end and as the peer hold it.
pub fn external_key(identity: &str) -> (tokio_tls13::Psk, Psk) {
    let ours = tokio_tls13::Psk::new(identity, [7; 32], HashAlgorithm::Sha256).unwrap();
    (ours, Psk::external(identity, [7; 32]))
}

impl Scene {
    pub fn is_server(&self) -> bool {
        matches!(self.end, End::Server(_))
    }

    fn next_end(&self) -> End {
        self.renew.map_or_else(|| self.end.clone(), |renew| renew())
    }

    /// Changes how the peer behaves.
    pub fn peer(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    /// A new connection, on which the peer has no ticket and has done nothing.
    pub fn open(&self) -> Trial {
        let (peer, io) = self.ends();
        let delivered = Delivered::default();
        Trial::start(peer, self.next_end().run(self.shape, io, delivered.clone()), delivered)
    }

    /// Like [`open`](Self::open), after a first connection if the shape needs a ticket.
    pub async fn start(&self) -> Trial {
        if !matches!(self.shape, Shape::Resumed | Shape::Early) {
            return self.open();
        }
        let mut first = self.open();
        first.peer.handshake().await;
        let ticket = match self.end {
            End::Server(_) => first.peer.recv_ticket().await,
            End::Client(_) => first.peer.send_ticket().await,
        };
        first.ping().await;
        let mut trial = self.open();
        trial.peer.settings.psks.insert(0, ticket);
        trial.peer.settings.early_data = (self.shape == Shape::Early).then(|| EARLY_DATA.into());
        trial
    }

    /// A connection whose handshake was correct.
    pub async fn connected(&self) -> Trial {
        self.start().await.completes().await
    }

    /// Like [`connected`](Self::connected), for a test that drives our stream itself.
    pub async fn stream(&self) -> (Peer<DuplexStream>, Piped) {
        let (mut peer, io) = self.ends();
        let ours = self.next_end().run(self.shape, io, Delivered::default());
        let ((), tls) = tokio::join!(peer.handshake(), ours);
        (peer, tls.unwrap())
    }

    /// For a test that drives our server's early handshake itself. The peer has done nothing.
    pub async fn accept_early(
        &self,
    ) -> (Peer<DuplexStream>, impl Future<Output = io::Result<EarlyDataStream<DuplexStream>>> + use<>)
    {
        let End::Server(acceptor) = &self.end else { panic!("our end is a client") };
        let (mut peer, io) = self.ends();
        peer.settings = self.start().await.peer.settings.clone();
        (peer, acceptor.accept_early(io))
    }

    pub async fn accepts(&self, spot: Spot, edit: impl FnOnce(&mut Message)) -> Trial {
        self.start().await.accepts(spot, edit).await
    }

    pub async fn refuses(&self, spot: Spot, edit: impl FnOnce(&mut Message), refusal: Refusal) {
        self.start().await.refuses(spot, edit, refusal).await;
    }

    /// For a peer whose settings alone are at fault.
    pub async fn fails(&self, refusal: Refusal) {
        self.start().await.fails(refusal).await;
    }

    pub async fn refuses_afterwards(&self, message: Message, refusal: Refusal) {
        let mut trial = self.connected().await;
        trial.peer.queue(message);
        trial.expect_refusal(refusal).await;
    }

    /// The messages that the peer sends in a correct handshake.
    pub async fn spots(&self) -> Vec<Spot> {
        let mut spots = Vec::<Spot>::new();
        let note = |message: &mut Message| {
            let kind = message.kind().unwrap();
            spots.push(Spot(kind, spots.iter().filter(|spot| spot.0 == kind).count()));
        };
        self.start().await.peer.handshake_with(note).await.unwrap();
        spots
    }

    fn ends(&self) -> (Peer<DuplexStream>, DuplexStream) {
        let (near, far) = pipe();
        let peer = if self.is_server() { Peer::client(near) } else { Peer::server(near, &SERVER) };
        (peer.with(|settings| *settings = self.settings.clone()), far)
    }
}

impl End {
    async fn run(self, shape: Shape, io: DuplexStream, delivered: Delivered) -> io::Result<Piped> {
        match (self, shape) {
            (Self::Server(acceptor), Shape::Early) => {
                let (tls, data) = acceptor.accept_early(io).await?.finish().await?;
                delivered.lock().unwrap().early = data;
                Ok(tls)
            }
            (Self::Server(acceptor), Shape::PostHandshakeAuth) => {
                let mut tls = acceptor.accept(io).await?;
                let certificates = tls.request_client_certificate().await?;
                delivered.lock().unwrap().late_certificate = certificates.is_some();
                Ok(tls)
            }
            (Self::Server(acceptor), _) => acceptor.accept(io).await,
            (Self::Client(connector), Shape::Early) => {
                let mut early = connector.connect_early("localhost", io)?;
                early.write_early_data(EARLY_DATA).await?;
                early.finish().await
            }
            (Self::Client(connector), _) => connector.connect("localhost", io).await,
        }
    }
}
