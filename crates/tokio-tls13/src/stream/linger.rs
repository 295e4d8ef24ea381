//! A short pause at the end of an upload, for tickets that are about to arrive.
//!
//! Closing a socket with unread bytes resets it, which discards what it had yet to send. Tickets
//! that are in the kernel stay hidden until Tokio's driver runs, and on a busy runtime only a timer
//! proves that it has.

use std::future::Future;
use std::pin::Pin;
use std::task::Context;
use std::time::Duration;

use tls13_core::Counters;
use tokio::runtime::Handle;
use tokio::time::Sleep;

/// Less than this has usually left the socket by the time that it closes.
const MIN_UPLOAD: u64 = 64 * 1024;

/// Whether much has been sent, and nothing heard.
pub(super) fn is_unanswered_upload(counters: Counters) -> bool {
    counters.tickets_received == 0
        && counters.bytes_received == 0
        && counters.bytes_sent >= MIN_UPLOAD
}

/// A reason to pause. Each is used once, and only if it outranks all before it.
#[derive(Clone, Copy)]
pub(super) struct Occasion {
    rank: u8,
    pause: Duration,
}

impl Occasion {
    pub(super) const SHUTDOWN: Self = Self { rank: u8::MAX, pause: Duration::from_millis(20) };

    /// Only when the upload has doubled, so that a server without tickets does not slow it.
    pub(super) fn flush(bytes_sent: u64) -> Self {
        Self { rank: bytes_sent.max(1).ilog2() as u8, pause: Duration::from_millis(1) }
    }
}

#[derive(Default)]
pub(super) struct Linger {
    rank: u8,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Linger {
    /// If not, `cx` is woken when it is.
    pub(super) fn is_over(&mut self, cx: &mut Context<'_>, occasion: Occasion) -> bool {
        if occasion.rank > self.rank && Handle::try_current().is_ok() {
            self.rank = occasion.rank;
            self.timer = Some(Box::pin(tokio::time::sleep(occasion.pause)));
        }
        self.timer.take_if(|timer| timer.as_mut().poll(cx).is_ready());
        self.timer.is_none()
    }
}
