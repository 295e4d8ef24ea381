//! What is measured.

use tls13_testkit::pki::KeyType;
use tokio_tls13::{CipherSuite, Group};

use crate::library::Library::{self, Background, Floor, Openssl, Ours, Rustls, S2n};
use crate::setup::{Setup, Tickets};
use crate::transport::Transport::{self, Tcp};
use crate::work::{Bulk, Gauge, Http, Reads, Stall, Timing, Work};

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

const WITH_FLOOR: &[Library] = &[Ours, Rustls, Openssl, S2n, Floor];
const WITHOUT_FLOOR: &[Library] = &[Ours, Rustls, Openssl, S2n];

pub struct Row {
    pub name: &'static str,
    pub title: &'static str,
    pub work: Work,
    pub setup: Setup,
    pub libraries: &'static [Library],
}

pub fn all() -> Vec<Row> {
    [data(), handshakes(), scale(), http()].into_iter().flatten().collect()
}

#[rustfmt::skip]
fn data() -> Vec<Row> {
    let bulk = |transport, write_len, read_len| Work::Bulk(Bulk { transport, write_len, read_len, reads: Reads::Slice });
    let usual = bulk(Tcp, 16 * KIB, 64 * KIB);
    let both_ways = Work::BothWays(Bulk { transport: Tcp, write_len: 64 * KIB, read_len: 64 * KIB, reads: Reads::Slice });
    let read_buf = Work::Bulk(Bulk { transport: Tcp, write_len: 16 * KIB, read_len: 64 * KIB, reads: Reads::SpareCapacity });
    vec![
        row("bulk-tcp-16k", "Bulk, TCP, 16 KiB writes", usual).libraries(&Library::ALL),
        row("bulk-tcp-1m", "Bulk, TCP, 1 MiB writes", bulk(Tcp, MIB, 64 * KIB)),
        row("bulk-duplex", "Bulk, 64 KiB duplex, 16 KiB writes", bulk(Transport::DUPLEX, 16 * KIB, 64 * KIB)),
        row("bulk-duplex-1m", "Bulk, 256 KiB duplex, 1 MiB writes", bulk(Transport::Memory(256 * KIB), MIB, 64 * KIB)),
        row("bulk-aes256", "Bulk, TCP, AES-256-GCM", usual).suite(CipherSuite::Aes256GcmSha384),
        row("bulk-chacha20", "Bulk, TCP, ChaCha20-Poly1305", usual).suite(CipherSuite::ChaCha20Poly1305Sha256),
        row("bulk-read-8k", "Bulk, TCP, 8 KiB reads", bulk(Tcp, 16 * KIB, 8 * KIB)),
        row("bulk-read-16k", "Bulk, TCP, 16 KiB reads", bulk(Tcp, 16 * KIB, 16 * KIB)),
        row("bulk-read-buf", "Bulk, TCP, `read_buf` into a `BytesMut`", read_buf),
        row("split", "Both ways at once, TCP, split streams", both_ways).libraries(WITHOUT_FLOOR),
        row("trips-duplex", "64-byte round trips, duplex", Work::RoundTrips(Transport::DUPLEX)).libraries(&Library::ALL),
        row("trips-tcp", "64-byte round trips, TCP", Work::RoundTrips(Tcp)).libraries(&Library::ALL),
    ]
}

#[rustfmt::skip]
fn handshakes() -> Vec<Row> {
    use Tickets::{Off, Resumed, ResumedStateless};
    use Work::{Handshakes, HandshakesOnTwoThreads, ServerShare};
    vec![
        row("full", "Full handshakes", Handshakes),
        row("full-no-tickets", "Full handshakes, no tickets", Handshakes).tickets(Off),
        row("full-mlkem", "Full handshakes, X25519MLKEM768", Handshakes).group(Group::X25519MlKem768),
        row("full-rsa", "Full handshakes, RSA-2048", Handshakes).key(KeyType::Rsa2048),
        row("full-server", "Full handshakes, the server's share", ServerShare),
        row("full-two-threads", "Full handshakes, two threads", HandshakesOnTwoThreads),
        row("resumed", "Resumed handshakes", Handshakes).tickets(Resumed),
        row("resumed-stateless", "Resumed handshakes, rustls with a ticketer", Handshakes).tickets(ResumedStateless).libraries(&[Ours, Rustls]),
        row("resumed-server", "Resumed handshakes, the server's share", ServerShare).tickets(Resumed),
        row("resumed-two-threads", "Resumed handshakes, two threads", HandshakesOnTwoThreads).tickets(Resumed),
    ]
}

