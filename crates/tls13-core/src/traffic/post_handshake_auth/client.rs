//! The client's side of post-handshake authentication.

use std::collections::VecDeque;
use std::task::{Context, Poll};

use crate::auth::{ClientReply, IdentityChooser, write_finished};
use crate::certificate_request::CertificateRequest;
use crate::error::{Result, Violation};
use crate::hook::Answer;
use crate::keys::{ApplicationSecret, Sending, Transcript};
use crate::limits::MAX_UNSENT_ANSWERS;
use crate::pki::ServerName;
use crate::traffic::signals::{Signal, Signals};
use crate::wire::Message;

pub(crate) struct ClientSide {
    chooser: IdentityChooser,
    server_name: ServerName,
    /// The transcript runs to our Finished. Each request extends a copy.
    transcript: Transcript,
    /// The answers, each without its Finished, whose key depends on when it is sent.
    unsent: VecDeque<Answer<Result<ClientReply>>>,
    /// Why the last answer had no certificate, though there was an identity.
    pub(super) withheld: Option<Box<str>>,
}

impl ClientSide {
    pub(crate) fn new(
        chooser: IdentityChooser,
        server_name: ServerName,
        transcript: Transcript,
    ) -> Self {
        Self { chooser, server_name, transcript, unsent: VecDeque::new(), withheld: None }
    }

    pub(in crate::traffic) fn receive(
        &mut self,
        message: &Message<'_>,
        signals: &Signals,
    ) -> Result<()> {
        let request = CertificateRequest::parse(message, &self.server_name)?;
        Violation::TooManyCertificateRequests.unless(self.unsent.len() < MAX_UNSENT_ANSWERS)?;
        let mut transcript = self.transcript.clone();
        transcript.add(message.bytes);
        let reply = self.chooser.clone().reply(request, transcript);
        signals.raise(match reply {
            Answer::Now(_) => Signal::AUTH_MESSAGES,
            Answer::Later(_) => Signal::AUTHENTICATING,
        });
        self.unsent.push_back(reply);
        Ok(())
    }

    pub(super) fn poll_hooks(&mut self, signals: &Signals, cx: &mut Context<'_>) -> Poll<()> {
        let mut is_waiting = false;
        for reply in &mut self.unsent {
            let Answer::Later(hooks) = reply else { continue };
            match hooks.as_mut().poll(cx) {
                Poll::Pending => is_waiting = true,
                Poll::Ready(outcome) => {
                    *reply = Answer::Now(outcome);
                    signals.raise(Signal::AUTH_MESSAGES);
                }
            }
        }
        if is_waiting {
            return Poll::Pending;
        }
        signals.take(Signal::AUTHENTICATING);
        Poll::Ready(())
    }

    /// Appends the answers that are ready, in the order of their requests.
    pub(in crate::traffic) fn take_answers(
        &mut self,
        secret: &ApplicationSecret<Sending>,
        messages: &mut Vec<u8>,
    ) -> Result<()> {
        while let Some(Answer::Now(reply)) =
            self.unsent.pop_front_if(|reply| matches!(reply, Answer::Now(_)))
        {
            let mut reply = reply?;
            messages.extend_from_slice(&reply.messages);
            write_finished(&secret.finished_key()?, &mut reply.transcript, messages)?;
            self.withheld = reply.withheld;
        }
        Ok(())
    }
}
