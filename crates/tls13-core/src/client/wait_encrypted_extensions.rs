//! WAIT_EE: EncryptedExtensions (section 4.3.1).

use std::sync::Arc;

use super::Negotiation;
use super::wait_certificate::WaitCertificate;
use super::wait_finished::WaitFinished;
use crate::auth::{Expectation, verify_resumed};
use crate::ech::EchConfigList;
use crate::error::{Negotiable, Result, Violation};
use crate::handshake::{Channel, State, Step, WriteLevel};
use crate::info::{EarlyData, EchStatus, HandshakeMode};
use crate::pki::CredentialKind;
use crate::record::RecordLimit;
use crate::wire::{EncryptedExtensions, HandshakeType, Message};

pub(super) struct WaitEncryptedExtensions(pub(super) Box<Negotiation>);

impl State for WaitEncryptedExtensions {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        let mut negotiation = self.0;
        let body = message.expect(HandshakeType::ENCRYPTED_EXTENSIONS)?;
        let answers = EncryptedExtensions::parse(body, negotiation.offered)?;
        negotiation.transcript.add(message.bytes);
        // The key changes first, so that a later alert goes under the key that the server reads.
        if !answers.early_data {
            channel.early_exporter = None;
            if let Some(key) = negotiation.deferred_key.take() {
                channel.write_at(WriteLevel::Handshake(key))?;
            }
        }
        let settings = Arc::clone(&negotiation.client.config.settings);
        if let Some(chosen) = answers.alpn {
            let offered = settings.alpn.iter().find(|protocol| ***protocol == *chosen);
            negotiation.facts.alpn = Some(Arc::clone(offered.ok_or(Violation::AlpnNotOffered)?));
        }
        if answers.early_data {
            negotiation.accept_early_data()?;
        }
        if let Some(list) = answers.retry_configs {
            negotiation.take_retry_configs(list)?;
        }
        negotiation.apply_record_limits(&answers, channel)?;
        negotiation.our_kind =
            chosen_kind(answers.client_certificate_type, negotiation.client.own_kinds())?;
        let kind = chosen_kind(answers.server_certificate_type, settings.accepted_kinds())?;

        if !matches!(negotiation.facts.mode, HandshakeMode::Certificate) {
            let Negotiation { client, facts, .. } = &*negotiation;
            let verdict = verify_resumed(
                &settings,
                client.trust.as_ref(),
                facts.peer.get(),
                Some(&client.name),
            );
            return Step::after(verdict, channel, |limit, _| {
                let limit = limit.inspect_err(|_| negotiation.client.forget_tickets())?;
                negotiation.trusted_until = negotiation.trusted_until.min(limit);
                Step::wait(WaitFinished(negotiation))
            });
        }
        // A server that does not answer sends X.509, which we may have left out.
        if !settings.accepted_kinds().contains(&kind) {
            return Err(Negotiable::CertificateType
                .failed("the server presents X.509, and we accept only raw public keys"));
        }
        let trust = negotiation.client.trust.clone().ok_or_else(|| {
            Negotiable::Psk.failed(
                "the server took none of our pre-shared keys, and we have no `roots` by which to \
                 trust a certificate",
            )
        })?;
        let server_name = Some(negotiation.client.name.clone());
        let expectation = Expectation {
            settings,
            trust,
            server_name,
            ech_rejected: negotiation.facts.ech == EchStatus::Rejected,
            kind,
            context: Box::default(),
            offered: negotiation.offered,
        };
        Step::wait(WaitCertificate { negotiation, expectation })
    }
}

/// Gives the server's choice, which is X.509 if it states none (RFC 7250 section 4.2).
fn chosen_kind(code: Option<u8>, offered: &[CredentialKind]) -> Result<CredentialKind, Violation> {
    let Some(code) = code else { return Ok(CredentialKind::X509) };
    offered
        .iter()
        .copied()
        .find(|kind| kind.code() == code)
        .ok_or(Violation::CertificateTypeNotOffered)
}

impl Negotiation {
    /// The server may accept early data only on the terms that it was sent under (section 4.2.10).
    fn accept_early_data(&mut self) -> Result<(), Violation> {
        let terms = self.early_terms.as_ref().ok_or(Violation::EarlyDataWithoutFirstPsk)?;
        Violation::EarlyDataSuiteChanged.unless(terms.suite == self.facts.suite)?;
        Violation::EarlyDataAlpnChanged.unless(terms.alpn == self.facts.alpn)?;
        self.facts.early_data = EarlyData::Accepted;
        Ok(())
    }

    /// A server may send retry configurations only in answer to an outer hello, and a client that
    /// sent GREASE ignores them (RFC 9849 sections 5 and 6.2.1).
    fn take_retry_configs(&mut self, list: &[u8]) -> Result<(), Violation> {
        match self.facts.ech {
            EchStatus::Rejected => self.retry_configs = EchConfigList::from_bytes(list).ok(),
            EchStatus::Greased => {}
            EchStatus::Accepted | EchStatus::NotOffered => {
                return Err(Violation::UnsolicitedExtension);
            }
        }
        Ok(())
    }

    /// The server may answer only one of the two extensions (RFC 6066 section 4, RFC 8449 section 5).
    fn apply_record_limits(
        &self,
        answers: &EncryptedExtensions<'_>,
        channel: &mut Channel,
    ) -> Result<(), Violation> {
        let config = &self.client.config;
        let (write_limit, read_limit) =
            match (answers.record_size_limit, answers.max_fragment_length) {
                (None, None) => return Ok(()),
                (Some(limit), None) => {
                    (RecordLimit::from_size_limit(limit)?, config.settings.record_limit)
                }
                (None, Some(code)) if Some(code) == config.options.max_fragment_length => {
                    RecordLimit::from_fragment_code(code).map(|limit| (limit, limit))?
                }
                _ => return Err(Violation::InvalidRecordSizeLimit),
            };
        channel.limit_writes(write_limit);
        channel.limit_reads(read_limit);
        Ok(())
    }
}
