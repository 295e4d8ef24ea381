//! A connection that is cut, or has a bit flipped, at every offset of what our end reads.

use std::io::{self, ErrorKind};
use std::ops::Range;

use tls13_testkit::pki::Credential;
use tls13_testkit::scripted::{Message, Peer, alert, content};
use tls13_testkit::transport::{Direction, Tap, pipe, tap};
use tls13_testkit::{Rng, assert_pattern, ours, pattern_at};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::{ClientAuth, Group};

use crate::support::*;

const DATA_LEN: usize = 30;

struct Outcome {
    connected: bool,
    data: Vec<u8>,
    end: io::Result<()>,
    wire: Tap,
}

/// Both ends show a certificate. Signatures vary in length, so offsets are those of each run.
struct Scenario {
    setup: Setup,
    role: Role,
    identity: Credential,
}

impl Scenario {
    fn new(role: Role) -> Self {
        let mut setup = Setup::with(|it| it.groups([Group::X25519]).resumption(false), |it| it);
        let server = ours::server(&setup.ca).roots(ours::roots(&setup.ca)).tickets(0);
        setup.acceptor = server.client_auth(ClientAuth::Required).build().unwrap();
        let identity = if role == Role::Client { setup.ca.server() } else { setup.ca.client("a") };
        Self { setup, role, identity }
    }

    /// Gives the outcome, and what the peer sent.
    async fn run(&self, damage: impl FnOnce(&Tap)) -> (Outcome, Layout) {
        let (near, far) = pipe();
        let ((near, wire), (far, sent)) = (tap(near), tap(far));
        damage(&wire);
        let ours = async {
            let (mut data, mut connected) = (Vec::new(), false);
            let end = async {
                let mut tls = self.setup.ours(self.role, near).await?;
                connected = true;
                tls.read_to_end(&mut data).await.map(drop)
            };
            Outcome { end: end.await, connected, data, wire }
        };
        let theirs = async {
            let mut peer = match self.role {
                Role::Client => Peer::server(far, &self.identity),
                Role::Server => {
                    Peer::client(far).with(|it| it.identity = Some(self.identity.clone()))
                }
            };
            let is_complete = peer.handshake_with(|_| {}).await.is_ok();
            let handshake_len = sent.offset(Direction::Write);
            if is_complete {
                peer.queue(Message::data(pattern_at(0, 10)));
                peer.queue(Message::KeyUpdate(1));
                peer.queue(Message::Padded(content::APPLICATION_DATA, pattern_at(10, 20), 3));
                peer.send(Message::alert(alert::CLOSE_NOTIFY)).await;
            }
            drop(peer.io.shutdown().await);
            (peer, handshake_len)
        };
        let (outcome, (_, handshake_len)) =
            within_polls(50, async { tokio::join!(ours, theirs) }).await;
        (outcome, Layout::new(&sent, handshake_len))
    }
}

struct Layout {
    handshake_len: usize,
    /// Each record's outer type, and where it lies.
    records: Vec<(u8, Range<usize>)>,
}

impl Layout {
    fn new(sent: &Tap, handshake_len: usize) -> Self {
        let mut end = 0;
        let place = |(kind, len)| {
            end += 5 + len;
            (kind, end - len - 5..end)
        };
        Self {
            handshake_len,
            records: sent.records(Direction::Write).into_iter().map(place).collect(),
        }
    }

    fn len(&self) -> usize {
        self.records.last().map_or(0, |(_, range)| range.end)
    }

    /// The data in the records that end by `offset`.
    fn data_before(&self, offset: usize) -> usize {
        let traffic = self.records.iter().filter(|(_, range)| range.start >= self.handshake_len);
        let whole = traffic.zip([10, 0, 20, 0]).filter(|((_, range), _)| range.end <= offset);
        whole.map(|(_, len)| len).sum()
    }

    /// Section 5.1 leaves the version of a plaintext record out of every check.
    fn is_authenticated(&self, offset: usize) -> bool {
        self.records.iter().any(|(kind, range)| {
            range.contains(&offset)
                && (*kind == content::APPLICATION_DATA || !(1..3).contains(&(offset - range.start)))
        })
    }
}

async fn undamaged_len(scenario: &Scenario) -> usize {
    let (outcome, layout) = scenario.run(|_| {}).await;
    outcome.end.unwrap();
    assert_eq!(outcome.data.len(), DATA_LEN);
    layout.len()
}

#[tokio::test(start_paused = true)]
async fn eof_at_every_offset_ends_in_a_bounded_number_of_polls() {
    for role in ROLES {
        let scenario = Scenario::new(role);
        for offset in 0..undamaged_len(&scenario).await {
            let (outcome, layout) = scenario.run(|wire| wire.cut_at(Direction::Read, offset)).await;
            if outcome.connected && offset >= layout.len() {
                continue;
            }
            assert_eq!(
                outcome.end.unwrap_err().kind(),
                ErrorKind::UnexpectedEof,
                "{role:?} {offset}"
            );
            assert!(!outcome.connected || offset >= layout.handshake_len, "{role:?} {offset}");
            assert_eq!(outcome.data.len(), layout.data_before(offset), "{role:?} {offset}");
            assert_pattern(0, &outcome.data);
            assert!(outcome.wire.counts().polls < 50, "{role:?} {offset}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_flipped_bit_in_any_authenticated_byte_yields_no_connection_or_wrong_data() {
    let mut rng = Rng::new(1);
    for role in ROLES {
        let scenario = Scenario::new(role);
        let (len, mut checked) = (undamaged_len(&scenario).await, 0);
        for offset in 0..len {
            let bit = rng.range(0..8) as u8;
            let (outcome, layout) =
                scenario.run(|wire| wire.flip_bit(Direction::Read, offset, bit)).await;
            if layout.is_authenticated(offset) {
                let case = format!("{role:?}, bit {bit} at {offset}");
                assert!(outcome.end.is_err(), "{case}");
                assert!(!outcome.connected || offset >= layout.handshake_len, "{case}");
                assert_eq!(outcome.data.len(), layout.data_before(offset), "{case}");
                checked += 1;
            }
            assert_pattern(0, &outcome.data);
        }
        assert!(checked + 10 >= len, "only {checked} of {len} bytes were checked");
    }
}
