//! A peer that is always ready cannot starve other tasks, and a waiting stream does not spin.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use tls13_testkit::ours::error_of;
use tls13_testkit::scripted::{Message, alert, content};
use tls13_testkit::transport::{Direction, Discard, endless, pipe};
use tls13_testkit::{pattern, poll_once};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio_tls13::Error;
use tokio_util::either::Either;

use crate::support::*;

/// Floods a stream with `messages`, and checks that `consume` lets this task run. The transport
/// never yields, and ends only so that a starved runtime fails the test rather than hang it.
async fn shares_the_runtime<F: Future<Output = ()> + Send + 'static>(
    messages: fn() -> Message,
    consume: impl FnOnce(Watched) -> F,
) {
    const PLENTY: usize = 20_000;
    let (tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let (mut rounds, reads) = (0..PLENTY, wire.counts().reads);
    wire.flood(move || rounds.next().map_or_else(Vec::new, |_| peer.seal(messages())));
    let task = tokio::spawn(consume(tls));
    while wire.counts().reads == reads {
        tokio::task::yield_now().await;
    }
    let taken = wire.counts().reads - reads;
    assert!(taken < PLENTY / 4, "{taken} reads went by before another task ran");
    task.abort();
}

fn data() -> Message {
    Message::data("x")
}

/// Almost no data, but enough to stay within the limits on bursts.
fn overhead() -> Message {
    let padded = Message::Padded(content::APPLICATION_DATA, vec![1], 200);
    Message::Many(vec![Message::KeyUpdate(1), Message::data(""), padded])
}

#[tokio::test]
async fn a_flood_cannot_starve_other_tasks_through_a_reader() {
    for messages in [data, overhead] {
        shares_the_runtime(messages, async |mut tls| while tls.read_u8().await.is_ok() {}).await;
        shares_the_runtime(messages, async |mut tls| {
            while let Ok(data) = tls.fill_buf().await.map(<[u8]>::len) {
                tls.consume(data);
            }
        })
        .await;
    }
}

#[tokio::test]
async fn a_flood_cannot_starve_other_tasks_through_reading_ahead() {
    for messages in [data, overhead] {
        shares_the_runtime(messages, async |mut tls| while tls.write(b"x").await.is_ok() {}).await;
        shares_the_runtime(messages, async |mut tls| {
            while tls.flush().await.is_ok() {
                tokio::task::coop::consume_budget().await;
            }
        })
        .await;
        shares_the_runtime(messages, async |tls| {
            let _served = tls.into_background();
            std::future::pending().await
        })
        .await;
    }
}

#[tokio::test]
async fn a_flood_cannot_hold_off_the_bound_of_a_graceful_close() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let mut rounds = 0..5_000_000;
    wire.flood(move || rounds.next().map_or_else(Vec::new, |_| peer.seal(data())));
    let closed = tls.close_gracefully(Duration::from_millis(10)).await;
    assert!(matches!(error_of(closed), Error::TimedOut(tokio_tls13::Stage::Close)));
}

#[tokio::test]
async fn a_writer_whose_transport_is_always_ready_yields() {
    let ((near, far), setup) = (pipe(), Setup::new());
    let (read, write) = tokio::io::split(near);
    let write = Either::<_, Discard>::Left(write);
    let (mut tls, _peer) = setup.with_peer(Role::Client, (tokio::io::join(read, write), far)).await;
    *tls.get_mut().writer_mut() = Either::Right(Discard);
    let writes = async {
        for _ in 0..1000 {
            tls.write_all(b"x").await.unwrap();
        }
    };
    assert!(poll_once(writes).await.is_none());
}

/// The start of a large ClientHello, one byte to a record.
fn trickled_hello() -> impl FnMut() -> Vec<u8> {
    let mut hello = [1, 0, 0xff, 0xff].into_iter().chain(std::iter::repeat(0));
    move || vec![22, 3, 1, 0, 1, hello.next().unwrap()]
}

#[tokio::test]
async fn a_flood_during_the_handshake_yields() {
    let (io, wire) = endless(trickled_hello());
    assert!(poll_once(Setup::new().acceptor.accept(io)).await.is_none());
    assert!(wire.counts().reads <= 128);
}

#[tokio::test]
async fn a_flood_while_the_hello_is_read_yields() {
    let (io, wire) = endless(trickled_hello());
    assert!(poll_once(tls13_testkit::ours::defaults().1.read_hello(io)).await.is_none());
    assert!(wire.counts().reads <= 128);
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_cannot_go_on_sleeps() {
    for state in ["blocked", "full", "closed", "failed", "broken"] {
        let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
        // A cancelled read and a cancelled write both leave this task on record as waiting.
        wire.stall(Direction::Write);
        assert!(stays_pending(tls.read_u8()).await);
        assert!(stays_pending(tls.write_all(&pattern(1 << 20))).await);
        peer.queue(Message::KeyUpdate(1));
        match state {
            "full" => (0..20).for_each(|_| peer.queue(Message::data(pattern(16_000)))),
            "closed" => peer.queue(Message::alert(alert::CLOSE_NOTIFY)),
            "failed" => peer.queue(Message::KeyUpdate(2)),
            "broken" => wire.cut_at(Direction::Write, 0),
            _ => {}
        }
        peer.flush().await;
        for also_shuts_down in [false, true] {
            let keep_trying = poll_fn(|cx| {
                let _ = pin!(tls.fill_buf()).poll(cx);
                if also_shuts_down {
                    let _ = pin!(tls.shutdown()).poll(cx);
                }
                Poll::<()>::Pending
            });
            assert!(stays_pending(keep_trying).await, "{state}");
        }
    }
}
