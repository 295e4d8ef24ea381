//! Turning the validator's codes into errors that name the certificate, the cause and the remedy.

use std::sync::Arc;

use aws_lc_sys as sys;

use crate::certificate::Parsed;
use crate::crl::Crl;
use crate::error::{X509Error, X509ErrorKind as Kind};
use crate::ffi::{Failure, Purpose};
use crate::text::{self, date, quoted};

/// A message shows this many of a certificate's names.
const MAX_NAMES: usize = 8;

pub(crate) fn failure(
    failure: &Failure,
    path: &[&Parsed],
    crls: &[Arc<Crl>],
    purpose: Purpose,
    now: i64,
) -> X509Error {
    let (culprit, above) = (path[failure.position], &path[failure.position + 1..]);
    let invalid = |rule: &str| Kind::InvalidChain.because(format!("{culprit} {rule}"));
    let invalid_crl = |cause: &str| {
        Kind::InvalidCrl.because(format!("the CRL of {} cannot be used: {cause}", culprit.issuer()))
    };
    let constraining = || {
        let authorities = above.iter().filter(|authority| authority.name_constraints > 0);
        authorities.map(ToString::to_string).collect::<Vec<_>>().join(" or ")
    };
    match failure.code {
        sys::X509_V_ERR_CERT_HAS_EXPIRED => Kind::Expired.because(format!(
            "{culprit} expired on {} and it is now {}; renew it, or correct this machine's clock",
            date(culprit.not_after),
            date(now)
        )),
        sys::X509_V_ERR_CERT_NOT_YET_VALID => Kind::NotYetValid.because(format!(
            "{culprit} is not valid until {} and it is now {}; check the clocks of this machine and of the issuer",
            date(culprit.not_before),
            date(now)
        )),
        sys::X509_V_ERR_CERT_SIGNATURE_FAILURE => bad_signature(culprit),
        sys::X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT | sys::X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN => {
            Kind::UnknownIssuer.because(format!(
                "{culprit} has its issuer's name and no other key identifier, so it counts as \
                 self-signed; reissue it with another subject, or add it to the roots"
            ))
        }
        sys::X509_V_ERR_INVALID_CA => not_an_authority(culprit),
        sys::X509_V_ERR_INVALID_PURPOSE => wrong_purpose(culprit, purpose),
        sys::X509_V_ERR_UNHANDLED_CRITICAL_EXTENSION => critical_extension(culprit),
        sys::X509_V_ERR_PATH_LENGTH_EXCEEDED => {
            invalid("has more intermediates below it than its path length constraint allows")
        }
        sys::X509_V_ERR_PERMITTED_VIOLATION => {
            invalid(&format!("has a name outside the name constraints of {}", constraining()))
        }
        sys::X509_V_ERR_EXCLUDED_VIOLATION => {
            invalid(&format!("has a name that the name constraints of {} exclude", constraining()))
        }
        sys::X509_V_ERR_UNSUPPORTED_CONSTRAINT_TYPE
        | sys::X509_V_ERR_UNSUPPORTED_CONSTRAINT_SYNTAX
        | sys::X509_V_ERR_UNSUPPORTED_NAME_SYNTAX
        | sys::X509_V_ERR_SUBTREE_MINMAX => Kind::Unsupported.because(format!(
            "{culprit} has a name that cannot be judged by the name constraints of {}: {}",
            constraining(),
            failure.description()
        )),
        sys::X509_V_ERR_NO_EXPLICIT_POLICY => Kind::InvalidChain.because(format!(
            "no acceptable certificate policy holds from the root down to {}, and an authority \
             or `require_policies` demands one",
            path[0]
        )),
        sys::X509_V_ERR_INVALID_POLICY_EXTENSION => invalid("has an invalid policy extension"),
        sys::X509_V_ERR_CERT_REVOKED => revoked(culprit),
        sys::X509_V_ERR_UNABLE_TO_GET_CRL | sys::X509_V_ERR_DIFFERENT_CRL_SCOPE => {
            Kind::MissingCrl.because(format!(
                "no CRL covers {culprit}; load the CRL of {}, or use `X509Verifier::allow_missing_crls`",
                culprit.issuer()
            ))
        }
        sys::X509_V_ERR_CRL_HAS_EXPIRED => {
            let of_issuer = crls.iter().filter(|crl| crl.x509.issuer() == culprit.x509.issuer());
            let expiry = of_issuer.filter_map(|crl| crl.next_update).filter(|&time| time <= now).max();
            Kind::ExpiredCrl.because(format!(
                "the CRL of {} expired on {}; load a current one",
                culprit.issuer(),
                date(expiry.unwrap_or(now))
            ))
        }
        sys::X509_V_ERR_CRL_NOT_YET_VALID => invalid_crl("it is not valid yet; check the clocks"),
        sys::X509_V_ERR_CRL_SIGNATURE_FAILURE => invalid_crl("its signature does not match the issuer's key"),
        sys::X509_V_ERR_KEYUSAGE_NO_CRL_SIGN => invalid_crl("its issuer's Key Usage lacks cRLSign"),
        sys::X509_V_ERR_ERROR_IN_CRL_LAST_UPDATE_FIELD
        | sys::X509_V_ERR_ERROR_IN_CRL_NEXT_UPDATE_FIELD
        | sys::X509_V_ERR_UNHANDLED_CRITICAL_CRL_EXTENSION => invalid_crl(failure.description()),
        _ => invalid(&format!("is not valid: {}", failure.description())),
    }
}

