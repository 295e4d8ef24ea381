//! WAIT_CERT_CR, WAIT_CERT and WAIT_CV: the server's request and its proof (sections 4.3.2 to 4.4.3).

use super::Negotiation;
use super::wait_finished::WaitFinished;
use crate::auth::{Expectation, Presented};
use crate::certificate_request::CertificateRequest;
use crate::error::{Result, Violation};
use crate::handshake::{Channel, State, Step};
use crate::wire::{HandshakeType, Message};

pub(super) struct WaitCertificate {
    pub(super) negotiation: Box<Negotiation>,
    pub(super) expectation: Expectation,
}

impl State for WaitCertificate {
    fn handle(mut self: Box<Self>, message: &Message<'_>, _: &mut Channel) -> Result<Step> {
        let Negotiation { client, transcript, request, .. } = &mut *self.negotiation;
        if message.kind == HandshakeType::CERTIFICATE_REQUEST && request.is_none() {
            // The request is answered after Finished, so that no hook acts on an unauthenticated
            // request.
            let received = CertificateRequest::parse(message, &client.name)?;
            Violation::WrongRequestContext.unless(received.wire().context.is_empty())?;
            transcript.add(message.bytes);
            *request = Some(received);
            return Ok(Step::Wait(self));
        }
        let presented = self.expectation.read_certificate(message, transcript)?;
        let presented = presented.ok_or(Violation::EmptyServerCertificate)?;
        Step::wait(WaitCertificateVerify { negotiation: self.negotiation, presented })
    }
}

struct WaitCertificateVerify {
    negotiation: Box<Negotiation>,
    presented: Presented,
}

impl State for WaitCertificateVerify {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        let Self { mut negotiation, presented } = *self;
        let proven = presented.check_signature(message, &mut negotiation.transcript)?;
        Step::after(proven.verify(), channel, |verdict, _| {
            let (peer, trusted_until) = verdict?.into_parts();
            (negotiation.facts.peer, negotiation.trusted_until) = (peer.into(), trusted_until);
            Step::wait(WaitFinished(negotiation))
        })
    }
}
