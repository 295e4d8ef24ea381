//! Paces the server's first flights, which hold its key exchange and its signature.
//!
//! Tokio runs tasks in the order in which they became ready, so thousands of ClientHellos would
//! hold up every established connection until all were answered. Only a few pass the gate in each
//! turn of the runtime, and the rest wait outside its queue.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

/// Eight RSA signatures take a thread a few milliseconds, and outweigh the cost of a turn.
const PASSES_PER_THREAD: usize = 8;

/// A longer wait means overload. In order of arrival, every client would then be answered just as
/// it gave up, so the newest go first.
const OVERLOADED_AFTER: Duration = Duration::from_secs(1);

pub(super) struct Gate {
    line: Arc<Mutex<Line>>,
    width: usize,
}

struct Line {
    free_passes: usize,
    waiting: VecDeque<(Instant, oneshot::Sender<Pass>)>,
}

/// The right to answer one client. Dropping it gives it to the next.
pub(super) struct Pass(Option<Arc<Mutex<Line>>>);

impl Gate {
    pub(super) fn new(threads: usize) -> Self {
        let width = PASSES_PER_THREAD * threads;
        Self {
            line: Arc::new(Mutex::new(Line { free_passes: width, waiting: VecDeque::new() })),
            width,
        }
    }

    /// How many clients pass in one turn of the runtime.
    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) async fn pass(&self) -> Pass {
        let (sender, receiver) = oneshot::channel();
        {
            let mut line = lock(&self.line);
            if let Some(left) = line.free_passes.checked_sub(1) {
                line.free_passes = left;
                _ = sender.send(Pass(Some(Arc::clone(&self.line))));
            } else {
                line.waiting.push_back((Instant::now(), sender));
            }
        }
        let pass = receiver.await.expect("the line drops a sender only once it has no receiver");
        // This lets the runtime look at its sockets, so a pass is used once in each turn.
        tokio::task::yield_now().await;
        pass
    }
}

impl Pass {
    /// Runs `handshake`, and gives the pass up as soon as that has to wait for a peer or a hook.
    pub(super) async fn spend_on<F: Future>(self, handshake: F) -> F::Output {
        let (mut pass, mut handshake) = (Some(self), pin!(handshake));
        poll_fn(|cx| {
            let _held_for_this_poll = pass.take();
            handshake.as_mut().poll(cx)
        })
        .await
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        let Some(line) = self.0.take() else { return };
        loop {
            let Some(next) = lock(&line).next_or_free() else { return };
            match next.send(Self(Some(Arc::clone(&line)))) {
                Ok(()) => return,
                // That client has left. Its copy of the pass must not be handed on as well.
                Err(mut unsent) => unsent.0 = None,
            }
        }
    }
}

impl Line {
    /// Picks the client that gets a returned pass, or keeps the pass if there is none.
    fn next_or_free(&mut self) -> Option<oneshot::Sender<Pass>> {
        while self.waiting.pop_front_if(|(_, client)| client.is_closed()).is_some() {}
        let Some((since, _)) = self.waiting.front() else {
            self.free_passes += 1;
            return None;
        };
        let next = if since.elapsed() < OVERLOADED_AFTER {
            self.waiting.pop_front()
        } else {
            self.waiting.pop_back()
        };
        next.map(|(_, client)| client)
    }
}

fn lock(line: &Mutex<Line>) -> MutexGuard<'_, Line> {
    line.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use tokio::sync::mpsc::unbounded_channel;
    use tokio::time::sleep;

    use super::*;

    /// Three clients wait for `wait` at a gate with one pass, and a fourth leaves the line.
    async fn order_after(wait: Duration) -> Vec<u8> {
        let gate = Arc::new(Gate::new(1));
        lock(&gate.line).free_passes = 1;
        let held = gate.pass().await;
        let (passed, mut order) = unbounded_channel();
        for client in 0..4 {
            let (gate, passed) = (Arc::clone(&gate), passed.clone());
            let task = tokio::spawn(async move {
                gate.pass().await.spend_on(async { passed.send(client) }).await
            });
            sleep(Duration::from_millis(1)).await;
            if client == 2 {
                task.abort();
            }
        }
        sleep(wait).await;
        drop((held, passed));
        let mut all = Vec::new();
        while order.recv_many(&mut all, 4).await > 0 {}
        assert_eq!(lock(&gate.line).free_passes, 1);
        all
    }

    #[tokio::test(start_paused = true)]
    async fn clients_pass_in_order_of_arrival_until_the_wait_shows_overload() {
        assert_eq!(order_after(OVERLOADED_AFTER / 2).await, [0, 1, 3]);
        assert_eq!(order_after(OVERLOADED_AFTER).await, [3, 1, 0]);
    }
}