pub(crate) fn bad_signature(culprit: &Parsed) -> X509Error {
    Kind::BadSignature.because(format!(
        "the signature on {culprit} does not match the key of {}; that may be another \
         authority of the same name, such as one that has since been made anew",
        culprit.issuer()
    ))
}

pub(crate) fn path_too_long(authority: &Parsed, limit: u32) -> X509Error {
    Kind::InvalidChain.because(format!(
        "{authority} has more intermediates below it than the {limit} that its path length \
         constraint allows"
    ))
}

pub(crate) fn revoked(certificate: &Parsed) -> X509Error {
    Kind::Revoked.because(format!("{certificate} has been revoked; it must be replaced"))
}

pub(crate) fn not_an_authority(issuer: &Parsed) -> X509Error {
    let cause = match issuer.fields().is_some_and(|fields| fields.is_ca()) {
        true => "its Key Usage lacks keyCertSign",
        false => "it is not marked CA:TRUE",
    };
    Kind::InvalidChain.because(format!("{issuer} may not issue certificates: {cause}"))
}

pub(crate) fn other_key(subject: &Parsed, issuer: &Parsed) -> X509Error {
    Kind::UnknownIssuer.because(format!(
        "the Authority Key Identifier of {subject} does not match {issuer}; that may be another \
         authority of the same name, such as one that has since been made anew"
    ))
}

/// `top` is the certificate at which the chain ends.
pub(crate) fn unknown_issuer(leaf: &Parsed, top: &Parsed, roots: &[Arc<Parsed>]) -> X509Error {
    let issuer = top.issuer();
    Kind::UnknownIssuer.because(if roots.iter().any(|root| root.certificate == leaf.certificate) {
        format!(
            "{leaf} is among the roots, but is not self-signed; add its issuer {issuer} instead"
        )
    } else if leaf.is_self_issued() {
        format!("{leaf} is self-signed and unknown; to trust it, add it to the roots")
    } else {
        format!(
            "the certificate chain ends at the unknown issuer {issuer}; add that authority to the \
             roots, or have the peer send its intermediate certificates"
        )
    })
}

pub(crate) fn wrong_name(leaf: &Parsed, expected: &str) -> X509Error {
    let names = leaf.certificate.names();
    let parent = expected.split_once('.').map(|(_, parent)| parent);
    let is_wildcard_for_it = |name: &String| {
        name.strip_prefix("*.").zip(parent).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
    };
    let has_underscore = expected.split('.').next().is_some_and(|label| label.contains('_'));
    let cause = if names.is_empty() {
        "it has no DNS name or IP address in subjectAltName, and the common name does not count; \
         reissue it with one, or pin it with `Roots::pinned`"
            .into()
    } else if names.iter().any(|name| name == expected) {
        "it has that IP address as a DNS name, which does not count; reissue it with an IP entry"
            .into()
    } else if has_underscore && names.iter().any(is_wildcard_for_it) {
        "its wildcard cannot stand for a label with an underscore; rename the host, or reissue it \
         with the full name"
            .into()
    } else if names.iter().any(is_wildcard_for_it) {
        "a wildcard needs at least two labels of letters, digits and hyphens after it; reissue it \
         with the full name"
            .into()
    } else {
        format!("it is only for {}; connect by one of those names, or reissue it", list(&names))
    };
    Kind::WrongName
        .because(format!("{leaf} is not valid for the name {}: {cause}", quoted(expected)))
}

pub(crate) fn wrong_uri(leaf: &Parsed, expected: &str) -> X509Error {
    let found = match &leaf.certificate.uris()[..] {
        [] => "none".into(),
        uris => format!("only {}", list(uris)),
    };
    Kind::WrongName.because(format!("{leaf} lacks the URI {}: it has {found}", quoted(expected)))
}

fn list(names: &[String]) -> String {
    let shown: Vec<_> = names.iter().take(MAX_NAMES).map(|name| quoted(name)).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        omitted => format!("{} and {omitted} more", shown.join(", ")),
    }
}

fn wrong_purpose(culprit: &Parsed, purpose: Purpose) -> X509Error {
    let fields = culprit.fields();
    let usage = fields.as_ref().and_then(|fields| fields.extended_key_usage().ok().flatten());
    let (needed, is_allowed) = match purpose {
        Purpose::Server => ("serverAuth", usage.is_none_or(|usage| usage.value.server_auth)),
        Purpose::Client => ("clientAuth", usage.is_none_or(|usage| usage.value.client_auth)),
    };
    let extension = match is_allowed {
        true => "Key Usage or Netscape certificate type",
        false => "Extended Key Usage",
    };
    Kind::WrongPurpose.because(format!(
        "the {extension} of {culprit} does not allow {needed}; reissue it with that purpose"
    ))
}

fn critical_extension(culprit: &Parsed) -> X509Error {
    let fields = culprit.fields();
    let mut extensions = fields.iter().flat_map(|fields| fields.extensions());
    // The validator handles Key Usage, subjectAltName, Basic Constraints, name constraints, the
    // four policy extensions, Extended Key Usage and Netscape's certificate type.
    let unknown = extensions.find(|extension| {
        let is_handled = matches!(
            extension.oid.as_bytes(),
            [0x55, 0x1d, 15 | 17 | 19 | 30 | 32 | 33 | 36 | 37 | 54]
                | [0x60, 0x86, 0x48, 1, 0x86, 0xf8, 0x42, 1, 1]
        );
        extension.critical && !is_handled
    });
    let name = unknown.map_or_else(String::new, |extension| text::oid(&extension.oid));
    Kind::Unsupported.because(format!(
        "{culprit} has the critical extension {name}, which cannot be checked; reissue it without, \
         or pin the leaf with `Roots::pinned`"
    ))
}
