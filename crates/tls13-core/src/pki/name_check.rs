//! Whether a trusted certificate is for the peer that was meant.

use rustls_pki_types::CertificateDer;
use webpki::EndEntityCert;
use x509_parser::extensions::GeneralName;

use super::certificate::host_text;
use super::error::{printable, printable_name};
use super::fields::Fields;
use super::store::NameCheck;
use super::{Certificate, CertificateError, ServerName, VerifyRequest};

/// An error shows this many names, which bounds the text that a refused peer can cause.
const MAX_NAMES: usize = 10;

/// Why a leaf is trusted. The rules for what an authority may issue do not bind a pin.
#[derive(Clone, Copy)]
pub(super) enum Trusted {
    ByPin,
    /// The leaf is self-signed, and is itself one of the roots.
    AsRoot,
    ByAuthority,
}

pub(super) fn check_name(
    check: &NameCheck,
    leaf: &Certificate,
    fields: &Fields<'_>,
    trusted: Trusted,
    request: &VerifyRequest,
) -> Result<(), CertificateError> {
    let subject = || printable_name(fields.subject);
    let shown = |names: &[String]| names.iter().take(MAX_NAMES).map(|n| printable(n)).collect();
    // Only the public name's owner may reject ECH (RFC 9849 section 6.1.7).
    let check = if request.ech_rejected { &NameCheck::Host } else { check };
    match (check, &request.server_name) {
        (NameCheck::Uri(uri), _) if !leaf.uris().contains(uri) => Err(CertificateError::WrongUri {
            subject: subject(),
            expected: printable(uri),
            uris: shown(&leaf.uris()),
        }),
        (NameCheck::Host, Some(host)) if !names_host(leaf, fields, trusted, host) => {
            let mut names = match trusted {
                Trusted::AsRoot => leaf.names_or_common_name(),
                Trusted::ByPin | Trusted::ByAuthority => leaf.names(),
            };
            names.sort_by_cached_key(|name| !host.fits(name));
            Err(CertificateError::WrongName {
                subject: subject(),
                expected: host.as_str().into(),
                names: shown(&names),
                omitted: names.len().saturating_sub(MAX_NAMES),
            })
        }
        _ => Ok(()),
    }
}

fn names_host(
    leaf: &Certificate,
    fields: &Fields<'_>,
    trusted: Trusted,
    host: &ServerName,
) -> bool {
    let has_alt_names = fields.alt_names.is_some();
    let any_fits = |names: Vec<String>| names.iter().any(|name| host.fits(name));
    let der = CertificateDer::from(leaf.der());
    let mut names = match (trusted, host.as_str().try_into(), EndEntityCert::try_from(&der)) {
        (Trusted::ByPin, ..) => return !has_alt_names || any_fits(leaf.names()),
        (_, Ok(host), Ok(parsed)) if has_alt_names => {
            return parsed.verify_is_valid_for_subject_name(&host).is_ok();
        }
        (Trusted::AsRoot, ..) => leaf.names_or_common_name(),
        // webpki cannot be asked about a label that is all digits or edged by a hyphen, or about a
        // leaf that only another validator reads. An entry counts only in the form in which name
        // constraints judged it.
        (Trusted::ByAuthority, ..) => leaf.alt_names(|name| match (&name, host.sni()) {
            (GeneralName::DNSName(text), Some(_)) if !text.ends_with('.') => host_text(name),
            (GeneralName::IPAddress(_), None) => host_text(name),
            _ => None,
        }),
    };
    names.retain(|name| name.strip_prefix("*.").is_none_or(|parent| parent.contains('.')));
    any_fits(names)
}
