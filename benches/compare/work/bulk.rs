//! Long transfers over TCP.

use std::sync::LazyLock;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::{one_thread, run_tasks};
use crate::clock::Clock;
use crate::library::Ends;
use crate::transport::{listen, tcp_pair};

const MIB: usize = 1024 * 1024;
const READ_LEN: usize = 64 * 1024;

static PAYLOAD: LazyLock<Vec<u8>> = LazyLock::new(|| tls13_testkit::pattern(MIB));

#[derive(Clone, Copy)]
pub struct Bulk {
    /// A power of two, up to 1 MiB. Every write is of the same bytes.
    pub write_len: usize,
}

impl Bulk {
    /// From the server to the client.
    pub(super) fn one_way(self, ends: &Ends, mebibytes: usize, clock: Clock) -> Duration {
        let runtime = one_thread();
        let (client, server) =
            runtime.block_on(async { ends.pair(tcp_pair(&listen().await).await).await });
        LazyLock::force(&PAYLOAD);
        let tasks = [
            self.send(server, mebibytes).left_future(),
            self.receive(client, mebibytes).right_future(),
        ];
        clock.time(|| run_tasks(&runtime, tasks))
    }

    pub(super) fn both_ways(self, ends: &Ends, mebibytes: usize) -> Duration {
        let threads = std::thread::available_parallelism().map_or(2, usize::from).min(4);
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(threads).enable_all().build().expect("a runtime");
        let (client, server) =
            runtime.block_on(async { ends.pair(tcp_pair(&listen().await).await).await });
        LazyLock::force(&PAYLOAD);
        let tasks = [client, server].into_iter().flat_map(|tls| {
            let (read, write) = tls.into_halves();
            [
                self.send(write, mebibytes).map(Ok).left_future(),
                self.receive(read, mebibytes).map(Err).right_future(),
            ]
        });
        Clock::Wall.time(|| run_tasks(&runtime, tasks))
    }

    async fn send<W: AsyncWrite + Unpin>(self, mut tls: W, mebibytes: usize) -> W {
        for _ in 0..mebibytes * (MIB / self.write_len) {
            tls.write_all(&PAYLOAD[..self.write_len]).await.expect("a write");
        }
        tls.flush().await.expect("a flush");
        tls
    }

    async fn receive<R: AsyncRead + Unpin>(self, mut tls: R, mebibytes: usize) -> R {
        let (mut buffer, mut received) = (vec![0; READ_LEN], 0);
        while received < mebibytes * MIB {
            let len = tls.read(&mut buffer).await.expect("a read");
            assert!(len > 0, "the stream ended early");
            // Comparing every byte would cost a good part of what decrypting it does.
            for at in [0, len / 2, len - 1] {
                assert_eq!(buffer[at], PAYLOAD[(received + at) & (self.write_len - 1)]);
            }
            received += len;
        }
        assert_eq!(received, mebibytes * MIB);
        tls
    }
}
