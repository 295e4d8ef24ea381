//! The deadline of each hook that runs after the handshake.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::hook::BoxFuture;

/// The I/O layer's way to wait, and how long a hook may take. Without them there is no deadline.
#[derive(Default)]
pub(in crate::traffic) struct HookTimer(pub(in crate::traffic) Option<(Sleep, Duration)>);

type Sleep = fn(Duration) -> BoxFuture<()>;

impl HookTimer {
    /// Makes `hook` end in [`Error::TimedOut`] at its deadline, which starts when it first waits.
    pub(super) fn bound<T: 'static>(&self, mut hook: BoxFuture<Result<T>>) -> BoxFuture<Result<T>> {
        let Some((sleep, limit)) = self.0 else { return hook };
        let mut deadline = None;
        Box::pin(poll_fn(move |cx| {
            if let Poll::Ready(outcome) = hook.as_mut().poll(cx) {
                return Poll::Ready(outcome);
            }
            let deadline = deadline.get_or_insert_with(|| sleep(limit));
            deadline.as_mut().poll(cx).map(|()| Err(Error::TimedOut))
        }))
    }
}
