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
            let mut keys = vec![IssuerKey { spki: root_key, may_sign_crls: true }];
            let mut needs_crl = false;
            for certificate in below_root.iter().rev() {
                needs_crl |= keys.iter().any(|key| self.needs_crls_below(key.spki));
                self.check_status(certificate, &keys, needs_crl)?;
                // An authority that has certified its own new key may sign CRLs with either.
                if folded(certificate.subject) != folded(certificate.issuer) {
                    keys.clear();
                }
                let may_sign_crls = certificate.allows(CRL_SIGN);
                keys.push(IssuerKey { spki: certificate.spki, may_sign_crls });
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

    /// `keys` are those that the certificate's issuer has on the path.
    fn check_status(
        &self,
        certificate: &Fields<'_>,
        keys: &[IssuerKey<'_>],
        needs_crl: bool,
    ) -> Result<(), CertificateError> {
        let (subject, issuer) =
            (|| printable_name(certificate.subject), || printable_name(certificate.issuer));
        let invalid = |cause: &str| {
            Err(CertificateError::InvalidCrl { detail: format!("for \"{}\", {cause}", subject()) })
        };
        let name = folded(certificate.issuer);
        let lists = |crl: &&Crl| crl.has_serial_of(certificate);

        // A CRL can have the issuer's key, its name, or both.
        let (mut own, mut misnamed, mut foreign) = (Vec::new(), Vec::new(), Vec::new());
        for crl in self.all.crls() {
            let is_named = crl.folded_issuer == name;
            if is_named || crl.shares_key_id(certificate).unwrap_or_else(|| lists(&crl)) {
                match keys.iter().find(|key| self.has_signed(key.spki, crl)) {
                    Some(key) if !key.may_sign_crls => {
                        return invalid("its issuer's Key Usage lacks cRLSign");
                    }
                    Some(_) if is_named => own.push(crl),
                    Some(_) => misnamed.push(crl),
                    None if is_named => foreign.push(crl),
                    None => {}
                }
            }
        }
        own.sort_by(|a, b| b.edition.cmp(&a.edition));
        let mut scopes = HashSet::new();
        own.retain(|crl| scopes.insert((&crl.part, &crl.key_id, &crl.root_key)));
        // Some CA software reorders or drops attributes of its own name when it writes a CRL.
        misnamed.retain(|crl| own.first().is_none_or(|newest| crl.edition > newest.edition));
        if own.iter().chain(&misnamed).any(lists) {
            return Err(revoked(certificate));
        }

        // A foreign CRL is harmless if it is plainly a namesake's, as after a key rollover. A
        // namesake may reuse serial numbers, but only the issuer's own list can show that it did.
        let is_namesakes = |crl: &&Crl| {
            crl.root_key.is_some() || !own.is_empty() && own.iter().all(|c| c.key_id != crl.key_id)
        };
        let is_cleared = own.iter().any(|crl| crl.part.covers(certificate));
        if foreign.iter().any(|crl| !is_namesakes(crl) || lists(crl) && !is_cleared) {
            return invalid("it was not signed by the issuer's key; load that issuer's own CRL");
        }
        let has_expired = |crl: &&Crl| crl.next_update <= self.request.now;
        if let Some(crl) = misnamed.first().filter(|_| own.iter().all(has_expired)) {
            return invalid(&format!(
                "it is signed by its issuer's key, but names \"{}\" in place of \"{}\"; have it \
                 reissued",
                printable_name(&crl.issuer),
                issuer()
            ));
        }

        // The web's rules let a CRL at any URI cover a certificate that names no distribution point.
        let takes_any_uri =
            self.store.validator.is_none() && certificate.distribution_points().is_none();
        let covers = |crl: &&Crl| {
            crl.part.covers(certificate) || takes_any_uri && crl.part.could_cover(certificate)
        };
        match own.iter().copied().find(covers) {
            None if needs_crl => Err(CertificateError::MissingCrl { issuer: issuer() }),
            None => Ok(()),
            Some(crl) if has_expired(&crl) => Err(CertificateError::ExpiredCrl {
                subject: subject(),
                issuer: issuer(),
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
            None => self.signatures.check([&crl.sha256, key], || crl.signed.is_signed_by(key)),
        }
    }
}

struct IssuerKey<'a> {
    spki: &'a [u8],
    may_sign_crls: bool,
}

fn revoked(certificate: &Fields<'_>) -> CertificateError {
    CertificateError::Revoked { subject: printable_name(certificate.subject) }
}
