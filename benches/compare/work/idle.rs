//! The memory of streams that have carried traffic and now wait in a read.
//!
//! The figure includes C allocations, the allocator's headers and the stream itself. The transports
//! exist before the first reading, so theirs is left out.

use std::task::{Context, Waker};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::one_thread;
use crate::library::{Ends, Tls};
use crate::transport::{Io, heapless_pair};

/// Enough to fill the session caches and buffer pools, which do not grow with the connections.
pub(super) const WARM_UP: usize = 300;
const TRAFFIC_LEN: usize = 32 * 1024;

/// Background tasks get this long to park before the heap is read.
const SETTLING_TIME: Duration = Duration::from_millis(100);

/// The measurement needs a fresh process, where no freed memory is there to be used again.
pub fn bytes_per_stream(ends: &Ends, connections: usize) -> f64 {
    let read_heap = async || {
        if ends.setup.in_background {
            tokio::time::sleep(SETTLING_TIME).await;
        }
        heap_bytes()
    };
    one_thread().block_on(async {
        let mut transports: Vec<_> = (0..WARM_UP + connections).map(|_| heapless_pair()).collect();
        let mut held: Vec<Option<[Tls; 2]>> = transports.iter().map(|_| None).collect();
        let (traffic, mut before) = (tls13_testkit::pattern(TRAFFIC_LEN), 0);
        for (nth, (transport, slot)) in transports.drain(..).zip(&mut held).enumerate() {
            if nth == WARM_UP {
                before = read_heap().await;
            }
            *slot = Some(idle_pair(ends, transport, &traffic).await);
        }
        read_heap().await.saturating_sub(before) as f64 / (2 * connections) as f64
    })
}

pub(super) async fn idle_pair(ends: &Ends, transport: (Io, Io), traffic: &[u8]) -> [Tls; 2] {
    let (mut client, mut server) = ends.pair(transport).await;
    transfer(&mut client, &mut server, traffic).await;
    transfer(&mut server, &mut client, traffic).await;
    // With a fresh budget, the reads below reach the transport.
    tokio::task::yield_now().await;
    [client, server].map(|mut tls| {
        let mut byte = [0];
        let read =
            std::pin::pin!(tls.read(&mut byte)).poll(&mut Context::from_waker(Waker::noop()));
        assert!(read.is_pending(), "the stream is not idle");
        tls.rest();
        tls
    })
}

async fn transfer(from: &mut Tls, to: &mut Tls, traffic: &[u8]) {
    from.write_all(traffic).await.expect("a write");
    from.flush().await.expect("a flush");
    let mut received = [0; TRAFFIC_LEN];
    to.read_exact(&mut received).await.expect("a read");
    assert!(received == traffic, "other bytes arrived");
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(super) fn heap_bytes() -> usize {
    // SAFETY: it takes no argument, locks what it reads, and returns plain numbers.
    let heap = unsafe { libc::mallinfo2() };
    heap.uordblks + heap.hblkhd
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(super) fn heap_bytes() -> usize {
    panic!("measuring the heap needs glibc")
}
