//! The limit on KeyUpdates without data stops a flood, and never two honest ends.

use std::time::SystemTime;

use tls13_testkit::ours::{Piped, connect_over, error_of, round_trip};
use tls13_testkit::scripted::{Message, alert};
use tls13_testkit::{Rng, bounded, poll_once};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
use tokio_tls13::KeyUpdate;

use crate::support::*;

/// The clock stands still, so that no burst ends by time on a slow machine.
fn timeless() -> Setup {
    let now = SystemTime::now();
    Setup::with(|it| it.dangerous_clock(move || now), |it| it.dangerous_clock(move || now))
}

async fn pair(setup: &Setup, capacity: usize) -> (Piped, Piped) {
    connect_over(&setup.connector, &setup.acceptor, duplex(capacity)).await
}

async fn update_and_write(tls: &mut Piped, which: KeyUpdate) {
    tls.control().request_key_update(which);
    tls.write_u8(1).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn replies_that_follow_unrelated_updates_are_no_flood() {
    let (mut a, mut b) = pair(&timeless(), 65_536).await;
    for _ in 0..34 {
        update_and_write(&mut b, KeyUpdate::Ours).await;
    }
    for _ in 0..34 {
        a.read_u8().await.unwrap();
        update_and_write(&mut a, KeyUpdate::Both).await;
    }
    for _ in 0..34 {
        b.read_u8().await.unwrap();
    }
    b.write_u8(2).await.unwrap();
    assert_eq!(bounded(a.read_u8()).await.unwrap(), 2);
    assert!(a.control().counters().key_updates_received > 34 + 32);
}

#[tokio::test(start_paused = true)]
async fn requests_that_our_own_updates_made_room_for_are_no_flood() {
    let (mut reader, mut writer) = pair(&timeless(), 65_536).await;
    for _ in 0..100 {
        update_and_write(&mut writer, KeyUpdate::Ours).await;
    }
    for _ in 0..100 {
        reader.control().request_key_update(KeyUpdate::Both);
        reader.read_u8().await.unwrap();
    }
    assert!(reader.control().counters().key_updates_sent > 90);
    round_trip(&mut reader, &mut writer, 1).await;
}

#[tokio::test(start_paused = true)]
async fn our_own_updates_raise_the_limit_once_each() {
    let (mut tls, mut peer, _) = timeless().watched(Role::Client).await;
    tls.control().request_key_update(KeyUpdate::Both);
    tls.write_u8(1).await.unwrap();
    (0..32 + 2).for_each(|_| peer.queue(Message::KeyUpdate(0)));
    peer.send_data("x").await;
    tls.read_u8().await.unwrap();

    (0..32 + 1).for_each(|_| peer.queue(Message::KeyUpdate(0)));
    peer.send_data("x").await;
    assert!(error_of(tls.read_u8().await).to_string().contains("too many KeyUpdates"));
    assert_eq!(peer.expect_alert().await, alert::UNEXPECTED_MESSAGE);
}

/// The ends take long turns, so that many updates are in flight at once. In a turn, one end
/// repeats a random choice of asking, reading a byte and writing one.
#[tokio::test(start_paused = true)]
async fn no_schedule_of_updates_makes_honest_ends_refuse_each_other() {
    let setup = timeless();
    for seed in 0..100 {
        let mut rng = Rng::new(seed);
        let (client, server) = pair(&setup, [600, 1 << 20][rng.range(0..2)]).await;
        let (mut ends, mut unread) = ([client, server], [0, 0]);
        for _ in 0..12 {
            let (side, reads, writes) = (rng.range(0..2), !rng.one_in(3), rng.one_in(2));
            let asks = [None, Some(KeyUpdate::Ours), Some(KeyUpdate::Both)][rng.range(0..3)];
            for _ in 0..rng.range(1..100) {
                let tls = &mut ends[side];
                asks.into_iter().for_each(|which| tls.control().request_key_update(which));
                if reads && let Some(read) = poll_once(tls.read_u8()).await {
                    read.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
                    unread[side] -= 1;
                }
                if writes && let Some(written) = poll_once(tls.write(&[1])).await {
                    unread[1 - side] +=
                        written.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
                }
                tokio::task::yield_now().await;
            }
        }
        let [client, server] = ends.map(async |mut tls| {
            let mut rest = Vec::new();
            let (mut read, mut write) = tokio::io::split(&mut tls);
            let closed = tokio::try_join!(read.read_to_end(&mut rest), write.shutdown());
            (closed.unwrap_or_else(|error| panic!("seed {seed}: {error}")).0, tls)
        });
        let (client, server) = bounded(async { tokio::join!(client, server) }).await;
        assert_eq!([client.0, server.0], unread, "seed {seed}");
    }
}
