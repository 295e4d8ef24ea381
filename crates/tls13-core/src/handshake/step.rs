//! How a handshake's states follow one another.

use super::Channel;
use crate::error::Result;
use crate::hook::{Answer, Awaited};
use crate::traffic::Established;
use crate::wire::Message;

/// A state of appendix A, waiting for one message.
pub(crate) trait State: Send + Sync {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step>;
}

pub(super) type Continuation = Box<dyn FnOnce(&mut Channel) -> Result<Step> + Send>;

pub(crate) enum Step {
    Wait(Box<dyn State>),
    /// The handshake waits for a hook's answer.
    Pause(Awaited<Continuation>),
    Done(Box<Established>),
}

impl Step {
    pub(crate) fn wait(state: impl State + 'static) -> Result<Self> {
        Ok(Self::Wait(Box::new(state)))
    }

    /// Continues with `next` once `answer` is known. An answer that is ready costs no allocation.
    pub(crate) fn after<T: Send + 'static>(
        answer: Answer<T>,
        channel: &mut Channel,
        next: impl FnOnce(T, &mut Channel) -> Result<Self> + Send + 'static,
    ) -> Result<Self> {
        match answer {
            Answer::Now(value) => next(value, channel),
            Answer::Later(future) => Ok(Self::Pause(Awaited::new(Box::pin(async move {
                let value = future.await;
                Box::new(move |channel: &mut Channel| next(value, channel)) as Continuation
            })))),
        }
    }
}
