//! Takes transports from all of a listener's sources in turn.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::Source;
use super::admit::{Admission, Newcomer};
use crate::deadline::Deadline;

const MIN_BACKOFF: Duration = Duration::from_millis(5);
const MAX_BACKOFF: Duration = Duration::from_millis(250);

/// The source that was polled last is at the back, so a busy one cannot starve the others.
#[derive(Default)]
pub(super) struct Intake(VecDeque<Inlet>);

struct Inlet {
    source: Box<dyn Source>,
    pause: Option<Deadline>,
    backoff: Duration,
}

impl Intake {
    pub(super) fn new(sources: Vec<Box<dyn Source>>) -> Self {
        let inlet = |source| Inlet { source, pause: None, backoff: MIN_BACKOFF };
        Self(sources.into_iter().map(inlet).collect())
    }

    pub(super) fn has_ended(&self) -> bool {
        self.0.is_empty()
    }

    /// Gives `None` when a source ends.
    pub(super) fn poll_next(
        &mut self,
        cx: &mut Context<'_>,
        admission: &Arc<Admission>,
    ) -> Poll<io::Result<Option<Newcomer>>> {
        for _ in 0..self.0.len() {
            self.0.rotate_left(1);
            let Some(inlet) = self.0.back_mut() else { break };
            if inlet.pause.as_mut().is_some_and(|pause| !pause.has_passed(cx)) {
                continue;
            }
            inlet.pause = None;
            let next = inlet.source.poll_transport(cx).map_ok(|next| {
                next.map(|(io, peer)| Newcomer::new(Arc::clone(admission), io, peer))
            });
            match &next {
                Poll::Pending => continue,
                Poll::Ready(Ok(Some(_))) => inlet.backoff = MIN_BACKOFF,
                Poll::Ready(Ok(None)) => drop(self.0.pop_back()),
                Poll::Ready(Err(_)) => {}
            }
            return next;
        }
        Poll::Pending
    }

    /// Pauses the source that has just given `error`, unless that concerns one client alone.
    pub(super) fn back_off(&mut self, error: &io::Error) {
        // That client left while it was queued, so the next can be accepted at once.
        if matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset) {
            return;
        }
        if let Some(inlet) = self.0.back_mut() {
            inlet.pause = Some(Deadline::new(Some(inlet.backoff)));
            inlet.backoff = MAX_BACKOFF.min(inlet.backoff * 2);
        }
    }
}
