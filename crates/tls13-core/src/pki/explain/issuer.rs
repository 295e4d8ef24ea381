//! Why no issuer was found, or why its key was not used.

use x509_parser::x509::X509Version;

use super::{FULL_X509_OR_PIN, Refused, features, invalid, subject_of_root, unsupported};
use crate::crypto::der;
use crate::pki::CertificateError;
use crate::pki::distinguished_name::folded;
use crate::pki::error::printable_name;
use crate::pki::fields::Fields;
use crate::pki::signed::check_issuer_key;

impl Refused<'_> {
    /// webpki sees no issuer where there is one that it cannot parse, or whose name it cannot match.
    pub(super) fn why_no_path(&self) -> CertificateError {
        // A self-signed certificate is of use only as a root, which webpki need not parse.
        let issued = self.path.iter().filter(|certificate| !certificate.is_self_issued());
        self.intermediate_before_version_3()
            .or_else(|| issued.chain(self.rollovers()).find_map(features::unsupported))
            .or_else(|| self.trusted_leaf_as_issuer())
            .or_else(|| self.issuer_in_other_encoding())
            .unwrap_or_else(|| self.unknown_issuer())
    }

    /// No verifier takes one, so it outranks any fault for which tls13-x509 would be advised.
    fn intermediate_before_version_3(&self) -> Option<CertificateError> {
        let issuers = self.path[1..].iter().take_while(|issuer| !self.store.is_root(issuer));
        let issued = issuers.filter(|issuer| !issuer.is_self_issued());
        let old = issued.chain(self.rollovers()).find(|c| c.tbs.version != X509Version::V3)?;
        Some(unsupported(format!(
            "the intermediate \"{}\" is X.509 version {}, which cannot mark it as a CA; reissue it, \
             add it to the roots, or pin the leaf with `Roots::pinned`",
            printable_name(old.subject),
            u64::from(old.tbs.version.0) + 1
        )))
    }

    /// The self-issued certificates that link an authority's new key to its old one.
    fn rollovers(&self) -> impl Iterator<Item = &Fields<'_>> {
        let pairs = self.path.windows(2);
        let pairs = pairs.filter(|pair| pair[0].is_self_issued() && pair[0].spki != pair[1].spki);
        pairs.map(|pair| &pair[0])
    }

    /// If the path through a rollover fails, webpki reports the wrong signature of the path around it.
    pub(super) fn key_rollover(&self) -> Option<CertificateError> {
        let subject = printable_name(self.rollovers().next()?.subject);
        let old = self.intermediate_before_version_3();
        Some(old.or_else(|| self.rollovers().find_map(features::unsupported)).unwrap_or_else(|| {
            invalid(format!(
                "either a signature is wrong, or \"{subject}\" changed its key through a self-issued \
                 certificate, which this verifier counts against path lengths and name constraints; \
                 in that case, {FULL_X509_OR_PIN}"
            ))
        }))
    }

    fn unknown_issuer(&self) -> CertificateError {
        let leaf = self.leaf();
        if self.store.is_root(leaf) {
            return CertificateError::RootAsLeaf { subject: printable_name(leaf.subject) };
        }
        let issuer = printable_name(self.top().issuer);
        CertificateError::UnknownIssuer { issuer, self_signed: leaf.is_self_issued() }
    }

    fn trusted_leaf_as_issuer(&self) -> Option<CertificateError> {
        let leaves = self.store.roots.iter().filter(|root| root.anchor.is_none());
        let mut trusted = leaves.filter_map(|leaf| leaf.certificate.fields());
        let issuer = trusted.find(|trusted| self.path.iter().any(|c| trusted.issued(c)))?;
        Some(invalid(format!(
            "its issuer \"{}\" is among the roots, but is marked CA:FALSE; reissue it as a CA",
            printable_name(issuer.subject)
        )))
    }

    /// RFC 5280 section 7.1 compares names as text, and webpki compares their bytes.
    fn issuer_in_other_encoding(&self) -> Option<CertificateError> {
        let top = self.top();
        let wanted = folded(top.issuer);
        let sent = self.strays.iter().map(|stray| stray.subject.to_vec());
        let mut names = sent.chain(self.store.anchors.iter().map(subject_of_root));
        names.find(|name| name != top.issuer && folded(name) == wanted)?;
        Some(unsupported(format!(
            "\"{}\" writes its issuer's name \"{}\" in another string type, letter case or spacing \
             than that issuer does, and this verifier compares names byte for byte; \
             {FULL_X509_OR_PIN}",
            printable_name(top.subject),
            printable_name(top.issuer)
        )))
    }

    /// webpki reports an issuer's key that it will not use as if the signature were wrong.
    pub(super) fn unusable_issuer_key(&self) -> Option<CertificateError> {
        let sent = self.path[1..].iter().map(|c| (c.subject.to_vec(), c.spki.to_vec()));
        let roots = self.roots().map(|root| {
            (subject_of_root(root), der::encode(der::SEQUENCE, &[&root.subject_public_key_info]))
        });
        sent.chain(roots).find_map(|(subject, spki)| check_issuer_key(&subject, &spki).err())
    }
}
