//! The client's side of post-handshake authentication.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::auth::{Presentation, Signature, write_finished};
use crate::config::Settings;
use crate::error::{Result, Violation};
use crate::hook::Answer;
use crate::keys::{ApplicationSecret, Sending, Transcript};
use crate::limits::MAX_UNSENT_ANSWERS;
use crate::pki::{CredentialKind, Identity};
use crate::traffic::signals::{Signal, Signals};
use crate::wire::{CertificateRequest, Message};

pub(crate) struct ClientSide {
    /// These are the handshake's identities, to which this connection's tickets are bound.
    identities: Arc<Vec<Identity>>,
    kind: CredentialKind,
    /// The transcript runs to our Finished. Each request extends a copy.
    transcript: Transcript,
    unsent: VecDeque<Reply>,
}

/// An answer without its Finished, whose key depends on when it is sent.
struct Reply {
    /// The transcript runs to `certificate`.
    transcript: Transcript,
    certificate: Vec<u8>,
    signature: Answer<Result<Signature>>,
}

impl ClientSide {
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
        settings: &Settings,
        signals: &Signals,
    ) -> Result<()> {
        let request = CertificateRequest::parse(message.expect(message.kind)?)?;
        Violation::TooManyCertificateRequests.unless(self.unsent.len() < MAX_UNSENT_ANSWERS)?;
        let mut transcript = self.transcript.clone();
        transcript.add(message.bytes);
        let presentation = Presentation::of_client(settings, &self.identities, self.kind, &request);
        let mut certificate = Vec::new();
        let signature = presentation.present(settings, &mut transcript, &mut certificate)?;
        signals.raise(match signature {
            Answer::Now(_) => Signal::AUTH_MESSAGES,
            Answer::Later(_) => Signal::AUTHENTICATING,
        });
        self.unsent.push_back(Reply { transcript, certificate, signature });
        Ok(())
    }

    pub(super) fn poll_signer(&mut self, signals: &Signals, cx: &mut Context<'_>) {
        let mut is_signing = false;
        for Reply { signature, .. } in &mut self.unsent {
            let Answer::Later(signing) = signature else { continue };
            match signing.as_mut().poll(cx) {
                Poll::Pending => is_signing = true,
                Poll::Ready(signed) => {
                    *signature = Answer::Now(signed);
                    signals.raise(Signal::AUTH_MESSAGES);
                }
            }
        }
        if !is_signing {
            signals.take(Signal::AUTHENTICATING);
        }
    }

    /// Appends the answers that are ready, in the order of their requests.
    pub(in crate::traffic) fn take_answers(
        &mut self,
        secret: &ApplicationSecret<Sending>,
        messages: &mut Vec<u8>,
    ) -> Result<()> {
        while let Some(Reply { mut transcript, certificate, signature: Answer::Now(signature) }) =
            self.unsent.pop_front_if(|reply| matches!(reply.signature, Answer::Now(_)))
        {
            let signature = signature?;
            messages.extend_from_slice(&certificate);
            signature.write(&mut transcript, messages)?;
            write_finished(&secret.finished_key()?, &mut transcript, messages)?;
        }
        Ok(())
    }
}
