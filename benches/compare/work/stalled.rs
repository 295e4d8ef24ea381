//! The memory that a stream holds for a slow peer or a slow application, above that of an idle one.

use tls13_testkit::{pattern, poll_once};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::idle::{WARM_UP, heap_bytes, idle_pair};
use super::one_thread;
use crate::library::{Ends, Tls};
use crate::transport::{PipeHandle, heapless_pair_with_handle};

#[derive(Clone, Copy)]
pub enum Stall {
    /// The transport takes nothing of a 1 MiB write.
    BlockedWriter,
    /// The application has read 1 KiB of the 256 KiB that have arrived.
    SlowReader,
    /// Only 2,900 bytes of a full record have arrived.
    PartialRecord,
    /// The application has left 96 bytes of a record unread.
    UnreadTail,
}

/// The measurement needs a fresh process, where no freed memory is there to be used again.
pub fn bytes_per_stream(ends: &Ends, connections: usize, stall: Stall) -> f64 {
    one_thread().block_on(async {
        let (data, mut all) = (pattern(1 << 20), Vec::new());
        for _ in 0..WARM_UP + connections {
            let (transport, pipe) = heapless_pair_with_handle();
            all.push((idle_pair(ends, transport, &data[..32 * 1024]).await, pipe));
        }
        let mut before = 0;
        for (nth, ([client, server], pipe)) in all.iter_mut().enumerate() {
            if nth == WARM_UP {
                before = heap_bytes();
            }
            // With a fresh budget, only the stall makes a call wait.
            tokio::task::yield_now().await;
            stall.cause(client, server, pipe, &data).await;
        }
        heap_bytes().saturating_sub(before) as f64 / connections as f64
    })
}

impl Stall {
    async fn cause(self, client: &mut Tls, server: &mut Tls, pipe: &PipeHandle, data: &[u8]) {
        let mut send = async |len| {
            client.write_all(&data[..len]).await.expect("a write");
            client.flush().await.expect("a flush");
            tokio::task::yield_now().await;
        };
        match self {
            Self::BlockedWriter => {
                pipe.close();
                assert!(poll_once(client.write_all(data)).await.is_none());
            }
            Self::SlowReader => {
                send(256 * 1024).await;
                server.read_exact(&mut [0; 1024]).await.expect("a read");
                pipe.truncate(0);
            }
            Self::PartialRecord => {
                send(16 * 1024).await;
                pipe.truncate(2900);
                assert!(poll_once(server.read_u8()).await.is_none());
            }
            Self::UnreadTail => {
                send(100).await;
                server.read_u32().await.expect("a read");
            }
        }
    }
}
