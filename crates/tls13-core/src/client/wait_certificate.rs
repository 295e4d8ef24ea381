//! WAIT_CERT_CR, WAIT_CERT and WAIT_CV: the server's request and its proof (sections 4.3.2 to 4.4.3).

use super::Negotiation;
use super::wait_finished::WaitFinished;
use crate::auth::{Expectation, Presentation, Presented};
use crate::error::{Result, Violation};
use crate::handshake::{Channel, State, Step};
use crate::wire::{CertificateRequest, HandshakeType, Message};

pub(super) struct WaitCertificate {
    pub(super) negotiation: Box<Negotiation>,
    pub(super) expectation: Expectation,
}

impl State for WaitCertificate {
    fn handle(mut self: Box<Self>, message: &Message<'_>, _: &mut Channel) -> Result<Step> {
        let Negotiation { client, transcript, our_kind, presentation, .. } = &mut *self.negotiation;
        if message.kind == HandshakeType::CERTIFICATE_REQUEST && presentation.is_none() {
            let request = CertificateRequest::parse(message.expect(message.kind)?)?;
            Violation::WrongRequestContext.unless(request.context.is_empty())?;
            transcript.add(message.bytes);
            *presentation = Some(Presentation::of_client(
                &client.config.settings,
                &client.identities,
                *our_kind,
                &request,
            ));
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
