//! Takes transports from all of a listener's sources in turn, and pauses a source that fails.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::task::{Context, Poll};
use std::time::Duration;

use super::source::{Next, Source};
use crate::deadline::Deadline;

const MIN_BACKOFF: Duration = Duration::from_millis(5);
const MAX_BACKOFF: Duration = Duration::from_millis(250);

/// The source that was polled last is at the back, so a busy source cannot starve the others.
#[derive(Default)]
pub(super) struct Sources(VecDeque<Entry>);

struct Entry {
    source: Box<dyn Source>,
    pause: Option<Deadline>,
    backoff: Duration,
    needs_descriptor: bool,
}

impl Sources {
    pub(super) fn new(sources: Vec<Box<dyn Source>>) -> Self {
        let entry =
            |source| Entry { source, pause: None, backoff: MIN_BACKOFF, needs_descriptor: false };
        Self(sources.into_iter().map(entry).collect())
    }

    pub(super) fn have_ended(&self) -> bool {
        self.0.is_empty()
    }

    /// Gives `None` each time a source ends.
    pub(super) fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Next> {
        for _ in 0..self.0.len() {
            self.0.rotate_left(1);
            let Some(entry) = self.0.back_mut() else { break };
            if entry.pause.as_mut().is_some_and(|pause| !pause.has_passed(cx)) {
                continue;
            }
            entry.pause = None;
            let Poll::Ready(next) = entry.source.poll_transport(cx) else { continue };
            match &next {
                Ok(Some(_)) => entry.backoff = MIN_BACKOFF,
                Ok(None) => drop(self.0.pop_back()),
                Err(error) if has_client_left(error) => {}
                Err(error) => {
                    entry.pause = Some(Deadline::new(Some(entry.backoff)));
                    entry.backoff = MAX_BACKOFF.min(entry.backoff * 2);
                    entry.needs_descriptor = is_out_of_descriptors(error);
                }
            }
            return Poll::Ready(next);
        }
        Poll::Pending
    }

    /// Ends the pause of each source that ran out of descriptors.
    pub(super) fn note_free_descriptor(&mut self) {
        for entry in self.0.iter_mut().filter(|entry| entry.needs_descriptor) {
            entry.pause = None;
        }
    }
}

/// A client that left while it was in the kernel's queue is no reason to pause.
fn has_client_left(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset)
}

/// `ErrorKind` has no name for ENFILE, EMFILE or WSAEMFILE.
pub(super) fn is_out_of_descriptors(error: &io::Error) -> bool {
    let codes: &[i32] = if cfg!(windows) { &[10024] } else { &[23, 24] };
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}
