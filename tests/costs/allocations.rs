//! How often the allocator is called.

use tls13_testkit::pattern;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::support::{MIB, Rig, assert_at_most, transfer};

/// The lengths of writes and of read buffers: records that fit the buffer, and that do not.
const SHAPES: [(usize, usize); 5] =
    [(64, 64), (1000, 100), (16_384, 8192), (16_384, 16_384), (MIB / 4, 65_536)];

#[track_caller]
fn assert_no_allocation(
    rig: &Rig,
    from: &mut (impl AsyncWrite + Unpin),
    to: &mut (impl AsyncRead + Unpin),
) {
    for (write_len, read_len) in SHAPES {
        let (data, mut buffer) = (pattern(write_len), vec![0; read_len]);
        // The first pass fills the thread's pool of buffers.
        rig.run(transfer(from, to, &data, &mut buffer, 40));
        let ((), used) = rig.measure(transfer(from, to, &data, &mut buffer, 40));
        // The runtime makes one allocation of its own, when a task first has to yield.
        assert!(used.count_total <= 1, "writes of {write_len}, reads of {read_len}: {used:?}");
    }
}

#[test]
fn records_take_no_allocation() {
    let rig = Rig::new();
    let (mut client, mut server) = rig.pair();
    assert_no_allocation(&rig, &mut client, &mut server);
    assert_no_allocation(&rig, &mut server, &mut client);
}

#[test]
fn records_through_halves_take_no_allocation() {
    let rig = Rig::new();
    let (client, server) = rig.pair();
    let (mut client, mut server) = (client.into_split(), server.into_split());
    assert_no_allocation(&rig, &mut client.1, &mut server.0);
    assert_no_allocation(&rig, &mut server.1, &mut client.0);
}

#[test]
fn records_through_background_streams_take_no_allocation() {
    let rig = Rig::new();
    let (client, server) = rig.pair();
    let (mut client, mut server) =
        rig.run(async { (client.into_background(), server.into_background()) });
    assert_no_allocation(&rig, &mut client, &mut server);
}

#[test]
fn a_full_handshake_takes_few_allocations() {
    let rig = Rig::new();
    let ((client, _), used) = rig.measure(rig.connect("127.0.0.1", rig.pipe(MIB)));
    assert!(!client.info().resumed());
    assert_at_most("allocations at both ends, full", used.count_total, 145);
}

#[test]
fn a_resumed_handshake_takes_few_allocations() {
    let rig = Rig::new();
    let ((client, _), used) = rig.measure(rig.connect("localhost", rig.pipe(MIB)));
    assert!(client.info().resumed());
    assert_at_most("allocations at both ends, resumed", used.count_total, 113);
}
