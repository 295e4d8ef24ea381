//! The whole heap of an idle stream, with aws-lc's allocations and the allocator's headers.
//!
//! glibc counts for the whole process, so this binary has only one test.

#![cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]

use std::time::Duration;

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

/// The heap of each end, less its transport's, a while after the server has read so many `messages`.
async fn idle_bytes<S: AsyncRead + AsyncWrite + Unpin>(
    form: fn(Piped) -> S,
    messages: usize,
) -> usize {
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
        // In the second pass, a lone write has to make a quiet client give its key up again.
        for pass in 0..2 {
            for (client, server) in &mut held {
                if pass == 0 {
                    round_trip(client, server, 100).await;
                }
                for _ in 0..if pass == 0 { messages } else { 1 } {
                    client.write_u8(7).await.unwrap();
                    assert_eq!(server.read_u8().await.unwrap(), 7);
                }
                tokio::task::yield_now().await;
                assert!(poll_once(client.read_u8()).await.is_none());
                assert!(poll_once(server.read_u8()).await.is_none());
            }
            tokio::time::sleep(Duration::from_secs(3)).await;
        }
        readings.push(heap_bytes());
    }
    (readings[1] - readings[0]) / (2 * PAIRS)
}

#[tokio::test(start_paused = true)]
async fn an_idle_stream_gives_up_one_expanded_key_and_a_quiet_background_stream_both() {
    let (plain, busy) = (idle_bytes(|tls| tls, 10).await, idle_bytes(|tls| tls, 600).await);
    let background = idle_bytes(Piped::into_background, 600).await;
    println!("plain: {plain}, busy: {busy}, background: {background}");
    assert!(plain <= 2048 && background <= 1750);
    // Only the servers were busy, so each pair holds one key more.
    assert!((plain + 200..plain + 400).contains(&busy));
}
