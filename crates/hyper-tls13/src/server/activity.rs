//! What a connection is doing, which decides the timeout that applies to it.
//!
//! hyper reports none of this, so the transport and the responses count here. The timeouts sample
//! the counts, and so cost a request no timer.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::sleep;
use tokio_tls13::ConnectionInfo;
use tokio_util::task::TaskTracker;

use super::send_queue;

/// A timeout is noticed at most this fraction of itself late.
const SAMPLES_PER_TIMEOUT: u32 = 4;

/// A send queue this short may hold only the answers to PINGs, still on their way.
const NEGLIGIBLE_QUEUE: u64 = 4096;

/// A client gets through this much within the time for which any close lingers.
const QUICKLY_READ: u64 = 64 * 1024;

pub(super) struct Activity {
    pub(super) connection: ConnectionInfo,
    pub(super) counts: Counts,
}

#[derive(Default)]
pub(super) struct Counts {
    /// The tasks of HTTP/2's streams and tunnels.
    pub(super) streams: TaskTracker,
    pub(super) bytes_read: AtomicU64,
    /// The bytes that HTTP/1.1 has written, or those of HTTP/2's transfers in both directions.
    pub(super) bytes_transferred: AtomicU64,
    pub(super) is_write_pending: AtomicBool,
    pub(super) has_failed_body: AtomicBool,
    requests: AtomicU64,
    open_exchanges: AtomicUsize,
    unsent_chunks: AtomicUsize,
}

/// Marks a request, from its head until hyper has taken all of its response's body.
pub(super) struct OpenExchange(pub(super) Arc<Activity>);

/// Marks a part of a response that hyper has taken and not yet written.
pub(super) struct UnsentChunk(Arc<Activity>);

impl Activity {
    pub(super) fn has_had_request(&self) -> bool {
        self.counts.requests.load(Relaxed) > 0
    }

    pub(super) fn bytes_read(&self) -> u64 {
        self.counts.bytes_read.load(Relaxed)
    }

    fn bytes_transferred(&self) -> u64 {
        self.counts.bytes_transferred.load(Relaxed)
    }

    /// Whether the client may still be reading responses from buffers of its own.
    pub(super) fn may_be_catching_up(&self) -> bool {
        self.bytes_transferred() > QUICKLY_READ
    }

    /// Whether a response would be incomplete if the connection ended now.
    pub(super) fn is_mid_response(&self) -> bool {
        self.counts.has_failed_body.load(Relaxed)
            || self.counts.is_write_pending.load(Relaxed)
            || self.counts.open_exchanges.load(Relaxed) > 0
            || self.counts.unsent_chunks.load(Relaxed) > 0
    }

    /// Completes once no request or response has been in progress for `timeout`.
    pub(super) async fn idle_for(&self, timeout: Option<Duration>) {
        let Counts { streams, open_exchanges, requests, .. } = &self.counts;
        let is_idle =
            || streams.is_empty() && open_exchanges.load(Relaxed) == 0 && !self.awaits_client();
        unchanged_for(timeout, || is_idle().then(|| requests.load(Relaxed))).await;
    }

    /// Completes once nothing has waited for the client, and it has asked for no more, for
    /// `timeout`.
    pub(super) async fn caught_up_for(&self, timeout: Duration) {
        let is_done = || self.counts.streams.is_empty() && !self.awaits_client();
        unchanged_for(Some(timeout), || is_done().then(|| self.bytes_transferred())).await;
    }

    /// Completes once nothing has waited for the client, and it has sent nothing, for `timeout`.
    pub(super) async fn silent_for(&self, timeout: Duration) {
        unchanged_for(Some(timeout), || (!self.awaits_client()).then(|| self.bytes_read())).await;
    }

    /// Completes once the client has left output waiting for `timeout`, and no transfer has moved.
    pub(super) async fn stalled_for(&self, timeout: Option<Duration>) {
        let progress = || (self.bytes_transferred(), self.bytes_delivered_of_backlog());
        unchanged_for(timeout, || self.awaits_client().then(progress)).await;
    }

    fn awaits_client(&self) -> bool {
        self.counts.unsent_chunks.load(Relaxed) > 0 || self.bytes_delivered_of_backlog().is_some()
    }

    /// How much the client has taken from the transport, if the transport is backed up. If it is
    /// not, a response can only be waiting for HTTP/2's window, and what is delivered is PINGs.
    fn bytes_delivered_of_backlog(&self) -> Option<u64> {
        let queued = send_queue::len(&self.connection);
        let is_backed_up = queued > NEGLIGIBLE_QUEUE || self.counts.is_write_pending.load(Relaxed);
        // A Unix socket's queue counts its overhead too, and so can exceed what was written.
        is_backed_up.then(|| self.connection.bytes_written().wrapping_sub(queued))
    }
}

/// Completes once `sample` has given the same `Some` for `timeout`.
async fn unchanged_for<T: PartialEq>(timeout: Option<Duration>, sample: impl Fn() -> Option<T>) {
    let Some(timeout) = timeout else { return pending().await };
    let (mut before, mut repeats) = (sample(), 0);
    while repeats < SAMPLES_PER_TIMEOUT {
        // Tokio's timer has no finer step, and a zero would make this loop spin.
        sleep((timeout / SAMPLES_PER_TIMEOUT).max(Duration::from_millis(1))).await;
        let now = sample();
        repeats = if now.is_some() && now == before { repeats + 1 } else { 0 };
        before = now;
    }
}

impl OpenExchange {
    pub(super) fn new(activity: &Arc<Activity>) -> Self {
        activity.counts.requests.fetch_add(1, Relaxed);
        activity.counts.open_exchanges.fetch_add(1, Relaxed);
        Self(Arc::clone(activity))
    }
}

impl Drop for OpenExchange {
    fn drop(&mut self) {
        self.0.counts.open_exchanges.fetch_sub(1, Relaxed);
    }
}

impl UnsentChunk {
    pub(super) fn new(activity: &Arc<Activity>) -> Self {
        activity.counts.unsent_chunks.fetch_add(1, Relaxed);
        Self(Arc::clone(activity))
    }
}

impl Drop for UnsentChunk {
    fn drop(&mut self) {
        self.0.counts.unsent_chunks.fetch_sub(1, Relaxed);
    }
}
