//! A link with latency.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{Instant, sleep_until};

const PACKET: usize = 16 * 1024;

/// The far end of a relay from `io`, which holds bytes for `delay` each way, and at most `queue` of
/// them at once. An error on either side ends that direction as a close does.
pub fn delayed<IO>(io: IO, delay: Duration, queue: usize) -> DuplexStream
where
    IO: AsyncRead + AsyncWrite + Send + 'static,
{
    let (inner, far) = tokio::io::duplex(PACKET);
    let ((io_read, io_write), (inner_read, inner_write)) =
        (tokio::io::split(io), tokio::io::split(inner));
    tokio::spawn(relay(io_read, inner_write, delay, queue));
    tokio::spawn(relay(inner_read, io_write, delay, queue));
    far
}

async fn relay(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    delay: Duration,
    queue: usize,
) {
    let (room, (sender, mut in_flight)) =
        (Arc::new(Semaphore::new(queue)), mpsc::unbounded_channel());
    let take = async move {
        let mut packet = [0; PACKET];
        while let Ok(len @ 1..) = from.read(&mut packet[..PACKET.min(queue)]).await {
            let due = Instant::now() + delay;
            let room = Arc::clone(&room).acquire_many_owned(len as u32).await;
            if sender.send((due, packet[..len].to_vec(), room)).is_err() {
                break;
            }
        }
    };
    let deliver = async move {
        while let Some((due, packet, _room)) = in_flight.recv().await {
            sleep_until(due).await;
            to.write_all(&packet).await?;
        }
        to.shutdown().await
    };
    let _ = tokio::join!(take, deliver);
}
