//! Bounds on waiting.

use std::future::poll_fn;
use std::panic::Location;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

/// How long the kit waits for anything: long enough for a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Awaits `future`, and panics with "hung" and the caller's line after [`PATIENCE`].
///
/// It uses Tokio's clock, so with `start_paused = true` a deadlock in memory fails at once.
#[track_caller]
pub fn bounded<F: IntoFuture>(future: F) -> impl Future<Output = F::Output> {
    let caller = Location::caller();
    let future = future.into_future();
    async move {
        // The timer goes first: one last poll of `future` would hide a lost wake-up.
        tokio::select! {
            biased;
            () = tokio::time::sleep(PATIENCE) => panic!("hung at {caller}"),
            output = future => output,
        }
    }
}

/// Polls `future` once and drops it, which cancels it if it was `Pending`.
pub async fn poll_once<F: Future>(future: F) -> Option<F::Output> {
    let mut future = pin!(future);
    poll_fn(|cx| match future.as_mut().poll(cx) {
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending => Poll::Ready(None),
    })
    .await
}
