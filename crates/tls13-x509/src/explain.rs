//! Maps AWS-LC's codes to errors that name the certificate and the cause.

use std::time::UNIX_EPOCH;

use aws_lc_sys as sys;
use tls13_core::{CertificateError as Error, VerifyRequest};

use crate::certificate::Parsed;
use crate::ffi::Failure;
use crate::text::oid_text;

pub(crate) fn failure(failure: &Failure, path: &[&Parsed], request: &VerifyRequest) -> Error {
    let (culprit, above) = (path[failure.position], &path[failure.position + 1..]);
    let (subject, now) = (culprit.subject(), request.time());
    let constraints = || {
        let authorities = above.iter().filter(|authority| authority.name_constraints > 0);
        let names: Vec<_> = authorities.map(|authority| authority.subject()).collect();
        format!("the name constraints of \"{}\"", names.join("\" or \""))
    };
    match failure.code {
        sys::X509_V_ERR_CERT_HAS_EXPIRED => {
            Error::Expired { subject, not_after: culprit.not_after, now }
        }
        sys::X509_V_ERR_CERT_NOT_YET_VALID => {
            let not_before = culprit.certificate.not_before().unwrap_or(UNIX_EPOCH);
            Error::NotYetValid { subject, not_before, now }
        }
        sys::X509_V_ERR_CERT_SIGNATURE_FAILURE => bad_signature(culprit),
        sys::X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT | sys::X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN => {
            Error::UnknownIssuer { issuer: subject, self_signed: true }
        }
        sys::X509_V_ERR_INVALID_CA => not_an_authority(culprit),
        sys::X509_V_ERR_INVALID_PURPOSE => wrong_purpose(culprit, request.server_name().is_some()),
        sys::X509_V_ERR_UNHANDLED_CRITICAL_EXTENSION => critical_extension(culprit),
        sys::X509_V_ERR_PATH_LENGTH_EXCEEDED => path_too_long(culprit),
        sys::X509_V_ERR_PERMITTED_VIOLATION => {
            invalid(culprit, &format!("has a name outside {}", constraints()))
        }
        sys::X509_V_ERR_EXCLUDED_VIOLATION => {
            invalid(culprit, &format!("has a name that {} exclude", constraints()))
        }
        sys::X509_V_ERR_UNSUPPORTED_CONSTRAINT_TYPE
        | sys::X509_V_ERR_UNSUPPORTED_CONSTRAINT_SYNTAX
        | sys::X509_V_ERR_UNSUPPORTED_NAME_SYNTAX
        | sys::X509_V_ERR_SUBTREE_MINMAX => Error::Unsupported {
            detail: format!(
                "\"{subject}\" has a name that cannot be judged by {}: {}",
                constraints(),
                failure.description()
            ),
        },
        sys::X509_V_ERR_NO_EXPLICIT_POLICY => invalid(
            path[0],
            "has no acceptable certificate policy that holds from the root down, and an authority \
             or `requiring_policies` demands one",
        ),
        _ => invalid(culprit, &format!("is not valid: {}", failure.description())),
    }
}

pub(crate) fn invalid(culprit: &Parsed, fault: &str) -> Error {
    Error::InvalidChain { detail: format!("\"{}\" {fault}", culprit.subject()) }
}

pub(crate) fn bad_signature(culprit: &Parsed) -> Error {
    Error::BadSignature { subject: culprit.subject(), issuer: culprit.issuer() }
}

pub(crate) fn path_too_long(authority: &Parsed) -> Error {
    let limit = authority.path_length.unwrap_or_default();
    let fault = format!("has more intermediates below it than the {limit} that it allows");
    invalid(authority, &fault)
}

pub(crate) fn not_an_authority(issuer: &Parsed) -> Error {
    let cause = match issuer.fields().is_some_and(|fields| fields.is_ca()) {
        true => "its Key Usage lacks keyCertSign",
        false => "it is not marked CA:TRUE",
    };
    invalid(issuer, &format!("may not issue certificates: {cause}"))
}

fn wrong_purpose(culprit: &Parsed, is_server: bool) -> Error {
    let (subject, fields) = (culprit.subject(), culprit.fields());
    let usage = fields.as_ref().and_then(|fields| fields.extended_key_usage().ok().flatten());
    let (needed, is_allowed) = match is_server {
        true => ("serverAuth", usage.is_none_or(|usage| usage.value.server_auth)),
        false => ("clientAuth", usage.is_none_or(|usage| usage.value.client_auth)),
    };
    if !is_allowed {
        return Error::WrongPurpose { subject, needed };
    }
    let detail = format!("the Key Usage or Netscape type of \"{subject}\" does not allow {needed}");
    Error::Unsupported { detail }
}

fn critical_extension(culprit: &Parsed) -> Error {
    let fields = culprit.fields();
    let mut extensions = fields.iter().flat_map(|fields| fields.extensions());
    // AWS-LC handles Key Usage, subjectAltName, Basic Constraints, name constraints, CRL distribution
    // points, the four policy extensions, Extended Key Usage and Netscape's certificate type.
    let unknown = extensions.find(|extension| {
        let is_handled = matches!(
            extension.oid.as_bytes(),
            [0x55, 0x1d, 15 | 17 | 19 | 30..=33 | 36 | 37 | 54]
                | [0x60, 0x86, 0x48, 1, 0x86, 0xf8, 0x42, 1, 1]
        );
        extension.critical && !is_handled
    });
    let detail = format!(
        "\"{}\" has the critical extension {}, which cannot be checked; reissue it without, or pin \
         the leaf with `Roots::pinned`",
        culprit.subject(),
        unknown.map_or_else(String::new, |extension| oid_text(&extension.oid))
    );
    Error::Unsupported { detail }
}
