//! The server's side of post-handshake authentication. It asks once on each connection.

use std::task::{Context, Poll, Waker};

use crate::auth::{
    Authenticated, Expectation, Presented, Proven, check_finished, request_certificate,
};
use crate::config::{ServerConfig, Trust};
use crate::crypto::random;
use crate::error::{Error, Result, UsageError, Violation};
use crate::hook::{Answer, BoxFuture};
use crate::keys::{ApplicationSecret, Receiving, Transcript};
use crate::pki::CredentialKind;
use crate::session::Binding;
use crate::time::Timestamp;
use crate::traffic::shared::{Shared, Signals};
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

    pub(super) fn request(&mut self, shared: &Shared) -> Result<()> {
        self.is_backlogged = false;
        // Those who still wait register again, so a silent client cannot pile up those who gave up.
        self.waiters.drain(..).for_each(Waker::wake);
        if let Stage::Idle = self.stage {
            // The roots of now, not of the handshake: a certificate may have been revoked since.
            let trust: Trust =
                self.config.settings.trust().ok_or(UsageError::ClientAuthNotConfigured)?;
            self.binding = self.config.binding(shared.info.0.server_name.as_ref(), Some(&trust));
            let context = random::<16>()?;
            let expectation = request_certificate(
                &self.config,
                trust,
                self.kind,
                &context,
                &mut self.transcript,
                &mut self.unsent,
            )?;
            self.stage = Stage::WaitCertificate(expectation);
            shared.raise(Signals::AUTH_MESSAGES | Signals::AUTHENTICATING);
        }
        Ok(())
    }

    pub(super) fn poll_outcome(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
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

    /// Takes the next message of the answer, and says whether more of it must follow.
    pub(in crate::traffic) fn receive(
        &mut self,
        message: &Message<'_>,
        secret: &ApplicationSecret<Receiving>,
        shared: &Shared,
    ) -> Result<bool> {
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
                    None => self.conclude(shared, Ok(())),
                    Some(Answer::Now(verdict)) => self.admit(verdict?, shared),
                    Some(Answer::Later(verdict)) => self.stage = Stage::Verifying(verdict),
                }
                return Ok(false);
            }
            other => {
                self.stage = other;
                return Err(Violation::UnexpectedMessage.into());
            }
        };
        Ok(true)
    }

    pub(super) fn poll_verifier(&mut self, shared: &Shared, cx: &mut Context<'_>) -> Result<()> {
        if let Stage::Verifying(verdict) = &mut self.stage
            && let Poll::Ready(verdict) = verdict.as_mut().poll(cx)
        {
            self.stage = Stage::Failing;
            self.admit(verdict?, shared);
        }
        Ok(())
    }

    /// The answer is used up with the verifier, so the client stays unknown for good.
    pub(super) fn cancel_verifier(&mut self, shared: &Shared) {
        if let Stage::Verifying(_) = self.stage {
            self.conclude(shared, Err(Error::TimedOut));
        }
    }

    /// The I/O layer can hold no more of the data that comes before the answer.
    pub(in crate::traffic) fn report_backlog(&mut self) {
        if !matches!(self.stage, Stage::Verifying(_)) {
            self.is_backlogged = true;
            self.waiters.drain(..).for_each(Waker::wake);
        }
    }

    /// The peer will send no more, but a whole answer may still be with the verifier.
    pub(in crate::traffic) fn input_ended(&mut self, shared: &Shared) {
        if !matches!(self.stage, Stage::Verifying(_)) {
            self.conclude(shared, Err(UsageError::Closed.into()));
        }
    }

    /// We will send no more, but a request that has gone out may still be answered.
    pub(in crate::traffic) fn output_ended(&mut self, shared: &Shared) {
        if matches!(self.stage, Stage::Idle) || !self.unsent.is_empty() {
            self.conclude(shared, Err(UsageError::Closed.into()));
        }
    }

    fn admit(&mut self, client: Authenticated, shared: &Shared) {
        let (peer, trusted_until) = client.into_parts();
        shared.info.0.peer.get_or_init(|| peer);
        self.ticket_terms = Some((self.binding, trusted_until));
        // A batch that still waits for the first write will carry the identity.
        if !self.config.options.hold_tickets || shared.sent.bytes.get() > 0 {
            shared.raise(Signals::TICKETS);
        }
        self.conclude(shared, Ok(()));
    }

    pub(super) fn conclude(&mut self, shared: &Shared, outcome: Result<()>) {
        if !matches!(self.stage, Stage::Concluded(_)) {
            self.stage = Stage::Concluded(outcome);
        }
        shared.take(Signals::AUTHENTICATING);
        self.waiters.drain(..).for_each(Waker::wake);
    }
}