#[rustfmt::skip]
fn scale() -> Vec<Row> {
    let crowd = |name, title, size| row(name, title, Work::Crowd(size)).tickets(Tickets::Resumed).libraries(&[Ours, Rustls]);
    let idle = |name, title, size| row(name, title, Work::Idle(size, Gauge::Heap));
    let stalled = |name, title, stall| row(name, title, Work::Stalled(500, stall)).libraries(&[Ours, Rustls]);
    vec![
        crowd("crowd-1k", "Resume, then 11 round trips, 1,000 open", 1_000),
        crowd("crowd-10k", "Resume, then 11 round trips, 10,000 open", 10_000),
        idle("idle-1k", "Heap per idle stream, 1,000 open", 1_000).libraries(&[Ours, Rustls, Openssl, S2n, Background]),
        idle("idle-10k", "Heap per idle stream, 10,000 open", 10_000).libraries(&[Ours, Rustls]),
        row("idle-resident", "Resident memory per idle stream, 1,000 open", Work::Idle(1_000, Gauge::Resident)).libraries(WITHOUT_FLOOR),
        stalled("stalled-writer", "More heap for a blocked writer", Stall::BlockedWriter),
        stalled("stalled-reader", "More heap for a slow reader", Stall::SlowReader),
        stalled("stalled-record", "More heap for 2,900 bytes of a record", Stall::PartialRecord),
        stalled("stalled-tail", "More heap for 96 bytes left unread", Stall::UnreadTail),
    ]
}

#[rustfmt::skip]
fn http() -> Vec<Row> {
    use Timing::{OneCore, ServerCpu, Wall};
    let small = Http { body_len: 64, connections: 32, requests: 20_000, timing: Wall };
    let large = Http { body_len: MIB, connections: 8, requests: 240, timing: Wall };
    let hyper = |name, title, http, timing| {
        row(name, title, Work::Http(Http { timing, ..http })).libraries(WITHOUT_FLOOR)
    };
    vec![
        hyper("hyper-small", "hyper, 64 B, a core each", small, Wall),
        hyper("hyper-small-one-core", "hyper, 64 B, one core for both", small, OneCore),
        hyper("hyper-small-cpu", "hyper, 64 B, by server CPU time", small, ServerCpu),
        hyper("hyper-1m", "hyper, 1 MiB, a core each", large, Wall),
        hyper("hyper-1m-one-core", "hyper, 1 MiB, one core for both", large, OneCore),
        hyper("hyper-1m-cpu", "hyper, 1 MiB, by server CPU time", large, ServerCpu),
    ]
}

fn row(name: &'static str, title: &'static str, work: Work) -> Row {
    Row { name, title, work, setup: Setup::USUAL, libraries: WITH_FLOOR }
}

impl Row {
    fn libraries(self, libraries: &'static [Library]) -> Self {
        Self { libraries, ..self }
    }

    fn suite(self, suite: CipherSuite) -> Self {
        Self { setup: Setup { suite, ..self.setup }, ..self }
    }

    fn group(self, group: Group) -> Self {
        Self { setup: Setup { group, ..self.setup }, ..self }
    }

    fn key(self, key: KeyType) -> Self {
        Self { setup: Setup { key, ..self.setup }, ..self }
    }

    fn tickets(self, tickets: Tickets) -> Self {
        Self { setup: Setup { tickets, ..self.setup }, ..self }
    }
}
