//! Connections in one call, a clock to set, and hooks that the modules share.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use tls13_testkit::Clock;
use tls13_testkit::bounded;
use tls13_testkit::ours::{self, Piped, round_trip};
use tls13_testkit::pki::{Ca, Credential};
use tls13_testkit::rustls_peer::{name, tokio_rustls};
use tls13_testkit::scripted::{self, Peer, Settings};
use tls13_testkit::transport::{Io, pipe};
use tokio::io::{AsyncReadExt, DuplexStream};
use tokio_tls13::{
    AcceptorBuilder, Alert, BoxError, ClientAuth, EarlyData, Error, HashAlgorithm, Identity, Info,
    Psk, ReplayCheck, ReplayStore, SessionStore, SignatureScheme, Signer, TicketKeys, TlsAcceptor,
    TlsConnector, Verifier, VerifyRequest,
};

pub const SECOND: Duration = Duration::from_secs(1);
pub const HOUR: Duration = Duration::from_secs(60 * 60);
pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);

pub type Scripted = Peer<DuplexStream>;

/// A server for `localhost` that verifies clients under the same CA.
pub fn authenticating(ca: &Ca, when: ClientAuth) -> AcceptorBuilder {
    ours::server(ca).roots(ours::roots(ca)).client_auth(when)
}

/// The line of a ticket-key file that `seed` stands for.
pub fn key_line(seed: u8) -> String {
    (0..32).map(|index| format!("{:02x}", seed.wrapping_add(index * 7))).collect()
}

pub fn ticket_keys(seeds: &[u8]) -> TicketKeys {
    let lines: Vec<_> = seeds.iter().map(|&seed| key_line(seed)).collect();
    TicketKeys::from_text(lines.join("\n")).unwrap()
}

/// One external SHA-256 key, for this library and for the scripted peer.
pub fn external_key(identity: &str) -> (Psk, scripted::Psk) {
    let secret = format!("{identity:*<32}");
    let ours = Psk::new(identity, &secret, HashAlgorithm::Sha256).unwrap();
    (ours, scripted::Psk::external(identity, secret))
}

/// Connects to `name` and moves data, so that tickets arrive. Gives the client's facts first.
pub async fn visit_as(name: &str, connector: &TlsConnector, acceptor: &TlsAcceptor) -> [Info; 2] {
    let (near, far) = pipe();
    let both = async { tokio::try_join!(connector.connect(name, near), acceptor.accept(far)) };
    let (mut client, mut server) = bounded(both).await.unwrap();
    round_trip(&mut client, &mut server, 100).await;
    assert_eq!(client.info().resumed(), server.info().resumed());
    // A session store is written by a task of its own.
    tokio::task::yield_now().await;
    [client.info().clone(), server.info().clone()]
}

pub async fn visit(connector: &TlsConnector, acceptor: &TlsAcceptor) -> [Info; 2] {
    visit_as("localhost", connector, acceptor).await
}

pub async fn resumes(connector: &TlsConnector, acceptor: &TlsAcceptor) -> bool {
    visit(connector, acceptor).await[0].resumed()
}

/// The server's error, and the alert that the client meets in its handshake or its first read.
pub async fn refusal(connector: &TlsConnector, acceptor: &TlsAcceptor) -> (Error, Alert) {
    let (client, server) = ours::try_connect(connector, acceptor).await;
    let error = ours::error_of(server);
    (error, alert_in(async { client?.read_u8().await }.await))
}

#[track_caller]
pub fn alert_in<T>(outcome: io::Result<T>) -> Alert {
    match ours::error_of(outcome) {
        Error::AlertReceived { alert, .. } => alert,
        other => panic!("expected an alert, but got {other:?}"),
    }
}

pub fn peer_name(info: &Info) -> Option<String> {
    info.peer_certificates()?.leaf()?.common_name()
}

