//! The client's side of post-handshake authentication.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::auth::{Presentation, write_finished};
use crate::error::{Result, Violation};
use crate::hook::Answer;
use crate::keys::{ApplicationSecret, Sending, Transcript};
use crate::limits::MAX_UNSENT_ANSWERS;
use crate::pki::{CredentialKind, Identity};
use crate::traffic::shared::{Shared, Signals};
use crate::wire::{CertificateRequest, Message};

pub(crate) struct Responder {
    /// Those of the handshake, to which this connection's tickets are bound.
    identities: Arc<Vec<Identity>>,
    kind: CredentialKind,
    /// It runs to our Finished. Each request extends a copy.
    transcript: Transcript,
    /// Each lacks its Finished, whose key depends on when it is sent.
    unsent: VecDeque<(Transcript, Answer<Result<Vec<u8>>>)>,
}

impl Responder {
    pub(crate) fn new(
        identities: Arc<Vec<Identity>>,
        kind: CredentialKind,
        transcript: Transcript,
    ) -> Self {
        Self { identities, kind, transcript, unsent: VecDeque::new() }
    }

    pub(in crate::traffic) fn receive(
        &mut self,
        message: &Message<'_>,
        shared: &Shared,
    ) -> Result<()> {
        let request = CertificateRequest::parse(message.expect(message.kind)?)?;
        Violation::TooManyCertificateRequests.unless(self.unsent.len() < MAX_UNSENT_ANSWERS)?;
        let mut transcript = self.transcript.clone();
        transcript.add(message.bytes);
        let presentation =
            Presentation::of_client(&shared.settings, &self.identities, self.kind, &request);
        let proof = presentation.messages(&shared.settings, &transcript);
        shared.raise(match proof {
            Answer::Now(_) => Signals::AUTH_MESSAGES,
            Answer::Later(_) => Signals::AUTHENTICATING,
        });
        self.unsent.push_back((transcript, proof));
        Ok(())
    }

    pub(super) fn poll_signer(&mut self, shared: &Shared, cx: &mut Context<'_>) {
        let mut is_signing = false;
        for (_, proof) in &mut self.unsent {
            let Answer::Later(signing) = proof else { continue };
            match signing.as_mut().poll(cx) {
                Poll::Pending => is_signing = true,
                Poll::Ready(signed) => {
                    *proof = Answer::Now(signed);
                    shared.raise(Signals::AUTH_MESSAGES);
                }
            }
        }
        if !is_signing {
            shared.take(Signals::AUTHENTICATING);
        }
    }

    /// Appends the answers that are ready, in the order of their requests.
    pub(in crate::traffic) fn take_answers(
        &mut self,
        secret: &ApplicationSecret<Sending>,
        messages: &mut Vec<u8>,
    ) -> Result<()> {
        while let Some((mut transcript, Answer::Now(proof))) =
            self.unsent.pop_front_if(|(_, proof)| matches!(proof, Answer::Now(_)))
        {
            let proof = proof?;
            transcript.add(&proof);
            messages.extend_from_slice(&proof);
            write_finished(&secret.finished_key()?, &mut transcript, messages)?;
        }
        Ok(())
    }
}
