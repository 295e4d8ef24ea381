//! What a peer's input makes us allocate. Only this thread is counted, and only while our end runs.

use std::io;
use std::task::{Context, Waker};

use allocation_counter::AllocationInfo;
use tls13_testkit::ours::{self, Piped};
use tls13_testkit::transport::pipe;
use tokio::io::DuplexStream;
use tokio_tls13::CertificateCompression;

use crate::limits::{CERTIFICATE_MESSAGE, HANDSHAKE_MESSAGE};
use crate::prelude::*;

type Handshake = std::pin::Pin<Box<dyn Future<Output = io::Result<Piped>>>>;

/// Polls until our end has certainly used up its input, though it may yield on the way.
fn run(handshake: &mut Handshake) -> AllocationInfo {
    let mut cx = Context::from_waker(Waker::noop());
    allocation_counter::measure(|| {
        let _finished = (0..1000).any(|_| handshake.as_mut().poll(&mut cx).is_ready());
    })
}

/// What our server allocates for a first flight, or our client for the server's. Gives the peer too.
async fn cost(
    role: &str,
    fragment: usize,
    edit: impl Fn(&mut Message),
) -> (AllocationInfo, Peer<DuplexStream>) {
    let once = async || {
        let (near, far) = pipe();
        let (mut peer, mut handshake): (_, Handshake) = if role == "server" {
            let accept = ours::server(&CA).build().unwrap().accept(far);
            (Peer::client(near), Box::pin(tokio::task::unconstrained(accept)))
        } else {
            let builder =
                ours::client(&CA).certificate_compression(CertificateCompression::ALL.to_vec());
            let connect = builder.build().unwrap().connect("localhost", far);
            (Peer::server(near, &SERVER), Box::pin(tokio::task::unconstrained(connect)))
        };
        (peer.settings.fragment, peer.settings.request_certificate) = (fragment, true);
        run(&mut handshake);
        if role == "client" {
            peer.recv_flight().await.unwrap();
        }
        peer.send_flight(&edit).await;
        (run(&mut handshake), peer)
    };
    // The first run fills this thread's buffer pool.
    once().await;
    once().await
}

/// The flight stops with `start`, in place of the message at `spot`.
async fn bytes_for(role: &str, spot: Spot, start: Message) -> u64 {
    let cut = |m: &mut Message| match m.kind().unwrap() {
        kind if kind == spot.0 => *m = start.clone(),
        kind::CERTIFICATE_VERIFY | kind::FINISHED => drop(m.omit()),
        _ => {}
    };
    cost(role, 1 << 14, cut).await.0.bytes_total
}

#[tokio::test(start_paused = true)]
async fn a_length_field_alone_allocates_nothing() {
    let record = |len| Message::Raw([vec![content::HANDSHAKE, 3, 3], body::number(len)].concat());
    for (role, spot, small, large) in [
        ("server", CLIENT_HELLO, record(100), record(1 << 14)),
        (
            "server",
            CLIENT_HELLO,
            header(kind::CLIENT_HELLO, 100),
            header(kind::CLIENT_HELLO, HANDSHAKE_MESSAGE),
        ),
        (
            "client",
            CERTIFICATE,
            header(kind::CERTIFICATE, 100),
            header(kind::CERTIFICATE, CERTIFICATE_MESSAGE),
        ),
    ] {
        assert_eq!(
            bytes_for(role, spot, large).await,
            bytes_for(role, spot, small).await,
            "{role}"
        );
    }
}

#[cfg(feature = "all-algorithms")]
#[tokio::test(start_paused = true)]
async fn a_stated_expanded_length_allocates_nothing() {
    for algorithm in [1, 2] {
        let small = bytes_for("client", CERTIFICATE, compressed(algorithm, 100)).await;
        let large =
            bytes_for("client", CERTIFICATE, compressed(algorithm, CERTIFICATE_MESSAGE as u32))
                .await;
        assert!(large <= small + 16 * 1024, "{large} bytes against {small}");
    }
}

#[tokio::test(start_paused = true)]
async fn allocation_stays_linear_at_ten_times_the_size_in_one_byte_records_too() {
    // A usual hello has about 2 KiB. These have as much in the smallest items that each list takes.
    type Fill = fn(&mut Extensions, usize);
    let fills: [Fill; 3] = [
        |list, len| list.0.extend((0..len as u16 / 4).map(|index| (60_000 - index, vec![]))),
        |list, len| {
            list.set(ext::CERTIFICATE_AUTHORITIES, body::authorities(&vec![vec![1]; len / 3]))
        },
        |list, len| {
            list.set(ext::SIGNATURE_ALGORITHMS_CERT, body::numbers(&vec![ext::GREASE; len / 2]))
        },
    ];
    for (role, Spot(kind, _)) in [("server", CLIENT_HELLO), ("client", REQUEST)] {
        for (fill, fragment) in fills.into_iter().flat_map(|fill| [(fill, 1), (fill, 1 << 14)]) {
            let measure = async |len| {
                let (cost, mut peer) = cost(role, fragment, |m| {
                    if m.is(kind) {
                        fill(m.extensions(), len)
                    }
                })
                .await;
                assert!(peer.recv_flight().await.unwrap().last().unwrap().is(kind::FINISHED));
                cost
            };
            let (usual, tenfold) = (measure(2048).await, measure(20_480).await);
            // Doubling buffers may round the larger one up by two.
            assert!(
                tenfold.bytes_total <= 20 * usual.bytes_total,
                "{role}: {tenfold:?} against {usual:?}"
            );
            assert!(
                tenfold.count_total <= 2 * usual.count_total,
                "{role}: {tenfold:?} against {usual:?}"
            );
            assert!(tenfold.bytes_total > usual.bytes_total, "{role}: the input was not counted");
        }
    }
}
