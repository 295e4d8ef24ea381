//! Reading and writing the pattern by every kind of call, with some of them cancelled.

use std::future::poll_fn;
use std::io::IoSlice;
use std::pin::pin;
use std::task::Poll;

use tls13_testkit::{Rng, assert_pattern, pattern_at};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::watch;
use tokio_tls13::{Control, KeyUpdate};

/// Mostly awaits `future`, but may drop it at its first, second or third `Pending`.
async fn maybe_cancel<F: Future>(rng: &mut Rng, future: F) -> Option<F::Output> {
    let mut waits = if rng.one_in(4) { rng.range(0..3) } else { usize::MAX };
    let mut future = pin!(future);
    poll_fn(|cx| match future.as_mut().poll(cx) {
        Poll::Pending if waits == 0 => Poll::Ready(None),
        poll => {
            waits = waits.saturating_sub(1);
            poll.map(Some)
        }
    })
    .await
}

/// Changes the order of the tasks, drains this one's budget, or asks for new keys.
async fn disturb(rng: &mut Rng, control: Option<&Control>) {
    match (rng.range(0..16), control) {
        (0 | 1, _) => tokio::task::yield_now().await,
        (2, _) => {
            for _ in 0..rng.range(100..128) {
                tokio::task::coop::consume_budget().await;
            }
        }
        (3, Some(control)) => control.request_key_update(KeyUpdate::Ours),
        (4, Some(control)) => control.request_key_update(KeyUpdate::Both),
        _ => {}
    }
}

pub struct Reader {
    rng: Rng,
    control: Option<Control>,
    received: watch::Sender<usize>,
}

impl Reader {
    pub fn new(seed: u64, control: Option<Control>, received: watch::Sender<usize>) -> Self {
        Self { rng: Rng::new(seed), control, received }
    }

    pub async fn read(&mut self, stream: &mut (impl AsyncBufRead + Unpin), len: usize) {
        let mut offset = *self.received.borrow();
        let end = offset + len;
        while offset < end {
            disturb(&mut self.rng, self.control.as_ref()).await;
            let most = self.rng.size(100_000).min(end - offset);
            let data = if self.rng.one_in(4) {
                let Some(lent) = maybe_cancel(&mut self.rng, stream.fill_buf()).await else {
                    continue;
                };
                let data = lent.map(|lent| lent[..most.min(lent.len())].to_vec()).unwrap();
                stream.consume(data.len());
                data
            } else {
                let mut data = vec![0; most];
                let Some(len) = maybe_cancel(&mut self.rng, stream.read(&mut data)).await else {
                    continue;
                };
                data.truncate(len.unwrap());
                data
            };
            assert!(!data.is_empty(), "the data ended at {offset}, not {end}");
            assert_pattern(offset, &data);
            offset += data.len();
            self.received.send_replace(offset);
        }
    }

    pub async fn expect_end(&mut self, stream: &mut (impl AsyncBufRead + Unpin)) {
        assert_eq!(stream.read(&mut [0; 100]).await.unwrap(), 0, "there was more data");
    }
}

pub struct Writer {
    rng: Rng,
    control: Option<Control>,
    written: usize,
}

impl Writer {
    pub fn new(seed: u64, control: Option<Control>) -> Self {
        Self { rng: Rng::new(seed), control, written: 0 }
    }

    /// Gives how much has been written in all. A cancelled write is followed by one of another size.
    pub async fn write(&mut self, stream: &mut (impl AsyncWrite + Unpin), len: usize) -> usize {
        let (data, rng) = (pattern_at(self.written, len), &mut self.rng);
        let mut rest = &data[..];
        while !rest.is_empty() {
            disturb(rng, self.control.as_ref()).await;
            let mut piece = &rest[..rng.size(200_000).min(rest.len())];
            let taken = if rng.one_in(3) {
                let mut slices = Vec::new();
                while !piece.is_empty() {
                    let len = (rng.size(40_000) - 1).min(piece.len());
                    slices.push(IoSlice::new(piece.split_off(..len).unwrap()));
                }
                maybe_cancel(rng, stream.write_vectored(&slices)).await
            } else {
                maybe_cancel(rng, stream.write(piece)).await
            };
            rest =
                &rest[taken.transpose().unwrap().inspect(|&len| assert!(len > 0)).unwrap_or(0)..];
            if rng.one_in(8) {
                maybe_cancel(rng, stream.flush()).await.transpose().unwrap();
            }
        }
        self.written += len;
        self.written
    }

    pub async fn shut_down(&mut self, stream: &mut (impl AsyncWrite + Unpin)) {
        while maybe_cancel(&mut self.rng, stream.shutdown()).await.transpose().unwrap().is_none() {}
    }
}
