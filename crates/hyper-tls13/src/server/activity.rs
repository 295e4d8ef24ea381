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

use super::frames::Transfer;
use super::send_queue;

/// A timeout is noticed at most this fraction of itself late.
const SAMPLES_PER_TIMEOUT: u32 = 4;

/// A send queue this short may hold only the answers to PINGs, still on their way.
const NEGLIGIBLE_QUEUE: u64 = 4096;

/// A client that was sent no more than this can read it all while an ordinary close lingers, so it
/// needs no extra time to catch up.
const QUICKLY_READ: u64 = 64 * 1024;

/// Window updates count as progress in steps of one full DATA frame (RFC 9113 section 4.2).
const WINDOW_STEP: u64 = 16 * 1024;

pub(super) struct Activity {
    pub(super) connection: ConnectionInfo,
    pub(super) counts: Counts,
}

/// Each `TaskTracker` counts the tokens that it has given out and that have not been dropped.
#[derive(Default)]
pub(super) struct Counts {
    /// The tasks of HTTP/2's streams and tunnels.
    pub(super) streams: TaskTracker,
    /// The responses that wait for hyper to ask for more, and not for the application.
    pub(super) blocked_bodies: TaskTracker,
    /// The parts of responses that hyper has taken and not yet written.
    pub(super) unsent_chunks: TaskTracker,
    pub(super) bytes_read: AtomicU64,
    /// All that HTTP/1.1 has written, or the payloads of the DATA frames that HTTP/2 has.
    pub(super) bytes_sent: AtomicU64,
    pub(super) is_write_pending: AtomicBool,
    pub(super) has_failed_body: AtomicBool,
    /// The payloads of all the DATA frames that followed a request, and of those that a handler or
    /// a tunnel was there to read.
    data_received: AtomicU64,
    bytes_uploaded: AtomicU64,
    window_returned: AtomicU64,
    requests: AtomicU64,
    open_exchanges: AtomicUsize,
}

/// Marks a request, from its head until hyper has taken all of its response's body.
pub(super) struct OpenExchange(pub(super) Arc<Activity>);

impl Activity {
    pub(super) fn has_had_request(&self) -> bool {
        self.counts.requests.load(Relaxed) > 0
    }

    pub(super) fn bytes_read(&self) -> u64 {
        self.counts.bytes_read.load(Relaxed)
    }

    /// Whether the client may still be reading responses from buffers of its own.
    pub(super) fn may_be_catching_up(&self) -> bool {
        self.counts.bytes_sent.load(Relaxed) > QUICKLY_READ
    }

    /// Whether a response would be incomplete if the connection ended now.
    pub(super) fn is_mid_response(&self) -> bool {
        self.counts.has_failed_body.load(Relaxed)
            || self.counts.is_write_pending.load(Relaxed)
            || self.counts.open_exchanges.load(Relaxed) > 0
            || !self.counts.unsent_chunks.is_empty()
    }

    /// Counts an HTTP/2 client's frames as progress, as far as they can belong to a real transfer.
    pub(super) fn note_received(&self, Transfer { data, window }: Transfer) {
        let counts = &self.counts;
        if data > 0 && self.has_had_request() {
            counts.data_received.fetch_add(data, Relaxed);
        }
        // hyper may be discarding DATA that no handler or tunnel is there to read.
        if data > 0 && counts.streams.len() > counts.blocked_bodies.len() {
            counts.bytes_uploaded.fetch_add(data, Relaxed);
        }
        // A reader returns each byte twice at most: to its stream's window and to the connection's.
        let returned = counts.window_returned.load(Relaxed).saturating_add(window);
        counts.window_returned.store(returned.min(2 * counts.bytes_sent.load(Relaxed)), Relaxed);
    }

    /// Completes once no request or response has been in progress for `timeout`.
    pub(super) async fn idle_for(&self, timeout: impl Into<Option<Duration>>) {
        unchanged_for(timeout.into(), || self.idle_state()).await;
    }

    /// Like [`idle_for`](Self::idle_for), and also waits out an upload that a handler has moved to
    /// a task of its own. Only a connection that is open to new requests waits so, since its client
    /// could as well hold it with those.
    pub(super) async fn unused_for(&self, timeout: Option<Duration>) {
        let data = &self.counts.data_received;
        unchanged_for(timeout, || Some((self.idle_state()?, data.load(Relaxed)))).await;
    }

    fn idle_state(&self) -> Option<(u64, u64)> {
        let Counts { streams, open_exchanges, requests, .. } = &self.counts;
        (streams.is_empty() && open_exchanges.load(Relaxed) == 0 && !self.awaits_client())
            .then(|| (requests.load(Relaxed), self.progress()))
    }

    /// Completes once the client has left output waiting for `timeout`, and no transfer has moved.
    pub(super) async fn stalled_for(&self, timeout: Option<Duration>) {
        let sample = || self.awaits_client().then(|| (self.progress(), self.backlog_position()));
        unchanged_for(timeout, sample).await;
    }

    /// A number that grows whenever a transfer moves.
    fn progress(&self) -> u64 {
        let Counts { bytes_sent, bytes_uploaded, window_returned, .. } = &self.counts;
        let window_steps = window_returned.load(Relaxed) / WINDOW_STEP;
        bytes_sent.load(Relaxed) + bytes_uploaded.load(Relaxed) + window_steps
    }

    fn awaits_client(&self) -> bool {
        !self.counts.unsent_chunks.is_empty() || self.backlog_position().is_some()
    }

    /// How many bytes have left the transport for the client, or `None` if no backlog waits there.
    ///
    /// Without a backlog, a stalled response is waiting for HTTP/2's window. The bytes that still
    /// leave are then only answers to PINGs, which must not count as progress.
    fn backlog_position(&self) -> Option<u64> {
        self.connection.inspect_transport(|written, socket| {
            let queued = socket.map_or(0, send_queue::len);
            let is_backed_up =
                queued > NEGLIGIBLE_QUEUE || self.counts.is_write_pending.load(Relaxed);
            // A Unix socket's queue counts its overhead too, and so can exceed what was written.
            is_backed_up.then(|| written.wrapping_sub(queued))
        })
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
