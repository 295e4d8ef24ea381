//! Whether a name lay outside a constraint, or the constraint could not be judged.
//!
//! webpki judges constraints on DNS names and IP addresses. It reports any other kind that applies
//! to a chain as a violation.

use super::{FULL_X509_OR_PIN, Refused, invalid, subject_of_root, unsupported};
use crate::crypto::der::{self, Der};
use crate::pki::CertificateError;
use crate::pki::error::printable_name;
use crate::pki::fields::elements;

/// The tags of GeneralName (RFC 5280 section 4.2.1.6).
const EMAIL_ADDRESS: u8 = 0x81;
const DNS_NAME: u8 = 0x82;
const DIRECTORY_NAME: u8 = 0xa4;
const URI: u8 = 0x86;
const IP_ADDRESS: u8 = 0x87;

impl Refused<'_> {
    pub(super) fn constraint_failure(&self) -> CertificateError {
        let sent = self.path[1..].iter().filter(|issuer| !issuer.is_self_issued());
        let sent = sent.filter_map(|c| Some((c.subject.to_vec(), c.name_constraints()??)));
        let roots = self
            .roots()
            .filter_map(|root| Some((subject_of_root(root), root.name_constraints.as_deref()?)));
        let constraining: Vec<_> = sent.chain(roots).collect();

        for (issuer, constraints) in &constraining {
            let below = self.path.iter().take_while(|certificate| certificate.subject != issuer);
            let mut is_named = [false; 256];
            // Every certificate has a subject, which is a directory name.
            is_named[usize::from(DIRECTORY_NAME)] = true;
            for name in below.flat_map(|c| elements(c.alt_names.unwrap_or_default())) {
                is_named[usize::from(name[0])] = true;
            }
            let unjudged = constrained_kinds(constraints).find(|&kind| {
                is_named[usize::from(kind)] && ![DNS_NAME, IP_ADDRESS].contains(&kind)
            });
            let (kind, advice) = match unjudged {
                None => continue,
                Some(DIRECTORY_NAME) => ("directory names", FULL_X509_OR_PIN),
                Some(URI) => ("URIs", FULL_X509_OR_PIN),
                Some(EMAIL_ADDRESS) => ("e-mail addresses", FULL_X509_OR_PIN),
                Some(_) => ("a rare kind of name", "pin the leaf with `Roots::pinned`"),
            };
            return unsupported(format!(
                "the issuer \"{}\" has name constraints on {kind}, which this verifier cannot \
                 judge; {advice}",
                printable_name(issuer)
            ));
        }
        let issuers: Vec<_> = constraining.iter().map(|(name, _)| printable_name(name)).collect();
        invalid(format!(
            "a name in the chain of \"{}\" lies outside the name constraints of \"{}\"",
            printable_name(self.leaf().subject),
            issuers.join("\" or \"")
        ))
    }
}

/// The tag of the name in each permitted or excluded subtree (RFC 5280 section 4.2.1.10).
fn constrained_kinds(constraints: &[u8]) -> impl Iterator<Item = u8> {
    let mut lists = Der(constraints);
    let lists = [0, 1].map(|number| lists.take(der::explicit(number)).unwrap_or_default());
    let subtrees = lists.into_iter().flat_map(elements);
    subtrees.filter_map(|subtree| Der::only(der::SEQUENCE, subtree)?.first().copied())
}
