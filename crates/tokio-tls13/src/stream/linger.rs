//! The bound on a shutdown's wait for a message that the peer may still send.
//!
//! TCP resets a connection when bytes reach a closed socket, and discards what that socket had yet
//! to send. So a ticket or a KeyUpdate that comes after a drop would cut an upload short.

use std::future::Future;
use std::pin::Pin;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::task::coop::unconstrained;

/// The bound covers a slow hook at the peer, or a lost packet on a satellite link.
const MAX_LINGER: Duration = Duration::from_secs(3);

pub(super) type Linger = Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

/// Starts the bound. Tokio panics if it is asked for a timer that it lacks, so unless the runtime is
/// known to have one, a blocking thread does the waiting. Outside a runtime there is no wait.
pub(super) fn linger(has_timer: bool) -> Linger {
    let Ok(runtime) = Handle::try_current() else { return Box::pin(async {}) };
    if has_timer {
        // A peer that uses up the task's budget must not hold the bound off.
        return Box::pin(unconstrained(tokio::time::sleep(MAX_LINGER)));
    }
    let (started, (alive, dropped)) = (Instant::now(), mpsc::channel::<()>());
    let wait = move || dropped.recv_timeout(MAX_LINGER.saturating_sub(started.elapsed()));
    let waiting = runtime.spawn_blocking(wait);
    Box::pin(unconstrained(async move {
        let _timed_out = waiting.await;
        // Dropping this future early frees the thread too.
        drop(alive);
    }))
}
