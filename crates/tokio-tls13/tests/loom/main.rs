//! The wake-ups among a stream's halves, its background task and its control handle, in every order
//! that loom can find.
//!
//! The stream's own source is compiled again here, over loom's locks. No runtime or timer polls a
//! task, so a lost wake-up is a deadlock, which loom reports.

#![expect(dead_code, unused_imports, reason = "the model uses only part of the stream")]

#[macro_use]
#[path = "../../src/macros.rs"]
mod macros;

#[path = "../../src/buffer/mod.rs"]
mod buffer;
#[path = "../../src/deadline.rs"]
mod deadline;
#[path = "../../src/sticky.rs"]
mod sticky;
#[path = "../../src/stream/mod.rs"]
mod stream;

mod peer;
mod sync;

use std::future::poll_fn;
use std::pin::{Pin, pin};

use loom::future::block_on;
use loom::thread::JoinHandle;
use tls13_core::{Error, KeyUpdate};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};

use self::peer::{Peer, Transport, Verdict};
use self::stream::{BackgroundStream, ReadHalf, TlsStream, WriteHalf};

/// With certificates, each order takes milliseconds, and a second preemption takes many minutes.
const WITH_CERTIFICATES: usize = 1;

/// Handshakes need more stack than loom gives a thread by default.
fn spawn(work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    loom::thread::Builder::new().stack_size(1 << 17).spawn(work).unwrap()
}

/// Runs `scenario` in every order with so many `preemptions`, or with `LOOM_MAX_PREEMPTIONS`.
fn search(preemptions: usize, scenario: impl Fn() + Copy + Send + Sync + 'static) {
    let mut search = loom::model::Builder::new();
    search.preemption_bound.get_or_insert(preemptions);
    search.max_branches = 10_000;
    search.check(move || spawn(scenario).join().unwrap());
}

/// Runs `reader` and `writer` on a thread each.
fn halves(
    (tls, peer): (TlsStream<Transport>, Peer),
    reader: impl Fn(&mut ReadHalf<Transport>, &Peer) + Send + 'static,
    writer: impl Fn(&mut WriteHalf<Transport>, &Peer),
) {
    let ((mut read, mut write), other) = (tls.into_split(), peer.clone());
    let reading = spawn(move || reader(&mut read, &other));
    writer(&mut write, &peer);
    reading.join().unwrap();
}

fn model(
    reader: impl Fn(&mut ReadHalf<Transport>, &Peer) + Copy + Send + Sync + 'static,
    writer: impl Fn(&mut WriteHalf<Transport>, &Peer) + Copy + Send + Sync + 'static,
) {
    search(2, move || halves(Peer::connect(), reader, writer));
}

/// Runs `application` and the stream's task on a thread each. The task must end with the stream.
fn in_background(
    (tls, peer): (TlsStream<Transport>, Peer),
    application: impl Fn(&mut BackgroundStream<Transport>, &Peer),
) {
    let (mut stream, task) = tls.with_task();
    let serving = spawn(move || block_on(task));
    application(&mut stream, &peer);
    drop(stream);
    serving.join().unwrap();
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

#[test]
fn the_background_task_sends_what_a_blocked_write_left_behind() {
    search(2, || {
        in_background(Peer::connect(), |stream, peer| {
            peer.block_writes();
            block_on(stream.write_u8(1)).unwrap();
            peer.unblock_writes();
            block_on(peer.has_received(|counters| counters.bytes_received == 1));
        })
    });
}

#[test]
fn the_background_task_watches_the_transport_again_after_a_read() {
    search(2, || {
        in_background(Peer::connect(), |stream, peer| {
            peer.send_during(7, || assert_eq!(block_on(stream.read_u8()).unwrap(), 7));
            peer.ask_for_update_and_then_send(1);
            block_on(peer.has_received(|counters| counters.key_updates_received == 1));
        })
    });
}

#[test]
fn the_background_task_authenticates_a_client_for_a_control_handle() {
    search(WITH_CERTIFICATES, || {
        let verdict = Verdict::default();
        in_background(Peer::connect_with_certificate(&verdict), move |stream, _| {
            let asking = stream.control().request_client_certificate();
            assert!(block_on(verdict.give_during(true, asking)).unwrap().is_some());
        })
    });
}

#[test]
fn a_waiting_reader_authenticates_a_client_for_the_other_half() {
    search(WITH_CERTIFICATES, || {
        let verdict = Verdict::default();
        halves(Peer::connect_with_certificate(&verdict), expect_echo, move |write, peer| {
            let asking = write.control().request_client_certificate();
            assert!(block_on(verdict.give_during(true, asking)).unwrap().is_some());
            peer.send(7);
        })
    });
}

/// hyper flushes like this while a handler runs, and reads nothing.
#[test]
fn a_writer_that_only_flushes_authenticates_a_client_after_the_reader_has_left() {
    search(WITH_CERTIFICATES, || {
        let verdict = Verdict::default();
        let (tls, peer) = Peer::connect_with_certificate(&verdict);
        peer.send(7);
        halves((tls, peer), expect_echo, move |write, _| {
            let control = write.control().clone();
            let mut asking = pin!(verdict.give_during(true, control.request_client_certificate()));
            let outcome = block_on(poll_fn(|cx| {
                let outcome = asking.as_mut().poll(cx);
                assert!(Pin::new(&mut *write).poll_flush(cx).is_ready());
                outcome
            }));
            assert!(outcome.unwrap().is_some());
        })
    });
}

#[test]
fn a_waiting_reader_hears_of_a_late_certificate_that_is_refused() {
    search(WITH_CERTIFICATES, || {
        let verdict = Verdict::default();
        halves(
            Peer::connect_with_certificate(&verdict),
            |read, _| {
                let error = block_on(read.read_u8()).unwrap_err();
                assert!(matches!(Error::find(&error), Some(Error::Hook(_))), "{error}");
            },
            move |write, _| {
                let asking = write.control().request_client_certificate();
                block_on(verdict.give_during(false, asking)).unwrap_err();
            },
        )
    });
}
