//! What a connection is doing, which decides the timeout that applies to it.
//!
//! hyper tells of none of this. A stream's task ends once its last chunk is queued, and the
//! transport carries PINGs as well as responses, so the responses' own bodies report here.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::sleep;
use tokio_tls13::{ConnectionInfo, Control};
use tokio_util::task::TaskTracker;

/// A timeout is noticed at most this fraction of itself late.
const CHECKS_PER_TIMEOUT: u32 = 4;

/// A client's kernel takes this much whether or not the client reads.
const SURELY_DELIVERED: u64 = 64 * 1024;

#[derive(Default)]
pub(super) struct Activity {
    /// These are the tasks of HTTP/2's streams and tunnels.
    pub(super) streams: TaskTracker,
    requests: AtomicU64,
    /// This counts the [`Unsent`] tokens.
    unsent: AtomicUsize,
    /// This counts the [`AwaitingRoom`] tokens.
    awaiting_room: AtomicUsize,
    open_bodies: AtomicUsize,
    bytes_sent: AtomicU64,
    has_failed_body: AtomicBool,
}

/// Marks a part of a response that waits for the client to make room.
pub(super) struct Unsent(Arc<Activity>);

/// Marks a body that hyper will not ask for more until the client makes room.
pub(super) struct AwaitingRoom(Arc<Activity>);

/// Marks a response whose body hyper still holds.
pub(super) struct OpenBody(pub(super) Arc<Activity>);

impl Activity {
    pub(super) fn note_request(&self) {
        self.requests.fetch_add(1, Relaxed);
    }

    pub(super) fn note_sent(&self, len: usize) {
        self.bytes_sent.fetch_add(len as u64, Relaxed);
    }

    pub(super) fn note_failed_body(&self) {
        self.has_failed_body.store(true, Relaxed);
    }

    pub(super) fn has_had_request(&self) -> bool {
        self.requests.load(Relaxed) > 0
    }

    /// Whether our kernel may still hold responses, which closing the socket could lose.
    pub(super) fn may_have_data_in_flight(&self) -> bool {
        self.bytes_sent.load(Relaxed) > SURELY_DELIVERED
    }

    /// Whether a response would be incomplete if the connection ended now.
    pub(super) fn is_mid_response(&self) -> bool {
        self.has_failed_body.load(Relaxed)
            || self.open_bodies.load(Relaxed) > 0
            || self.has_unsent()
    }

    /// Completes once no HTTP/2 request or response has been in progress for `timeout`.
    pub(super) async fn idle_for(&self, timeout: Option<Duration>) {
        let is_idle = || self.streams.is_empty() && !self.has_unsent();
        holds_for(timeout, is_idle, || self.progress()).await;
    }

    /// Completes once an HTTP/2 client has taken nothing of the waiting responses for `timeout`,
    /// and has had no other stream. What the transport carries says nothing here, since it may be
    /// PINGs, so an upload or a tunnel counts for as long as its task lives.
    pub(super) async fn http2_stalled_for(&self, timeout: Option<Duration>) {
        let is_stalled =
            || self.has_unsent() && self.streams.len() <= self.awaiting_room.load(Relaxed);
        holds_for(timeout, is_stalled, || self.progress()).await;
    }

    /// Does the same for HTTP/1.1, where the end of a response can wait in hyper's buffer or the
    /// stream's after its body has gone. A foreign stream holds an [`Unsent`] for that.
    pub(super) async fn http1_stalled_for(&self, timeout: Option<Duration>, info: &ConnectionInfo) {
        let is_waiting =
            || self.has_unsent() || info.control().is_some_and(Control::is_write_pending);
        let encrypted = || info.control().map(|control| control.counters().bytes_sent);
        holds_for(timeout, is_waiting, || (self.bytes_sent.load(Relaxed), encrypted())).await;
    }

    fn has_unsent(&self) -> bool {
        self.unsent.load(Relaxed) > 0 || self.awaiting_room.load(Relaxed) > 0
    }

    fn progress(&self) -> (u64, u64) {
        (self.requests.load(Relaxed), self.bytes_sent.load(Relaxed))
    }
}

/// Completes once `condition` has held for `timeout`, with no change in `progress`.
async fn holds_for<P: PartialEq>(
    timeout: Option<Duration>,
    condition: impl Fn() -> bool,
    progress: impl Fn() -> P,
) {
    let Some(timeout) = timeout else { return pending().await };
    let (mut before, mut checks) = ((condition(), progress()), 0);
    while checks < CHECKS_PER_TIMEOUT {
        // Tokio's timer has no finer step, and a zero would make this loop spin.
        sleep((timeout / CHECKS_PER_TIMEOUT).max(Duration::from_millis(1))).await;
        let now = (condition(), progress());
        checks = if now.0 && now == before { checks + 1 } else { 0 };
        before = now;
    }
}

impl Unsent {
    pub(super) fn new(activity: &Arc<Activity>) -> Self {
        activity.unsent.fetch_add(1, Relaxed);
        Self(Arc::clone(activity))
    }

    pub(super) fn note_sent(&self, len: usize) {
        self.0.note_sent(len);
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.0.unsent.fetch_sub(1, Relaxed);
    }
}

impl AwaitingRoom {
    pub(super) fn new(activity: &Arc<Activity>) -> Self {
        activity.awaiting_room.fetch_add(1, Relaxed);
        Self(Arc::clone(activity))
    }
}

impl Drop for AwaitingRoom {
    fn drop(&mut self) {
        self.0.awaiting_room.fetch_sub(1, Relaxed);
    }
}

impl OpenBody {
    pub(super) fn new(activity: Arc<Activity>) -> Self {
        activity.open_bodies.fetch_add(1, Relaxed);
        Self(activity)
    }
}

impl Drop for OpenBody {
    fn drop(&mut self) {
        self.0.open_bodies.fetch_sub(1, Relaxed);
    }
}
