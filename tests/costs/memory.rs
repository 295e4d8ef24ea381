//! How much memory a connection holds.

use std::task::{Context, Waker};

use tls13_testkit::ours::Piped;
use tls13_testkit::pattern;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio_tls13::{Accept, Connect, PeerCertificates, TlsStream};

use crate::support::{MIB, Rig, assert_at_most, transfer};

fn park_in_read(tls: &mut Piped) {
    let mut byte = [0];
    let read = std::pin::pin!(tls.read(&mut byte)).poll(&mut Context::from_waker(Waker::noop()));
    assert!(read.is_pending());
}

/// What dropping the stream frees. The transport outlives the count.
fn heap_bytes(tls: Piped) -> i64 {
    let mut transport = None;
    -allocation_counter::measure(|| transport = Some(tls.into_inner())).bytes_current
}

#[test]
fn an_idle_stream_holds_little_heap() {
    let rig = Rig::new();
    let (mut client, mut server) = rig.run(rig.connect("127.0.0.1", rig.pipe(MIB)));
    let (data, mut buffer) = (pattern(MIB), vec![0; 5000]);
    rig.run(transfer(&mut client, &mut server, &data, &mut buffer, 1));
    rig.run(transfer(&mut server, &mut client, &data, &mut buffer, 1));
    [&mut client, &mut server].into_iter().for_each(park_in_read);
    assert_at_most("the two idle ends", heap_bytes(client) + heap_bytes(server), 900);
}

/// A buffer would go back to the pool on drop, unseen, so this counts many streams as they idle.
#[test]
fn idle_streams_hold_no_buffers() {
    const PAIRS: usize = 40;
    let rig = Rig::new();
    let mut pairs: Vec<_> = (0..=PAIRS).map(|_| rig.pair()).collect();
    let (data, mut buffer) = (pattern(100_000), vec![0; 5000]);
    let mut carry_traffic = |(client, server): &mut (Piped, Piped)| {
        let ((), used) = rig.measure(async {
            transfer(client, server, &data, &mut buffer, 1).await;
            transfer(server, client, &data, &mut buffer, 1).await;
            [client, server].into_iter().for_each(park_in_read);
        });
        used.bytes_current
    };
    let (first, others) = pairs.split_first_mut().unwrap();
    carry_traffic(first);
    assert_eq!(others.iter_mut().map(carry_traffic).sum::<i64>(), 0);
}

#[test]
fn a_handshake_peaks_at_little_heap() {
    let rig = Rig::new();
    let (_, used) = rig.measure(rig.connect("127.0.0.1", rig.pipe(MIB)));
    assert_at_most("peak of both ends", used.bytes_max, 14_500);
}

#[test]
fn the_stream_and_its_futures_are_small() {
    assert_at_most("TlsStream", size_of::<TlsStream<TcpStream>>(), 800);
    assert_at_most("Accept", size_of::<Accept<TcpStream>>(), 400);
    assert_at_most("Connect", size_of::<Connect<TcpStream>>(), 400);
}

#[test]
fn connections_to_one_server_hold_its_chain_once() {
    let (rig, other_rig) = (Rig::new(), Rig::new());
    let chain = |rig: &Rig, name| {
        let (client, _) = rig.run(rig.connect(name, rig.pipe(MIB)));
        client.info().peer_certificates().unwrap().clone()
    };
    let address = |chain: &PeerCertificates| chain.leaf().unwrap().der().as_ptr();
    let (first, other) = (chain(&rig, "localhost"), chain(&other_rig, "localhost"));
    // There is no ticket for this name, so the chain comes again.
    assert_eq!(address(&first), address(&chain(&rig, "127.0.0.1")));
    assert_ne!(first, other);
}
