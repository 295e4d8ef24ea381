//! The whole heap of an idle stream, with aws-lc's allocations and the allocator's headers.
//!
//! glibc counts for the whole process, so this binary has only one test.

#![cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]

use tls13_testkit::ours::{self, Piped, round_trip};
use tls13_testkit::poll_once;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, duplex};

/// These fill the session cache and the buffer pool, which do not grow with the connections.
const WARM_UP: usize = 200;
const PAIRS: usize = 200;

fn heap_bytes() -> usize {
    // SAFETY: it takes no argument, locks what it reads, and returns plain numbers.
    unsafe { libc::mallinfo2() }.uordblks
}

/// The heap of each end, less its transport's, while it waits in a read.
async fn idle_bytes<S: AsyncRead + AsyncWrite + Unpin>(form: fn(Piped) -> S) -> usize {
    let ((connector, acceptor), mut pipes) = (ours::defaults(), Vec::new());
    for _ in 0..WARM_UP + PAIRS {
        // A pipe's own buffers grow now, so that they do not count.
        let (mut near, mut far) = duplex(8192);
        for _ in 0..2 {
            near.write_all(&[0; 8192]).await.unwrap();
            far.read_exact(&mut [0; 8192]).await.unwrap();
            std::mem::swap(&mut near, &mut far);
        }
        pipes.push((near, far));
    }
    let (mut held, mut readings) = (Vec::with_capacity(pipes.len()), Vec::with_capacity(2));
    for count in [WARM_UP, PAIRS] {
        for pipe in pipes.drain(..count) {
            let (client, server) = ours::connect_over(&connector, &acceptor, pipe).await;
            held.push((Box::new(form(client)), Box::new(form(server))));
        }
        for (client, server) in &mut held {
            round_trip(client, server, 100).await;
            tokio::task::yield_now().await;
            assert!(poll_once(client.read_u8()).await.is_none());
            assert!(poll_once(server.read_u8()).await.is_none());
        }
        readings.push(heap_bytes());
    }
    (readings[1] - readings[0]) / (2 * PAIRS)
}

#[tokio::test(start_paused = true)]
async fn an_idle_stream_holds_little_memory() {
    let (plain, background) =
        (idle_bytes(|tls| tls).await, idle_bytes(Piped::into_background).await);
    println!("plain: {plain}, background: {background}");
    assert!(plain <= 2600 && background <= 3000);
}
