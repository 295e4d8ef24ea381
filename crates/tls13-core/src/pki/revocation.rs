//! Which loaded CRLs a library is shown for each certificate of a path.
//!
//! webpki and AWS-LC each pick one CRL by its issuer's name and pass over the rest. So CRLs are
//! chosen here by the key that signed them, and shown one at a time.

use std::collections::HashSet;

use super::CertificateError;
use super::crl::Crl;
use super::distinguished_name::folded;
use super::error::printable_name;
use super::fields::Fields;
use super::signed::{is_signed_by, is_supported};
use super::verify::Verification;
use crate::crypto::PublicKey;

/// The CRLs that have the key or the name of one certificate's issuer, newest first.
#[derive(Default)]
struct Chosen<'a> {
    /// These have both.
    own: Vec<&'a Crl>,
    /// These have only the key. Some CA software reorders or drops attributes of its own name.
    misnamed: Vec<&'a Crl>,
    /// These have only the name.
    foreign: Vec<&'a Crl>,
}

impl Verification<'_> {
    /// Checks a path that is otherwise valid, leaf first, and limits sessions to the life of its
    /// certificates and CRLs. `apply` has the library judge the certificate at a position by a CRL,
    /// as [`RevocationList::check`](super::RevocationList::check) describes.
    pub(super) fn check_revocation(
        &self,
        below_root: &[&Fields<'_>],
        root_key: &[u8],
        apply: impl Fn(usize, &Crl) -> Result<bool, String>,
    ) -> Result<(), CertificateError> {
        if self.all.crls().next().is_some() {
            let mut keys = self.check_anchor(root_key)?;
            let (mut needs_crl, mut links) = (false, Vec::new());
            for (position, certificate) in below_root.iter().enumerate().rev() {
                needs_crl |= keys.iter().any(|key| self.needs_crls_below(key));
                let chosen = self.choose(certificate, &keys);
                // A library consults one CRL for a certificate, but another may list it.
                let mut signed = chosen.own.iter().chain(&chosen.misnamed);
                signed.try_for_each(|crl| self.check_absent(certificate, crl))?;
                links.push((position, chosen, needs_crl));
                // An authority that has certified its own new key may sign CRLs with either.
                if folded(certificate.subject) != folded(certificate.issuer) {
                    keys.clear();
                }
                keys.push(certificate.spki);
            }
            for (position, chosen, needs_crl) in links {
                let apply = |crl: &Crl| apply(position, crl);
                self.check_covered(below_root[position], &chosen, needs_crl, apply)?;
            }
        }
        below_root.iter().for_each(|c| self.request.limit_sessions(c.not_after.into()));
        Ok(())
    }

    /// A bundle often holds intermediates, at which a path then ends. Neither the one with `key`
    /// nor any above it among the roots may be revoked, up to a key that is self-signed there.
    /// Returns `key` and the earlier keys with which that authority certified it.
    fn check_anchor<'k>(&'k self, key: &'k [u8]) -> Result<Vec<&'k [u8]>, CertificateError> {
        let is_signed = |it: &Fields<'_>, key: &[u8]| {
            is_supported(&it.tbs.signature)
                && self.signatures.check([it.der, key], || is_signed_by(it.der, key))
        };
        // A signature that cannot be checked continues the search, and exempts nothing.
        let may_be_signed =
            |it: &Fields<'_>, key: &[u8]| !is_supported(&it.tbs.signature) || is_signed(it, key);
        let mut own_keys = vec![key];
        let (mut keys, mut seen) = (vec![key], HashSet::from([key]));
        while let Some(key) = keys.pop() {
            let holders = self.all.roots().filter(|root| root.spki == key);
            let holders: Vec<_> = holders.filter_map(|root| root.certificate.fields()).collect();
            // An authority also certifies its new key under its own name, with its old key. Telling
            // that from a root costs a signature, so it is done only where it matters.
            let is_root = || holders.iter().any(|it| it.is_self_issued() && is_signed(it, key));
            for holder in &holders {
                self.check_not_listed(holder)
                    .or_else(|error| is_root().then_some(()).ok_or(error))?;
                let name = (!holder.is_self_issued()).then(|| folded(holder.issuer));
                let issuers = self.all.roots().filter(|root| {
                    let is_named = root.subject == holder.issuer
                        || name.as_ref().is_some_and(|name| folded(&root.subject) == *name);
                    is_named && root.spki != key && !is_root() && may_be_signed(holder, &root.spki)
                });
                for issuer in issuers.map(|root| &root.spki[..]) {
                    let is_earlier_key = own_keys.contains(&key)
                        && folded(holder.subject) == folded(holder.issuer)
                        && is_signed(holder, issuer);
                    if is_earlier_key && !own_keys.contains(&issuer) {
                        own_keys.push(issuer);
                    }
                    if seen.insert(issuer) {
                        keys.push(issuer);
                    }
                }
            }
        }
        Ok(own_keys)
    }

    /// Checks a certificate that is trusted outright. Its issuer's key may be unknown, so a list
    /// counts by its issuer's name or key identifier alone.
    pub(super) fn check_not_listed(&self, trusted: &Fields<'_>) -> Result<(), CertificateError> {
        let mut crls = self.all.crls().filter(|crl| {
            crl.shares_key_id(trusted) == Some(true) || crl.folded_issuer == folded(trusted.issuer)
        });
        crls.try_for_each(|crl| self.check_absent(trusted, crl))
    }

    /// Every store counts, so that laxer roots cannot excuse an authority which they hold too.
    fn needs_crls_below(&self, key: &[u8]) -> bool {
        let mut strict = self.all.stores.iter().filter(|s| s.expects_crls && !s.allow_missing_crls);
        strict.any(|store| store.roots.iter().any(|root| root.spki == key))
    }

    /// `keys` are those that the certificate's issuer has on the path.
    fn choose(&self, certificate: &Fields<'_>, keys: &[&[u8]]) -> Chosen<'_> {
        let name = folded(certificate.issuer);
        let is_any_named = self.all.crls().any(|crl| crl.folded_issuer == name);
        // A signature is costly, so a list under another name needs some sign of being the issuer's.
        let may_be_misnamed = |crl: &Crl| {
            crl.root_key.is_none()
                && (crl.shares_key_id(certificate).unwrap_or(!is_any_named)
                    || self.lists(crl, certificate) != Ok(false))
        };
        // Some issuers have hundreds of lists, of which a certificate names one.
        let is_irrelevant = |crl: &Crl| {
            crl.is_for_other_points(certificate) && self.lists(crl, certificate) == Ok(false)
        };
        let is_candidate =
            |crl: &&Crl| (crl.folded_issuer == name || may_be_misnamed(crl)) && !is_irrelevant(crl);
        let mut crls: Vec<_> = self.all.crls().filter(is_candidate).collect();
        crls.sort_by(|a, b| b.edition.cmp(&a.edition));

        let (mut chosen, mut scopes) = (Chosen::default(), HashSet::new());
        for crl in crls {
            let signer = keys.iter().position(|key| self.has_signed(key, crl));
            match (signer, crl.folded_issuer == name) {
                (Some(key), _) if scopes.contains(&(key, &crl.part)) => {}
                (Some(key), true) => {
                    scopes.insert((key, &crl.part));
                    chosen.own.push(crl);
                }
                (Some(_), false) => chosen.misnamed.push(crl),
                (None, true) => chosen.foreign.push(crl),
                (None, false) => {}
            }
        }
        chosen
    }

    /// Has the library apply the newest CRL that it takes to cover the certificate, and accounts
    /// for those that it cannot be shown.
    fn check_covered(
        &self,
        certificate: &Fields<'_>,
        Chosen { own, misnamed, foreign }: &Chosen<'_>,
        needs_crl: bool,
        apply: impl Fn(&Crl) -> Result<bool, String>,
    ) -> Result<(), CertificateError> {
        let issuer = || printable_name(certificate.issuer);
        let covering = own.iter().map(|crl| (crl, apply(crl))).find(|(_, it)| *it != Ok(false));
        let is_for_webpki = self.store.validator.is_none();
        if covering.is_none() && own.iter().any(|crl| crl.has_unmatchable_point(is_for_webpki)) {
            let cause = "the validator cannot match its distribution point; name that by a URI";
            return Err(invalid(certificate, cause));
        }

        // A foreign CRL is harmless if it is plainly a namesake's, as after a key rollover. A
        // namesake may reuse serial numbers, but only the issuer's own list can show that it did.
        // webpki lets any part cover a certificate that names none, which shows nothing.
        let covering_crl = covering.as_ref().map(|(crl, _)| crl);
        let is_cleared = covering_crl
            .is_some_and(|crl| crl.part.is_none() || certificate.crl_points().is_some());
        let is_harmless = |crl: &&Crl| {
            let has_other_id = covering.is_some() && own.iter().all(|own| own.key_id != crl.key_id);
            (crl.root_key.is_some() || has_other_id)
                && (is_cleared || self.lists(crl, certificate) == Ok(false))
        };
        if !foreign.iter().all(is_harmless) {
            let cause = "it was not signed by the issuer's key; load that issuer's own CRL";
            return Err(invalid(certificate, cause));
        }
        match (covering, misnamed.first()) {
            (Some((crl, Ok(_))), _) => self.request.limit_sessions(crl.next_update.into()),
            (_, Some(crl)) => return Err(invalid(certificate, &other_name(crl, certificate))),
            (Some((crl, Err(_))), _) if crl.next_update <= self.request.now => {
                let (subject, next_update) =
                    (printable_name(certificate.subject), crl.next_update.into());
                return Err(CertificateError::ExpiredCrl {
                    subject,
                    issuer: issuer(),
                    next_update,
                });
            }
            (Some((_, Err(cause))), _) => return Err(invalid(certificate, &cause)),
            (None, None) if needs_crl => {
                return Err(CertificateError::MissingCrl { issuer: issuer() });
            }
            (None, None) => {}
        }
        Ok(())
    }

    fn check_absent(&self, certificate: &Fields<'_>, crl: &Crl) -> Result<(), CertificateError> {
        match self.lists(crl, certificate).map_err(|cause| invalid(certificate, cause))? {
            true => Err(CertificateError::Revoked { subject: printable_name(certificate.subject) }),
            false => Ok(()),
        }
    }

    /// Has the library look up the certificate's serial number, whoever issued the list.
    fn lists<'c>(&self, crl: &'c Crl, certificate: &Fields<'_>) -> Result<bool, &'c str> {
        let serial = certificate.tbs.raw_serial();
        Ok(match &self.store.validator {
            Some(validator) => crl.read_by(&**validator)?.lists(serial),
            None => !matches!(crl.read_by_webpki()?.find_serial(serial), Ok(None)),
        })
    }

    fn has_signed(&self, key: &[u8], crl: &Crl) -> bool {
        match &crl.root_key {
            Some(signer) => (PublicKey::parse(signer).ok().zip(PublicKey::parse(key).ok()))
                .is_some_and(|(signer, key)| signer.is_same_as(key)),
            None => self.signatures.check([&crl.sha256, key], || is_signed_by(&crl.der, key)),
        }
    }
}

fn other_name(crl: &Crl, certificate: &Fields<'_>) -> String {
    let (given, due) = (printable_name(&crl.issuer), printable_name(certificate.issuer));
    format!(
        "it is signed by its issuer's key, but names \"{given}\" in place of \"{due}\"; have it reissued"
    )
}

fn invalid(certificate: &Fields<'_>, cause: &str) -> CertificateError {
    let detail = format!("for \"{}\", {cause}", printable_name(certificate.subject));
    CertificateError::InvalidCrl { detail }
}