/// Our client and a rustls server, after a round trip.
pub async fn to_rustls(
    connector: &TlsConnector,
    acceptor: &tokio_rustls::TlsAcceptor,
) -> (Piped, tokio_rustls::server::TlsStream<DuplexStream>) {
    let (near, far) = pipe();
    let both =
        async { tokio::try_join!(connector.connect("localhost", near), acceptor.accept(far)) };
    let (mut client, mut server) = bounded(both).await.unwrap();
    round_trip(&mut client, &mut server, 100).await;
    (client, server)
}

/// A rustls client and our server, after a round trip.
pub async fn from_rustls(
    connector: &tokio_rustls::TlsConnector,
    acceptor: &TlsAcceptor,
) -> (tokio_rustls::client::TlsStream<DuplexStream>, Piped) {
    let (near, far) = pipe();
    let connect = connector.connect(name("localhost"), near);
    let (mut client, mut server) =
        bounded(async { tokio::try_join!(connect, acceptor.accept(far)) }).await.unwrap();
    round_trip(&mut client, &mut server, 100).await;
    (client, server)
}

/// A scripted client and our server, after their handshake.
pub async fn from_scripted(
    acceptor: &TlsAcceptor,
    change: impl FnOnce(&mut Settings),
) -> (Scripted, Piped) {
    from_edited(acceptor, change, |_| {}).await
}

/// Like [`from_scripted`], with the ClientHello's extensions edited.
pub async fn from_edited(
    acceptor: &TlsAcceptor,
    change: impl FnOnce(&mut Settings),
    edit: impl Fn(&mut scripted::Extensions),
) -> (Scripted, Piped) {
    let (near, far) = pipe();
    let mut peer = Peer::client(near).with(change);
    let edit = |message: &mut scripted::Message| {
        if message.is(scripted::kind::CLIENT_HELLO) {
            edit(message.extensions());
        }
    };
    let (outcome, server) = tokio::join!(peer.handshake_with(edit), acceptor.accept(far));
    let server = server.unwrap();
    outcome.unwrap();
    (peer, server)
}

/// Our client and a scripted server, after their handshake.
pub async fn to_scripted(
    connector: &TlsConnector,
    identity: &Credential,
    change: impl FnOnce(&mut Settings),
) -> (Piped, Scripted) {
    to_edited(connector, identity, change, |_| {}).await
}

/// Like [`to_scripted`], with the server's messages edited.
pub async fn to_edited(
    connector: &TlsConnector,
    identity: &Credential,
    change: impl FnOnce(&mut Settings),
    edit: impl FnMut(&mut scripted::Message),
) -> (Piped, Scripted) {
    let (near, far) = pipe();
    let mut peer = Peer::server(far, identity).with(change);
    let (client, outcome) =
        tokio::join!(connector.connect("localhost", near), peer.handshake_with(edit));
    let client = client.unwrap();
    outcome.unwrap();
    (client, peer)
}

/// Makes `stream` read all that `peer` has sent so far.
pub async fn catch_up(stream: &mut Piped, peer: &mut Scripted) {
    peer.send_data([1]).await;
    assert_eq!(bounded(stream.read_u8()).await.unwrap(), 1);
}

/// A ticket for the scripted client.
pub async fn ticket_from(acceptor: &TlsAcceptor) -> scripted::Psk {
    ticket_for(acceptor, |_| {}).await
}

/// Like [`ticket_from`], for a client with other settings.
pub async fn ticket_for(
    acceptor: &TlsAcceptor,
    change: impl FnOnce(&mut Settings),
) -> scripted::Psk {
    let (mut peer, mut server) = from_scripted(acceptor, change).await;
    tokio::io::AsyncWriteExt::shutdown(&mut server).await.unwrap();
    let ticket = peer.recv_ticket().await;
    tokio::task::yield_now().await;
    ticket
}

/// Whether the server resumes from `ticket`. The handshake must succeed either way.
pub async fn honours(acceptor: &TlsAcceptor, ticket: &scripted::Psk) -> bool {
    let (peer, server) = from_scripted(acceptor, |s| s.psks = vec![ticket.clone()]).await;
    assert_eq!(peer.selected_psk().is_some(), server.info().resumed());
    server.info().resumed()
}

