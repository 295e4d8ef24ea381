//! What each refusal says: the certificate, the cause, and what would serve instead.

use std::fmt;
use std::net::IpAddr;
use std::time::SystemTime;

use x509_parser::time::ASN1Time;

use super::CertificateError;
use crate::pki::ServerName;
use crate::time::Timestamp;

impl fmt::Display for CertificateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownIssuer { issuer, self_signed: false } => write!(
                f,
                "the certificate chain ends at the unknown issuer \"{issuer}\"; add that authority \
                 to the roots, or have the peer send its intermediate certificates"
            ),
            Self::UnknownIssuer { issuer, self_signed: true } => write!(
                f,
                "the certificate is self-signed by the unknown issuer \"{issuer}\"; to trust it, \
                 pin it with `Roots::pinned`"
            ),
            Self::RootAsLeaf { subject } => write!(
                f,
                "the certificate \"{subject}\" is itself among the roots, but only a self-signed \
                 certificate can vouch for itself; add its issuer to the roots, or pin it with \
                 `Roots::pinned`"
            ),
            Self::NotPinned { fingerprint } => {
                f.write_str("the certificate or key with SHA-256 fingerprint ")?;
                fingerprint.iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
                f.write_str(" matches no pin; if the peer has a new one, update the pins")
            }
            Self::Expired { subject, not_after, now } => write!(
                f,
                "the certificate \"{subject}\" expired on {} and it is now {}; renew it, or \
                 correct this machine's clock",
                Date(*not_after),
                Date(*now)
            ),
            Self::NotYetValid { subject, not_before, now } => write!(
                f,
                "the certificate \"{subject}\" is not valid until {} and it is now {}; check the \
                 clocks of this machine and of the issuer",
                Date(*not_before),
                Date(*now)
            ),
            Self::WrongName { subject, expected, names, omitted } => {
                write!(
                    f,
                    "the certificate \"{subject}\" is not valid for the name \"{expected}\""
                )?;
                let Some(first) = names.first() else {
                    return f.write_str(
                        ": it has no DNS name or IP address in subjectAltName, and the common name \
                         does not count; reissue it with one, check its URI with \
                         `Roots::require_uri` or, if it has no subjectAltName, pin it with \
                         `Roots::pinned`",
                    );
                };
                if let Some(fault) = near_miss(expected, first) {
                    return write!(
                        f,
                        ": its entry \"{first}\" {fault}; reissue it, or pin it with `Roots::pinned`"
                    );
                }
                write!(f, ", only for \"{}\"", names.join("\", \""))?;
                if *omitted > 0 {
                    write!(f, " and {omitted} more")?;
                }
                f.write_str("; connect by one of those names, or reissue it")
            }
            Self::WrongUri { subject, expected, uris } => {
                write!(f, "the certificate \"{subject}\" lacks the required URI \"{expected}\"; ")?;
                if uris.is_empty() {
                    return f.write_str("it has no URI in subjectAltName");
                }
                write!(f, "it has \"{}\"", uris.join("\", \""))
            }
            Self::Revoked { subject } => {
                write!(f, "the certificate \"{subject}\" has been revoked; it must be replaced")
            }
            Self::MissingCrl { issuer } => write!(
                f,
                "no CRL covers the certificate issued by \"{issuer}\"; load that issuer's CRL, or \
                 use `Roots::allow_missing_crls`"
            ),
            Self::ExpiredCrl { subject, issuer, next_update } => write!(
                f,
                "the CRL of \"{issuer}\", which covers \"{subject}\", expired on {}; load a current one",
                Date(*next_update)
            ),
            Self::InvalidCrl { detail } => {
                write!(f, "the CRL for the certificate chain cannot be used: {detail}")
            }
            Self::WeakSignature { subject, hash } => write!(
                f,
                "the certificate \"{subject}\" is signed with {hash}, which can be forged; reissue \
                 it with SHA-256 or better, or pin the leaf with `Roots::pinned`"
            ),
            Self::BadSignature { subject, issuer } => write!(
                f,
                "the signature on the certificate \"{subject}\" does not match the key of \
                 \"{issuer}\"; the roots may hold another authority of that name, such as one that \
                 has since been made anew"
            ),
            Self::WrongPurpose { subject, needed } => write!(
                f,
                "the Extended Key Usage of the certificate \"{subject}\" lacks {needed}; reissue \
                 it with that purpose"
            ),
            Self::KeyUsage { subject } => write!(
                f,
                "the Key Usage of the certificate \"{subject}\" lacks digitalSignature, which TLS \
                 1.3 needs; reissue it with that usage, or pin it with `Roots::pinned`"
            ),
            Self::InvalidChain { detail } => {
                write!(f, "the certificate chain is invalid: {detail}")
            }
            Self::Malformed { detail } => write!(f, "the certificate is malformed: {detail}"),
            Self::Unsupported { detail } => write!(f, "the certificate is not supported: {detail}"),
        }
    }
}

/// Why `name`, which seems to stand for `expected`, does not.
fn near_miss(expected: &str, name: &str) -> Option<&'static str> {
    if !ServerName::parse(expected)?.fits(name) {
        None
    } else if expected.parse::<IpAddr>().is_ok() {
        Some("is written as a DNS name, and an address counts only as an IP address entry")
    } else if name.starts_with("*.") {
        Some("is a wildcard over a single label, or over no valid domain, which is not honoured")
    } else {
        Some("is not a well-formed DNS name")
    }
}

pub(in crate::pki) struct Date(pub(in crate::pki) SystemTime);

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = Timestamp::from(self.0).min(Timestamp::NEVER).0 / 1000;
        let Ok(time) = ASN1Time::from_timestamp(seconds as i64) else {
            return write!(f, "Unix time {seconds}");
        };
        let time = time.to_datetime();
        let (hour, minute, second) = time.to_hms();
        write!(f, "{} {hour:02}:{minute:02}:{second:02} UTC", time.date())
    }
}
