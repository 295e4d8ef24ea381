//! Getting a server's refusal of our certificate to the request that it fails.
//!
//! That alert arrives just after the client's handshake has ended, and so races with the first
//! request. hyper passes an error on only to requests that it has by then, and under HTTP/2 only if
//! a read gave the error. Otherwise the request fails as "canceled" or "broken pipe".

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Sleep, sleep};
use tokio_tls13::Error;

/// hyper's client hands a new connection its request as soon as its task runs, which takes far less
/// than this even on a busy machine. Only a connection that has already failed waits.
const DELAY: Duration = Duration::from_millis(250);

/// Delays the failure of a connection on which the server has sent no data yet. The stream gives the
/// same error again when it is next polled.
#[derive(Debug, Default)]
pub(super) struct RefusalDelay {
    read: Option<Pin<Box<Sleep>>>,
    write: Option<Pin<Box<Sleep>>>,
}

impl RefusalDelay {
    /// Waits until a read may report `error`.
    pub(super) fn poll_read(&mut self, error: &io::Error, cx: &mut Context<'_>) -> Poll<()> {
        if may_be_refusal(error) {
            ready!(self.read.get_or_insert_with(|| Box::pin(sleep(DELAY))).as_mut().poll(cx));
        }
        Poll::Ready(())
    }

    /// Waits until a write may report `error`, which leaves a read the time to go first.
    pub(super) fn poll_write(&mut self, error: &io::Error, cx: &mut Context<'_>) -> Poll<()> {
        if may_be_refusal(error) {
            ready!(self.write.get_or_insert_with(|| Box::pin(sleep(2 * DELAY))).as_mut().poll(cx));
        }
        Poll::Ready(())
    }
}

/// A write can meet the server's reset before the alert has been read.
fn may_be_refusal(error: &io::Error) -> bool {
    matches!(Error::find(error), Some(Error::AlertReceived { .. }))
        || matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset)
}
