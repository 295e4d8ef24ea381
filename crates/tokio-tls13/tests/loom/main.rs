//! The wake-ups between the two halves of a split stream, in every order that loom can find.
//!
//! The stream's own source is compiled again here, over loom's locks. No runtime or timer polls a
//! task, so a lost wake-up is a deadlock, which loom reports.

#![expect(dead_code, unused_imports, reason = "the model uses only the split form of the stream")]

#[path = "../../src/buffer/mod.rs"]
mod buffer;
#[path = "../../src/deadline.rs"]
mod deadline;
#[path = "../../src/sticky.rs"]
mod sticky;
#[path = "../../src/stream/mod.rs"]
mod stream;
#[path = "../../src/timeouts.rs"]
mod timeouts;

mod peer;
mod sync;

use loom::future::block_on;
use loom::thread::JoinHandle;
use tls13_core::KeyUpdate;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use self::peer::{Peer, Transport};
use self::stream::{ReadHalf, WriteHalf};

/// Handshakes need more stack than loom gives a thread by default.
fn spawn(work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    loom::thread::Builder::new().stack_size(1 << 17).spawn(work).unwrap()
}

/// Runs `reader` and `writer` on a thread each. `LOOM_MAX_PREEMPTIONS` widens the search.
fn model(
    reader: impl Fn(&mut ReadHalf<Transport>, &Peer) + Copy + Send + Sync + 'static,
    writer: impl Fn(&mut WriteHalf<Transport>, &Peer) + Copy + Send + Sync + 'static,
) {
    let mut search = loom::model::Builder::new();
    search.preemption_bound.get_or_insert(2);
    search.check(move || {
        let run = move || {
            let (tls, peer) = Peer::connect();
            let ((mut read, mut write), other) = (tls.into_split(), peer.clone());
            let reading = spawn(move || reader(&mut read, &other));
            writer(&mut write, &peer);
            reading.join().unwrap();
        };
        spawn(run).join().unwrap();
    });
}

fn expect_echo(read: &mut ReadHalf<Transport>, _: &Peer) {
    assert_eq!(block_on(read.read_u8()).unwrap(), 7);
}

#[test]
fn a_write_is_flushed_for_a_reader_whichever_comes_first() {
    model(expect_echo, |write, _| block_on(write.write_u8(7)).unwrap());
}

#[test]
fn a_reader_sends_what_a_blocked_transport_left_behind() {
    model(expect_echo, |write, peer| {
        peer.block_writes();
        block_on(write.write_u8(7)).unwrap();
        peer.unblock_writes();
    });
}

#[test]
fn a_reader_hears_of_data_that_the_writer_read_ahead() {
    model(expect_echo, |write, peer| peer.send_during(7, || block_on(write.shutdown()).unwrap()));
}

#[test]
fn a_blocked_writer_takes_the_update_that_the_peer_is_stuck_on() {
    model(
        |read, peer| {
            peer.send(7);
            expect_echo(read, peer);
            peer.update_key_and_then_unblock(KeyUpdate::Ours);
        },
        |write, peer| {
            peer.block_writes();
            block_on(write.write_u8(1)).unwrap();
            block_on(write.flush()).unwrap();
        },
    );
}

#[test]
fn a_blocked_writer_hears_of_a_failure_that_the_reader_found() {
    model(
        |read, peer| {
            peer.send_garbage();
            block_on(read.read_u8()).unwrap_err();
        },
        |write, peer| {
            peer.block_writes();
            block_on(async { write.write_u8(1).await.and(write.flush().await) }).unwrap_err();
        },
    );
}

#[test]
fn a_reader_answers_a_request_though_the_writer_held_its_side() {
    model(
        |read, peer| {
            peer.ask_for_update_and_then_send(7);
            expect_echo(read, peer);
        },
        |write, _| block_on(write.flush()).unwrap(),
    );
}
