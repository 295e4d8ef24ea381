//! What it is in a certificate that webpki's parser refuses.

use rustls_pki_types::CertificateDer;
use webpki::EndEntityCert;
use x509_parser::asn1_rs::Oid;
use x509_parser::oid_registry as oids;
use x509_parser::x509::X509Version;

use super::FULL_X509_OR_PIN;
use crate::pki::CertificateError;
use crate::pki::error::{extension_name, printable, printable_name};
use crate::pki::fields::Fields;

/// The extensions that webpki lets be critical.
const UNDERSTOOD: &[Oid<'_>] = &[
    oids::OID_X509_EXT_BASIC_CONSTRAINTS,
    oids::OID_X509_EXT_CRL_DISTRIBUTION_POINTS,
    oids::OID_X509_EXT_EXTENDED_KEY_USAGE,
    oids::OID_X509_EXT_KEY_USAGE,
    oids::OID_X509_EXT_NAME_CONSTRAINTS,
    oids::OID_X509_EXT_SUBJECT_ALT_NAME,
    oids::OID_CT_LIST_SCT,
];

/// The further ones that a full RFC 5280 validator understands.
const POLICY_EXTENSIONS: &[Oid<'_>] = &[
    oids::OID_X509_EXT_CERTIFICATE_POLICIES,
    oids::OID_X509_EXT_INHIBIT_ANY_POLICY,
    oids::OID_X509_EXT_POLICY_CONSTRAINTS,
    oids::OID_X509_EXT_POLICY_MAPPINGS,
];

/// Why webpki cannot parse `certificate`, or `None` if it can.
pub(super) fn unsupported(certificate: &Fields<'_>) -> Option<CertificateError> {
    let error = EndEntityCert::try_from(&CertificateDer::from(certificate.der)).err()?;
    let (tbs, subject) = (&certificate.tbs, printable_name(certificate.subject));
    if let Some(hash) = certificate.broken_hash() {
        return Some(CertificateError::WeakSignature { subject, hash });
    }
    let critical = tbs.iter_extensions().filter(|e| e.critical && !UNDERSTOOD.contains(&e.oid));
    // An extension that no verifier knows is the greater obstacle.
    let critical = critical.min_by_key(|extension| POLICY_EXTENSIONS.contains(&extension.oid));
    let (feature, advice) = if let Some(extension) = critical {
        let advice = if POLICY_EXTENSIONS.contains(&extension.oid) {
            FULL_X509_OR_PIN
        } else {
            "reissue it, or pin the leaf with `Roots::pinned`"
        };
        (format!("has the critical extension {}", extension_name(&extension.oid)), advice)
    } else if tbs.issuer_uid.is_some() || tbs.subject_uid.is_some() {
        ("has an issuer or subject unique ID".into(), FULL_X509_OR_PIN)
    } else if tbs.version != X509Version::V3 {
        let version = u64::from(tbs.version.0) + 1;
        (format!("is X.509 version {version}, not version 3"), FULL_X509_OR_PIN)
    } else {
        let detail = format!("\"{subject}\" fails with {}", printable(&error.to_string()));
        return Some(CertificateError::Malformed { detail });
    };
    let detail = format!("\"{subject}\" {feature}, which this verifier cannot judge; {advice}");
    Some(CertificateError::Unsupported { detail })
}

/// As [`unsupported`], for a certificate whose other oddities do not matter.
pub(in crate::pki) fn unknown_critical_extension(
    certificate: &Fields<'_>,
) -> Option<CertificateError> {
    certificate.tbs.iter_extensions().find(|e| e.critical && !UNDERSTOOD.contains(&e.oid))?;
    unsupported(certificate)
}
