//! Which loaded CRLs speak for a certificate, and what they say.
//!
//! A CRL belongs to the key that signed it. webpki and AWS-LC each pick one CRL by its issuer's
//! name and pass over the rest, so neither is given any.

use std::collections::HashSet;

use super::CertificateError;
use super::crl::Crl;
use super::distinguished_name::folded;
use super::error::printable_name;
use super::fields::{CRL_SIGN, Fields};
use super::verify::Verification;
use crate::crypto::PublicKey;

impl Verification<'_> {
    /// Checks a path that is otherwise valid, leaf first, and limits sessions to the life of its
    /// certificates and CRLs.
    pub(super) fn check_revocation(
        &self,
        below_root: &[&Fields<'_>],
        root_key: &[u8],
    ) -> Result<(), CertificateError> {
        if self.all.crls().next().is_some() {
            // A bundle often holds intermediates, at which a path then ends.
            let roots = self.store.roots.iter().filter(|root| root.spki == root_key);
            let roots: Vec<_> = roots.filter_map(|root| root.certificate.fields()).collect();
            if !roots.iter().any(Fields::is_self_issued) {
                roots.iter().try_for_each(|root| self.check_not_listed(root))?;
            }
            let mut issuer = Issuer { key: root_key, may_sign_crls: true, needs_crl: false };
            for certificate in below_root.iter().rev() {
                issuer.needs_crl |= self.needs_crls_below(issuer.key);
                self.check_status(certificate, &issuer)?;
                (issuer.key, issuer.may_sign_crls) =
                    (certificate.spki, certificate.allows(CRL_SIGN));
            }
        }
        below_root.iter().for_each(|c| self.request.limit_sessions(c.not_after.into()));
        Ok(())
    }

    /// Checks a certificate that is trusted outright. Its issuer's key may be unknown, so a list
    /// counts by its issuer's name or key identifier alone.
    pub(super) fn check_not_listed(
        &self,
        certificate: &Fields<'_>,
    ) -> Result<(), CertificateError> {
        let is_listed = self.all.crls().filter(|crl| crl.has_serial_of(certificate)).any(|crl| {
            crl.shares_key_id(certificate) == Some(true)
                || crl.folded_issuer == folded(certificate.issuer)
        });
        if is_listed { Err(revoked(certificate)) } else { Ok(()) }
    }

    /// Every store counts, so that laxer roots cannot excuse an authority which they hold too.
    fn needs_crls_below(&self, key: &[u8]) -> bool {
        let mut strict = self.all.stores.iter().filter(|s| s.expects_crls && !s.allow_missing_crls);
        strict.any(|store| store.roots.iter().any(|root| root.spki == key))
    }

    fn check_status(
        &self,
        certificate: &Fields<'_>,
        issuer: &Issuer<'_>,
    ) -> Result<(), CertificateError> {
        let name = folded(certificate.issuer);
        let is_named = |crl: &&Crl| crl.folded_issuer == name;
        let lists = |crl: &&Crl| crl.has_serial_of(certificate);
        let candidates = self.all.crls().filter(|crl| {
            is_named(crl) || crl.shares_key_id(certificate).unwrap_or_else(|| lists(crl))
        });
        let (mut own, foreign): (Vec<_>, Vec<_>) =
            candidates.partition(|crl| self.has_signed(issuer.key, crl));
        own.sort_by(|a, b| b.edition.cmp(&a.edition));
        let (mut current, mut misnamed): (Vec<_>, Vec<_>) = own.iter().copied().partition(is_named);
        let mut parts = HashSet::new();
        current.retain(|crl| parts.insert(&crl.part));
        // Some CA software reorders or drops attributes of its own name when it writes a CRL.
        misnamed.retain(|crl| current.first().is_none_or(|newest| crl.edition > newest.edition));
        if current.iter().chain(&misnamed).any(lists) {
            return Err(revoked(certificate));
        }

        let (subject, issuer_name) =
            (|| printable_name(certificate.subject), || printable_name(certificate.issuer));
        let invalid = |cause: &str| {
            Err(CertificateError::InvalidCrl { detail: format!("for \"{}\", {cause}", subject()) })
        };
        // A list under the issuer's name but not its key is harmless only if it is plainly that of
        // a namesake, as after a key rollover.
        let is_suspect = |crl: &&Crl| match (&crl.root_key, &own[..]) {
            (Some(_), own) => own.is_empty() && lists(crl),
            (None, []) => true,
            (None, own) => own.iter().any(|own| own.key_id == crl.key_id),
        };
        if foreign.iter().any(|crl| is_named(crl) && is_suspect(crl)) {
            return invalid("it was not signed by the issuer's key; load that issuer's own CRL");
        }
        if let Some(crl) = misnamed.first()
            && current.iter().all(|crl| crl.next_update <= self.request.now)
        {
            return invalid(&format!(
                "it is signed by its issuer's key, but names \"{}\" in place of \"{}\"; have it \
                 reissued",
                printable_name(&crl.issuer),
                issuer_name()
            ));
        }
        // Validators other than webpki follow RFC 5280 to the letter.
        let is_strict = self.store.validator.is_some();
        match current.iter().find(|crl| crl.part.covers(certificate, is_strict)) {
            None if issuer.needs_crl => Err(CertificateError::MissingCrl { issuer: issuer_name() }),
            None => Ok(()),
            Some(_) if !issuer.may_sign_crls => invalid("its issuer's Key Usage lacks cRLSign"),
            Some(crl) if crl.next_update <= self.request.now => Err(CertificateError::ExpiredCrl {
                subject: subject(),
                issuer: issuer_name(),
                next_update: crl.next_update.into(),
            }),
            Some(crl) => {
                self.request.limit_sessions(crl.next_update.into());
                Ok(())
            }
        }
    }

    fn has_signed(&self, key: &[u8], crl: &Crl) -> bool {
        match &crl.root_key {
            Some(signer) => (PublicKey::parse(signer).ok().zip(PublicKey::parse(key).ok()))
                .is_some_and(|(signer, key)| signer.is_same_as(key)),
            None => self.signatures.check(&[&crl.sha256, key], || crl.signed.is_signed_by(key)),
        }
    }
}

struct Issuer<'a> {
    key: &'a [u8],
    may_sign_crls: bool,
    needs_crl: bool,
}

fn revoked(certificate: &Fields<'_>) -> CertificateError {
    CertificateError::Revoked { subject: printable_name(certificate.subject) }
}