/// Completes a handshake that may take early data, and gives all that it took.
pub async fn accept_early<IO: Io>(
    acceptor: &TlsAcceptor,
    io: IO,
) -> io::Result<(tokio_tls13::TlsStream<IO>, Vec<u8>)> {
    acceptor.accept_early(io).await?.finish().await
}

/// Offers early data, checks that both ends agree on its fate, and that none leaks into the stream.
pub async fn send_early(connector: &TlsConnector, acceptor: &TlsAcceptor) -> Info {
    let (near, far) = pipe();
    let connect = async {
        let mut early = connector.connect_early("localhost", near)?;
        early.write_early_data(b"early").await?;
        early.finish().await
    };
    let both = async { tokio::try_join!(connect, accept_early(acceptor, far)) };
    let (mut client, (mut server, taken)) = bounded(both).await.unwrap();
    round_trip(&mut client, &mut server, 100).await;
    let fate = client.info().early_data();
    assert_eq!(server.info().early_data(), fate);
    assert_eq!(taken, if fate == EarlyData::Accepted { &b"early"[..] } else { b"" });
    server.info().clone()
}

/// Whether the server takes a scripted client's early data under `key`.
pub async fn takes_early_data(
    acceptor: &TlsAcceptor,
    key: &scripted::Psk,
    change: impl FnOnce(&mut Settings),
) -> bool {
    let (near, far) = pipe();
    let mut peer = Peer::client(near)
        .with(|s| (s.psks, s.early_data) = (vec![key.clone()], Some("early".into())))
        .with(change);
    let ((), outcome) = tokio::join!(peer.handshake(), accept_early(acceptor, far));
    let (mut server, taken) = outcome.unwrap();
    catch_up(&mut server, &mut peer).await;
    let accepted = peer.early_data_accepted();
    assert_eq!(taken, if accepted { &b"early"[..] } else { b"" });
    accepted
}

/// Keys and values, with their lifetimes.
type Stored = HashMap<Vec<u8>, (Vec<u8>, Duration)>;

#[derive(Clone, Default)]
pub struct MapStore(pub Arc<Mutex<Stored>>);

impl SessionStore for MapStore {
    async fn put(&self, key: &[u8], value: &[u8], lifetime: Duration) -> Result<(), BoxError> {
        self.0.lock().unwrap().insert(key.into(), (value.into(), lifetime));
        Ok(())
    }

    async fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>, BoxError> {
        Ok(self.0.lock().unwrap().remove(key).map(|(value, _)| value))
    }
}

/// A replay store that has always been recording, and keeps every check.
#[derive(Clone, Default)]
pub struct ReplayLog(pub Arc<Mutex<Vec<ReplayCheck>>>);

impl ReplayStore for ReplayLog {
    async fn first_use(&self, check: &ReplayCheck) -> Result<bool, BoxError> {
        let mut seen = self.0.lock().unwrap();
        let is_new = seen.iter().all(|old| old.key() != check.key());
        seen.push(check.clone());
        Ok(is_new)
    }
}

/// A verifier that accepts everyone after a second, under this session scope.
pub struct Lenient(pub Option<&'static str>);

impl Verifier for Lenient {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        tokio::time::sleep(SECOND).await;
        Ok(())
    }

    fn session_scope(&self) -> Option<Vec<u8>> {
        self.0.map(Vec::from)
    }
}

/// A signer that takes a second, and signs with rustls's code.
struct RemoteKey(Arc<dyn rustls::sign::SigningKey>);

impl Signer for RemoteKey {
    async fn sign(&self, scheme: SignatureScheme, message: &[u8]) -> Result<Vec<u8>, BoxError> {
        tokio::time::sleep(SECOND).await;
        Ok(self.0.choose_scheme(&[scheme.code().into()]).ok_or("wrong scheme")?.sign(message)?)
    }
}

pub fn rustls_key(credential: &Credential) -> Arc<dyn rustls::sign::SigningKey> {
    rustls::crypto::aws_lc_rs::sign::any_supported_type(&credential.key_der()).unwrap()
}

pub fn remote_identity(credential: &Credential) -> Identity {
    Identity::with_signer(credential.chain_der(), RemoteKey(rustls_key(credential))).unwrap()
}
