//! What is measured.

use crate::library::Library::{self, Openssl, Ours, Rustls, S2n};
use crate::setup::{Algorithms, Chain, Peers, Setup};
use crate::work::{Bulk, Stall, Startup, Work};

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

const WITHOUT_FLOOR: &[Library] = &[Ours, Rustls, Openssl, S2n];
const TWO: &[Library] = &[Ours, Rustls];

pub struct Row {
    pub name: &'static str,
    pub title: &'static str,
    pub work: Work,
    pub setup: Setup,
    pub libraries: &'static [Library],
}

pub fn all() -> Vec<Row> {
    [handshakes(), startup(), http(), data(), memory()].into_iter().flatten().collect()
}

#[rustfmt::skip]
fn handshakes() -> Vec<Row> {
    use Chain::{PublicEcdsa, PublicRsa};
    use Peers::{NewChain, NewLeaf};
    let both = |name, title| row(name, title, Work::Handshakes);
    let mutual = |name, title| row(name, title, Work::ServerShare).with(|setup| setup.is_mutual = true);
    vec![
        both("ecdsa-warm", "Warm: ECDSA chain, server seen before").chain(PublicEcdsa),
        both("ecdsa-new-leaf", "Cold leaf: ECDSA chain, new server").chain(PublicEcdsa).peers(NewLeaf),
        both("ecdsa-cold", "Cold: ECDSA chain, new server and issuer").chain(PublicEcdsa).peers(NewChain),
        both("rsa-warm", "Warm: RSA chain, server seen before").chain(PublicRsa),
        both("rsa-cold", "Cold: RSA chain, new server and issuer").chain(PublicRsa).peers(NewChain),
        both("leaf-warm", "Warm: one leaf, server seen before"),
        both("leaf-cold", "Cold: one leaf, new server").peers(NewLeaf),
        both("x25519-warm", "Warm: one leaf, both on X25519, AES-128").x25519(),
        both("x25519-cold", "Cold: one leaf, both on X25519, AES-128").x25519().peers(NewLeaf),
        both("resumed", "Resumed").resumed(),
        mutual("mutual-warm", "Warm: mutual TLS, the server's CPU"),
        mutual("mutual-cold", "Cold: mutual TLS, the server's CPU").peers(NewLeaf),
    ]
}

#[rustfmt::skip]
fn startup() -> Vec<Row> {
    let fresh = |name, title, step| row(name, title, Work::Startup(step)).libraries(TWO);
    vec![
        fresh("startup-build", "Fresh process: connector on system roots", Startup::Build),
        fresh("startup-first", "Fresh process: first handshake", Startup::FirstHandshake),
        fresh("startup-later", "Fresh process: tenth handshake", Startup::LaterHandshake),
    ]
}

#[rustfmt::skip]
fn http() -> Vec<Row> {
    let hyper = |name, title, work| row(name, title, work).libraries(WITHOUT_FLOOR);
    vec![
        hyper("hyper-new", "hyper, a connection each, warm ECDSA chain", Work::HttpOnNewConnections).chain(Chain::PublicEcdsa),
        hyper("hyper-resumed", "hyper, a connection each, resumed", Work::HttpOnNewConnections).resumed(),
        hyper("hyper-open", "hyper, 1,000 connections open", Work::HttpOnOpenConnections(1_000)),
    ]
}

#[rustfmt::skip]
fn data() -> Vec<Row> {
    let data = |name, title, work| row(name, title, work).x25519();
    vec![
        data("bulk-16k", "Bulk, 16 KiB writes", Work::Bulk(Bulk { write_len: 16 * KIB })),
        data("bulk-1m", "Bulk, 1 MiB writes", Work::Bulk(Bulk { write_len: MIB })),
        data("bulk-split", "Bulk both ways, split streams", Work::BothWays(Bulk { write_len: 64 * KIB })).libraries(WITHOUT_FLOOR),
        data("trips", "64-byte round trips", Work::RoundTrips),
    ]
}

#[rustfmt::skip]
fn memory() -> Vec<Row> {
    let idle = |name, title| row(name, title, Work::Idle(1_000)).x25519();
    let stalled = |name, title, stall| row(name, title, Work::Stalled(500, stall)).libraries(TWO);
    vec![
        idle("idle", "Heap of an idle stream").libraries(WITHOUT_FLOOR),
        idle("idle-background", "Heap of an idle background stream").libraries(TWO).with(|setup| setup.in_background = true),
        stalled("stalled-writer", "More heap for a blocked writer", Stall::BlockedWriter),
        stalled("stalled-reader", "More heap for a slow reader", Stall::SlowReader),
        stalled("stalled-record", "More heap for 2,900 bytes of a record", Stall::PartialRecord),
        stalled("stalled-tail", "More heap for 96 bytes left unread", Stall::UnreadTail),
    ]
}

fn row(name: &'static str, title: &'static str, work: Work) -> Row {
    Row { name, title, work, setup: Setup::USUAL, libraries: &Library::ALL }
}

impl Row {
    fn libraries(self, libraries: &'static [Library]) -> Self {
        Self { libraries, ..self }
    }

    fn with(mut self, change: impl FnOnce(&mut Setup)) -> Self {
        change(&mut self.setup);
        self
    }

    fn x25519(self) -> Self {
        self.with(|setup| setup.algorithms = Algorithms::X25519AndAes128)
    }

    fn chain(self, chain: Chain) -> Self {
        self.with(|setup| setup.chain = chain)
    }

    fn peers(self, peers: Peers) -> Self {
        self.with(|setup| setup.peers = peers)
    }

    fn resumed(self) -> Self {
        self.with(|setup| setup.resumes = true)
    }
}
