//! Closing a connection without losing the end of its last response.
//!
//! Bytes that reach a closed socket reset it, which discards what it had yet to send. An HTTP/1.1
//! client may still be uploading, and an HTTP/2 client sends window updates for as long as it reads.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::timeout;

/// These are how long a closing connection waits for a quiet client, and for one that still sends.
const LINGER_QUIET: Duration = Duration::from_secs(2);
const LINGER_TOTAL: Duration = Duration::from_secs(30);

/// How long to read on after `close_notify`. The client's own close always ends the wait.
pub(super) enum Close {
    /// The client was never answered, so it has nothing to lose.
    AtOnce,
    Lingering,
    /// The client may have paused with a response on its way, and gets this long.
    AwaitingReader(Duration),
}

pub(super) async fn close(mut io: impl AsyncRead + AsyncWrite + Unpin, how: Close) {
    let (quiet, total) = match how {
        Close::AtOnce => return drop(timeout(LINGER_QUIET, io.shutdown()).await),
        Close::Lingering => (LINGER_QUIET, LINGER_TOTAL),
        Close::AwaitingReader(limit) => (limit.max(LINGER_QUIET), limit.max(LINGER_TOTAL)),
    };
    let mut discarded = vec![0; 4096];
    let lingering =
        async { while timeout(quiet, step(&mut io, &mut discarded)).await == Ok(Step::Read) {} };
    _ = timeout(total, lingering).await;
}

#[derive(PartialEq)]
enum Step {
    Read,
    Closed,
}

/// Reads once while it shuts down, or two ends with full buffers would wait for each other.
async fn step(io: &mut (impl AsyncRead + AsyncWrite + Unpin), discarded: &mut [u8]) -> Step {
    poll_fn(|cx| {
        let shutdown = Pin::new(&mut *io).poll_shutdown(cx);
        let mut buf = ReadBuf::new(discarded);
        match Pin::new(&mut *io).poll_read(cx, &mut buf) {
            Poll::Ready(Ok(())) if buf.filled().is_empty() => shutdown.map(|_| Step::Closed),
            Poll::Ready(Ok(())) => Poll::Ready(Step::Read),
            Poll::Ready(Err(_)) => Poll::Ready(Step::Closed),
            Poll::Pending => Poll::Pending,
        }
    })
    .await
}
