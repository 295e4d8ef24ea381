//! Short connections over `duplex`: a handshake, one byte behind the tickets, and a clean close.

use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::one_thread;
use crate::clock::Clock;
use crate::library::{Ends, Tls};
use crate::transport::{Io, duplex_pair};

const GREETING: u8 = 42;

pub fn both_ends(ends: &Ends, count: usize, clock: Clock) -> Duration {
    let runtime = one_thread();
    runtime.block_on(connect(ends, 1));
    clock.time(|| runtime.block_on(connect(ends, count)))
}

pub fn server_share(ends: &Ends, count: usize, clock: Clock) -> Duration {
    let runtime = one_thread();
    runtime.block_on(connect(ends, 1));
    let mut shares = Vec::with_capacity(count);
    let whole = clock.time(|| {
        runtime.block_on(async {
            for _ in 0..count {
                let (near, far) = duplex_pair();
                let ((client, in_client), (server, in_server)) =
                    tokio::join!(timing_polls(visit(ends, near)), timing_polls(greet(ends, far)));
                let in_client = in_client + Clock::Wall.time(|| drop(client));
                let in_server = in_server + Clock::Wall.time(|| drop(server));
                shares.push(in_server.div_duration_f64(in_client + in_server));
            }
        });
    });
    // The median leaves out the handshakes in which the thread was interrupted.
    shares.sort_by(f64::total_cmp);
    whole.mul_f64(shares[count / 2])
}

async fn connect(ends: &Ends, count: usize) {
    for _ in 0..count {
        let (near, far) = duplex_pair();
        tokio::join!(visit(ends, near), greet(ends, far));
    }
}

async fn visit(ends: &Ends, io: Io) -> Tls {
    let mut tls = ends.connect(io).await;
    assert_eq!(tls.read_u8().await.expect("a read"), GREETING);
    // OpenSSL resumes no session whose connection was not shut down.
    tls.shutdown().await.expect("a shutdown");
    tls
}

async fn greet(ends: &Ends, io: Io) -> Tls {
    let mut tls = ends.accept(io).await;
    tls.write_u8(GREETING).await.expect("a write");
    tls.shutdown().await.expect("a shutdown");
    tls
}

async fn timing_polls<T>(future: impl Future<Output = T>) -> (T, Duration) {
    let (mut future, mut spent) = (pin!(future), Duration::ZERO);
    let output = std::future::poll_fn(|cx| {
        let start = Instant::now();
        let poll = future.as_mut().poll(cx);
        spent += start.elapsed();
        poll
    });
    (output.await, spent)
}
