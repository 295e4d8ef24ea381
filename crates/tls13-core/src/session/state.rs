//! What both ends remember about a ticket, and its stored form.

use std::sync::Arc;

use super::EarlyTerms;
use super::envelope::OVERHEAD;
use crate::crypto::{CipherSuite, Secret, SecretVec, SignatureScheme};
use crate::error::Result;
use crate::error::Violation::Malformed;
use crate::info::Peer;
use crate::pki::{CredentialKind, PeerCertificates};
use crate::record::{RecordLimit, alpn_slack, ech_padded_len};
use crate::time::Timestamp;
use crate::wire::{Parsed, Reader, Writer};

pub(crate) struct Session {
    pub(crate) psk: Secret,
    pub(crate) issued: Timestamp,
    pub(crate) expires: Timestamp,
    /// The full handshake vouches for the peer until this time, however often the session resumes.
    pub(crate) trusted_until: Timestamp,
    pub(crate) age_add: u32,
    pub(crate) terms: EarlyTerms,
    pub(crate) peer: Option<Peer>,
}

const NO_PEER: u8 = 0;
const X509_PEER: u8 = 1;
const RAW_KEY_PEER: u8 = 2;

impl Session {
    /// Gives an upper bound on the length of the stored form, so that a buffer never grows and
    /// leaves a copy of the key behind.
    pub(crate) fn max_encoded_len(&self) -> usize {
        let peer_len = self.peer.as_ref().map_or(0, |Peer { certificates, .. }| {
            let staples =
                [certificates.ocsp_response(), certificates.signed_certificate_timestamps()];
            certificates
                .entries()
                .chain(staples.into_iter().flatten())
                .map(|part| 3 + part.len())
                .sum()
        });
        128 + self.terms.alpn.as_deref().map_or(0, <[u8]>::len) + peer_len
    }

    /// The plaintext of a ticket or of a stored session.
    pub(crate) fn encode(&self) -> Result<SecretVec> {
        let mut text = SecretVec::new(Vec::with_capacity(self.max_encoded_len()));
        Writer::append(&mut text, |w| self.write(w))?;
        Ok(text)
    }

    /// The plaintext of a ticket under ECH. The plaintext ends in zeros, so that the ticket's
    /// length, which the client's next hello repeats, shows neither the protocol nor the client's
    /// certificate.
    pub(crate) fn encode_padded(&self) -> Result<SecretVec> {
        let (text, slack) = (self.encode()?, alpn_slack(self.terms.alpn.as_deref()));
        let ticket_len = ech_padded_len(OVERHEAD + text.len() + usize::from(slack));
        let mut padded = SecretVec::new(vec![0; ticket_len - OVERHEAD]);
        padded[..text.len()].copy_from_slice(&text);
        Ok(padded)
    }

    /// Writes the stored form, which is part of every version of tickets, stored sessions and saved
    /// sessions.
    pub(crate) fn write(&self, w: &mut Writer<'_>) {
        w.u16(self.terms.suite.code());
        w.vec8(self.psk.expose());
        for time in [self.issued, self.expires, self.trusted_until] {
            w.u64(time.0);
        }
        w.u32(self.age_add);
        w.u32(self.terms.limit);
        w.u16(self.terms.record_limit.size_limit());
        w.vec8(self.terms.alpn.as_deref().unwrap_or_default());
        let Some(Peer { certificates, scheme }) = &self.peer else { return w.u8(NO_PEER) };
        w.u8(match certificates.kind() {
            CredentialKind::X509 => X509_PEER,
            CredentialKind::RawPublicKey => RAW_KEY_PEER,
        });
        w.u16(scheme.code());
        w.nest24(|w| certificates.entries().for_each(|entry| w.vec24(entry)));
        w.vec24(certificates.ocsp_response().unwrap_or_default());
        w.vec24(certificates.signed_certificate_timestamps().unwrap_or_default());
    }

    /// Reads the stored form and any padding. Fails also for a suite or a scheme that this build
    /// lacks.
    pub(crate) fn parse(bytes: &[u8]) -> Parsed<Self> {
        Reader::whole(bytes, |r| {
            let suite = CipherSuite::from_code(r.u16()?).ok_or(Malformed)?;
            let psk = Secret::from_slice(r.vec8()?).ok_or(Malformed)?;
            Malformed.unless(psk.expose().len() == suite.hash().len())?;
            let [issued, expires, trusted_until] = [r.u64()?, r.u64()?, r.u64()?].map(Timestamp);
            let (age_add, limit) = (r.u32()?, r.u32()?);
            let record_limit = RecordLimit::from_size_limit(r.u16()?)?;
            let terms = EarlyTerms {
                limit,
                suite,
                record_limit,
                alpn: non_empty(r.vec8()?).map(Arc::from),
            };
            let peer = read_peer(r)?;
            Malformed.unless(r.rest().iter().all(|&padding| padding == 0))?;
            Ok(Self { psk, issued, expires, trusted_until, age_add, terms, peer })
        })
    }
}

fn read_peer(r: &mut Reader<'_>) -> Parsed<Option<Peer>> {
    let kind = match r.u8()? {
        NO_PEER => return Ok(None),
        X509_PEER => CredentialKind::X509,
        RAW_KEY_PEER => CredentialKind::RawPublicKey,
        _ => return Err(Malformed),
    };
    let scheme = SignatureScheme::from_code(r.u16()?).ok_or(Malformed)?;
    let list = r.non_empty24()?;
    Reader::count(list, Reader::non_empty24)?;
    let entries: Vec<_> = Reader::items(list, Reader::non_empty24).collect();
    let certificates =
        PeerCertificates::new(kind, &entries, non_empty(r.vec24()?), non_empty(r.vec24()?));
    Ok(Some(Peer { certificates, scheme }))
}

fn non_empty(bytes: &[u8]) -> Option<&[u8]> {
    (!bytes.is_empty()).then_some(bytes)
}
