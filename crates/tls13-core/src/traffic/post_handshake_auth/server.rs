//! The server's side of post-handshake authentication. A server asks once on each connection.

use std::task::{Context, Poll, Waker, ready};

use crate::auth::{
    Authenticated, Expectation, Presented, Proven, check_finished, request_certificate,
};
use crate::config::{PeerPolicy, ServerConfig};
use crate::error::{Result, UsageError, Violation};
use crate::hook::{Answer, BoxFuture};
use crate::info::Info;
use crate::keys::{ApplicationSecret, Receiving, Transcript};
use crate::pki::CredentialKind;
use crate::session::Binding;
use crate::time::Timestamp;
use crate::traffic::signals::{Signal, Signals};
use crate::wire::Message;

pub(crate) struct ServerSide {
    config: ServerConfig,
    kind: CredentialKind,
    transcript: Transcript,
    stage: Stage,
    /// The request, until the sender takes it.
    pub(in crate::traffic) unsent: Vec<u8>,
    /// What new tickets are bound to, and how long they may vouch for the client.
    pub(in crate::traffic) ticket_terms: Option<(Binding, Timestamp)>,
    binding: Binding,
    is_backlogged: bool,
    waiters: Vec<Waker>,
}

/// Whether more of a client's answer must come before any other message.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::traffic) enum AnswerProgress {
    Whole,
    Partial,
}

enum Stage {
    Idle,
    WaitCertificate(Expectation),
    WaitCertificateVerify(Presented),
    WaitFinished(Option<Proven>),
    Verifying(BoxFuture<Result<Authenticated>>),
    /// A step has failed, and the connection's failure is about to conclude this.
    Failing,
    Concluded(Result<()>),
}

impl ServerSide {
    /// `transcript` runs to the client's Finished.
    pub(crate) fn new(config: ServerConfig, kind: CredentialKind, transcript: Transcript) -> Self {
        let (unsent, ticket_terms, binding, is_backlogged, waiters) = Default::default();
        Self {
            config,
            kind,
            transcript,
            stage: Stage::Idle,
            unsent,
            ticket_terms,
            binding,
            is_backlogged,
            waiters,
        }
    }

    pub(super) fn request(&mut self, info: &Info, signals: &Signals) -> Result<()> {
        self.is_backlogged = false;
        // Those who still wait register again, so a silent client cannot pile up those who gave up.
        self.waiters.drain(..).for_each(Waker::wake);
        if let Stage::Idle = self.stage {
            // The roots are read afresh, as a certificate may have been revoked since the handshake.
            let trust: PeerPolicy =
                self.config.settings.trust().ok_or(UsageError::ClientAuthNotConfigured)?;
            self.binding = self.config.binding(info.0.server_name.as_ref(), Some(&trust));
            let context = self.config.settings.provider.random::<16>()?;
            let expectation = request_certificate(
                &self.config,
                trust,
                self.kind,
                &context,
                &mut self.transcript,
                &mut self.unsent,
            )?;
            self.stage = Stage::WaitCertificate(expectation);
            signals.raise(Signal::AUTH_MESSAGES | Signal::AUTHENTICATING);
        }
        Ok(())
    }

    pub(in crate::traffic) fn poll_outcome(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        match &self.stage {
            Stage::Idle => Poll::Ready(Err(UsageError::WrongStage.into())),
            Stage::Concluded(outcome) => Poll::Ready(outcome.clone()),
            _ if self.is_backlogged => Poll::Ready(Err(UsageError::ClientAuthBehindData.into())),
            _ => {
                if !self.waiters.iter().any(|waiter| waiter.will_wake(cx.waker())) {
                    self.waiters.push(cx.waker().clone());
                }
                Poll::Pending
            }
        }
    }

    /// Takes the next message of the answer.
    pub(in crate::traffic) fn receive(
        &mut self,
        message: &Message<'_>,
        secret: &ApplicationSecret<Receiving>,
        info: &Info,
        signals: &Signals,
    ) -> Result<AnswerProgress> {
        self.stage = match std::mem::replace(&mut self.stage, Stage::Failing) {
            Stage::WaitCertificate(expectation) => {
                match expectation.read_certificate(message, &mut self.transcript)? {
                    Some(presented) => Stage::WaitCertificateVerify(presented),
                    None => Stage::WaitFinished(None),
                }
            }
            Stage::WaitCertificateVerify(presented) => {
                Stage::WaitFinished(Some(presented.check_signature(message, &mut self.transcript)?))
            }
            Stage::WaitFinished(proven) => {
                check_finished(&secret.finished_key()?, &mut self.transcript, message)?;
                match proven.map(Proven::verify) {
                    None => self.conclude(signals, Ok(())),
                    Some(Answer::Now(verdict)) => self.admit(verdict?, info, signals),
                    Some(Answer::Later(verdict)) => self.stage = Stage::Verifying(verdict),
                }
                return Ok(AnswerProgress::Whole);
            }
            other => {
                self.stage = other;
                return Err(Violation::UnexpectedMessage.into());
            }
        };
        Ok(AnswerProgress::Partial)
    }

    pub(super) fn poll_verifier(
        &mut self,
        info: &Info,
        signals: &Signals,
        cx: &mut Context<'_>,
    ) -> Poll<Result<()>> {
        if let Stage::Verifying(verdict) = &mut self.stage {
            let verdict = ready!(verdict.as_mut().poll(cx));
            self.stage = Stage::Failing;
            self.admit(verdict?, info, signals);
        }
        Poll::Ready(Ok(()))
    }

    /// The I/O layer can hold no more of the data that comes before the answer.
    pub(in crate::traffic) fn report_backlog(&mut self) {
        if !matches!(self.stage, Stage::Verifying(_)) {
            self.is_backlogged = true;
            self.waiters.drain(..).for_each(Waker::wake);
        }
    }

    /// The peer will send no more, but a whole answer may still be with the verifier.
    pub(in crate::traffic) fn input_ended(&mut self, signals: &Signals) {
        if !matches!(self.stage, Stage::Verifying(_)) {
            self.conclude(signals, Err(UsageError::Closed.into()));
        }
    }

    /// We will send no more, but a request that has gone out may still be answered.
    pub(in crate::traffic) fn output_ended(&mut self, signals: &Signals) {
        if matches!(self.stage, Stage::Idle) || !self.unsent.is_empty() {
            self.conclude(signals, Err(UsageError::Closed.into()));
        }
    }

    fn admit(&mut self, client: Authenticated, info: &Info, signals: &Signals) {
        let (peer, trusted_until) = client.into_parts();
        info.0.peer.get_or_init(|| peer);
        self.ticket_terms = Some((self.binding, trusted_until));
        signals.raise(Signal::TICKETS);
        self.conclude(signals, Ok(()));
    }

    pub(super) fn conclude(&mut self, signals: &Signals, outcome: Result<()>) {
        if !matches!(self.stage, Stage::Concluded(_)) {
            self.stage = Stage::Concluded(outcome);
        }
        signals.take(Signal::AUTHENTICATING);
        self.waiters.drain(..).for_each(Waker::wake);
    }
}
