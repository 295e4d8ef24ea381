//! How often the transport is called, as each call is a system call on a socket.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use tls13_testkit::pattern;
use tls13_testkit::transport::{Counts, Tap, Tapped, tap};
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio_tls13::TlsStream;

use crate::support::{MIB, Rig, assert_at_most, transfer};

struct End {
    tls: TlsStream<Tapped<DuplexStream>>,
    tap: Tap,
}

/// The pipe has room for all that is sent, so that only the library decides the counts.
fn connect(rig: &Rig, name: &str) -> (End, End) {
    let (near, far) = tokio::io::duplex(2 * MIB);
    let ((near, client_tap), (far, server_tap)) = (tap(near), tap(far));
    let (client, server) = rig.run(rig.connect(name, (near, far)));
    (End { tls: client, tap: client_tap }, End { tls: server, tap: server_tap })
}

/// The calls that each end makes during `work`, the client's first. The client has just sent
/// `mebibytes`.
fn calls_after(mebibytes: usize, work: impl AsyncFnOnce(&mut End, &mut End)) -> [Counts; 2] {
    let rig = Rig::new();
    let (mut client, mut server) = connect(&rig, "localhost");
    rig.run(async {
        // The speed of this machine must not decide whether the transfer counts as fast.
        tokio::time::pause();
        transfer(&mut client.tls, &mut server.tls, &pattern(MIB), &mut [0; 65_536], mebibytes).await
    });
    let before = [client.tap.counts(), server.tap.counts()];
    rig.run(work(&mut client, &mut server));
    [(client, before[0]), (server, before[1])].map(|(end, before)| {
        let after = end.tap.counts();
        Counts {
            reads: after.reads - before.reads,
            writes: after.writes - before.writes,
            polls: after.polls - before.polls,
            ..Counts::default()
        }
    })
}

/// The calls for one more mebibyte of a fast transfer.
fn calls_for_a_mebibyte(write_len: usize) -> [Counts; 2] {
    calls_after(9, async |client, server| {
        let (data, mut buffer) = (pattern(write_len), vec![0; 65_536]);
        transfer(&mut client.tls, &mut server.tls, &data, &mut buffer, MIB / write_len).await;
    })
}

#[test]
fn a_large_write_moves_eight_records_in_each_call() {
    let [sender, receiver] = calls_for_a_mebibyte(MIB);
    assert_at_most("writes", sender.writes, 8);
    assert_at_most("reads", receiver.reads, 8);
    assert_at_most("calls of any kind", sender.polls + receiver.polls, 28);
}

#[test]
fn a_short_transfer_is_written_in_fours_and_read_in_twos() {
    let [sender, receiver] = calls_after(0, async |client, server| {
        transfer(&mut client.tls, &mut server.tls, &pattern(MIB), &mut [0; 65_536], 1).await;
    });
    assert_eq!((sender.writes, receiver.reads), (16, 32));
}

#[test]
fn record_sized_writes_take_a_call_each_and_are_read_in_eights() {
    let [sender, receiver] = calls_for_a_mebibyte(16_384);
    assert_at_most("writes", sender.writes, 64);
    // The writer's turns do not hold a whole number of batches.
    assert_at_most("reads", receiver.reads, 9);
    // Each write also looks for input. With none ready, a Tokio socket makes no system call.
    assert_at_most("calls of any kind", sender.polls + receiver.polls, 82 + 64);
}

#[test]
fn a_round_trip_takes_one_write_and_one_read_at_each_end() {
    const TRIPS: usize = 100;
    let calls = calls_after(0, async |client, server| {
        for _ in 0..TRIPS {
            transfer(&mut client.tls, &mut server.tls, &[1; 64], &mut [0; 64], 1).await;
            transfer(&mut server.tls, &mut client.tls, &[2; 64], &mut [0; 64], 1).await;
        }
    });
    for end in calls {
        assert_eq!((end.writes, end.reads), (TRIPS, TRIPS));
        // The third is the flush.
        assert_at_most("calls of any kind", end.polls, 3 * TRIPS + 10);
    }
}

#[test]
fn a_handshake_takes_one_write_for_each_flight() {
    let rig = Rig::new();
    for (name, resumed) in [("127.0.0.1", false), ("localhost", true)] {
        let (client, server) = connect(&rig, name);
        assert_eq!(client.tls.info().resumed(), resumed);
        let (client, server) = (client.tap.counts(), server.tap.counts());
        assert_at_most("the client's writes", client.writes, 2);
        // Its flight, the tickets, and the byte of data.
        assert_at_most("the server's writes", server.writes, 3);
        assert_at_most("calls of any kind", client.polls + server.polls, 20);
    }
}

#[test]
fn a_writer_yields_every_256_kib_or_so() {
    for write_len in [16_384, MIB] {
        calls_after(0, async |client, _| {
            let (data, control) = (pattern(MIB), client.tls.control().clone());
            let mut sending = pin!(async {
                for piece in data.chunks(write_len) {
                    client.tls.write_all(piece).await.unwrap();
                }
            });
            tokio::task::yield_now().await;
            assert!(poll_fn(|cx| Poll::Ready(sending.as_mut().poll(cx))).await.is_pending());
            let sent = control.counters().bytes_sent;
            assert!((200_000..300_000).contains(&sent), "{sent} bytes in one turn");
        });
    }
}
