//! Why a peer's certificate was refused.

use std::fmt;
use std::time::SystemTime;

use x509_parser::time::ASN1Time;

use super::certificate::name_text;
use crate::Alert;
use crate::time::Timestamp;

/// Enough for any DNS name, and for any honest distinguished name to be recognised.
const MAX_TEXT_LEN: usize = 256;

/// Why a peer's certificate or raw public key was refused.
///
/// Text that came from the peer is already escaped and cut to a bounded length.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum CertificateError {
    /// The chain leads to no trusted root.
    #[non_exhaustive]
    UnknownIssuer {
        /// The issuer at which the chain ends.
        issuer: String,
        /// Whether the leaf is its own issuer.
        self_signed: bool,
    },
    /// The leaf is itself one of the roots, and is not fit to be a leaf. Pin it instead.
    #[non_exhaustive]
    RootAsLeaf {
        /// Its subject.
        subject: String,
    },
    /// The leaf or raw public key matches no pin, and no root could vouch for it.
    #[non_exhaustive]
    NotPinned {
        /// The SHA-256 hash of the certificate or raw public key.
        fingerprint: [u8; 32],
    },
    /// A certificate in the chain has expired.
    #[non_exhaustive]
    Expired {
        /// Its subject.
        subject: String,
        /// When it expired.
        not_after: SystemTime,
        /// The time of the check.
        now: SystemTime,
    },
    /// A certificate in the chain is not yet valid.
    #[non_exhaustive]
    NotYetValid {
        /// Its subject.
        subject: String,
        /// When it becomes valid.
        not_before: SystemTime,
        /// The time of the check.
        now: SystemTime,
    },
    /// The leaf is for other names.
    #[non_exhaustive]
    WrongName {
        /// The name that was asked for.
        expected: String,
        /// The first names in the certificate.
        names: Vec<String>,
        /// How many more it has.
        omitted: usize,
    },
    /// A CRL lists a certificate in the chain.
    #[non_exhaustive]
    Revoked {
        /// Its subject.
        subject: String,
    },
    /// CRLs are in use, and none covers a certificate in the chain.
    #[non_exhaustive]
    MissingCrl {
        /// The issuer whose CRL is needed.
        issuer: String,
    },
    /// The CRL that covers a certificate in the chain is out of date.
    #[non_exhaustive]
    ExpiredCrl {
        /// When it should have been replaced.
        next_update: SystemTime,
    },
    /// The CRL that covers a certificate in the chain cannot be trusted.
    #[non_exhaustive]
    InvalidCrl {
        /// What is wrong with it.
        detail: String,
    },
    /// A certificate in the chain is signed with a broken hash.
    #[non_exhaustive]
    WeakSignature {
        /// The hash, such as `SHA-1`.
        hash: &'static str,
    },
    /// A certificate's signature was not made by its issuer's key.
    BadSignature,
    /// Extended Key Usage in the chain excludes the peer's role.
    #[non_exhaustive]
    WrongPurpose {
        /// `serverAuth` or `clientAuth`.
        needed: &'static str,
    },
    /// The leaf's Key Usage lacks digitalSignature.
    KeyUsage,
    /// The chain breaks a constraint, or is too complex to check.
    #[non_exhaustive]
    InvalidChain {
        /// The rule that it breaks.
        detail: String,
    },
    /// A certificate or key cannot be parsed.
    #[non_exhaustive]
    Malformed {
        /// What is wrong with it.
        detail: String,
    },
    /// A certificate or key uses an algorithm, size or feature that is not accepted.
    #[non_exhaustive]
    Unsupported {
        /// What it uses.
        detail: String,
    },
}

impl CertificateError {
    /// The alert that tells the peer (RFC 8446 section 6.2).
    pub fn alert(&self) -> Alert {
        match self {
            Self::UnknownIssuer { .. } | Self::NotPinned { .. } => Alert::UNKNOWN_CA,
            Self::Expired { .. } | Self::NotYetValid { .. } => Alert::CERTIFICATE_EXPIRED,
            Self::Revoked { .. } => Alert::CERTIFICATE_REVOKED,
            Self::MissingCrl { .. } | Self::ExpiredCrl { .. } | Self::InvalidCrl { .. } => {
                Alert::CERTIFICATE_UNKNOWN
            }
            Self::WrongPurpose { .. } | Self::KeyUsage | Self::Unsupported { .. } => {
                Alert::UNSUPPORTED_CERTIFICATE
            }
            Self::RootAsLeaf { .. }
            | Self::WrongName { .. }
            | Self::WeakSignature { .. }
            | Self::BadSignature
            | Self::InvalidChain { .. }
            | Self::Malformed { .. } => Alert::BAD_CERTIFICATE,
        }
    }

    pub(super) fn unparsable() -> Self {
        Self::Malformed { detail: "it is not a DER X.509 certificate".into() }
    }
}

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
                "the self-signed certificate \"{subject}\" is among the roots, but a CA or \
                 version 1 certificate cannot also be the leaf of a chain; pin it with \
                 `Roots::pinned` instead"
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
            Self::WrongName { expected, names, .. } if names.is_empty() => write!(
                f,
                "the certificate is not valid for the name \"{expected}\": it has no DNS name or \
                 IP address in subjectAltName, and the common name does not count; reissue it \
                 with one or, if it has no subjectAltName, pin it with `Roots::pinned`"
            ),
            Self::WrongName { expected, names, omitted } => {
                let names = names.join("\", \"");
                write!(f, "the certificate is not valid for the name \"{expected}\", ")?;
                write!(f, "only for \"{names}\"")?;
                if *omitted > 0 {
                    write!(f, " and {omitted} more")?;
                }
                f.write_str("; connect by one of those names, or reissue it")
            }
            Self::Revoked { subject } => {
                write!(f, "the certificate \"{subject}\" has been revoked; it must be replaced")
            }
            Self::MissingCrl { issuer } => write!(
                f,
                "no CRL covers the certificate issued by \"{issuer}\"; load that issuer's CRL, or \
                 use `Roots::allow_missing_crls`"
            ),
            Self::ExpiredCrl { next_update } => write!(
                f,
                "the CRL for the certificate chain expired on {}; load a current one",
                Date(*next_update)
            ),
            Self::InvalidCrl { detail } => {
                write!(f, "the CRL for the certificate chain cannot be used: {detail}")
            }
            Self::WeakSignature { hash } => write!(
                f,
                "a certificate in the chain is signed with {hash}, which can be forged; reissue \
                 it with SHA-256 or better"
            ),
            Self::BadSignature => f.write_str(
                "a certificate's signature does not match its issuer's key; the roots may hold \
                 another authority of the same name, such as one that has since been made anew",
            ),
            Self::WrongPurpose { needed } => write!(
                f,
                "the Extended Key Usage of the certificate, or of an intermediate, lacks \
                 {needed}; reissue it with that purpose"
            ),
            Self::KeyUsage => f.write_str(
                "the certificate's Key Usage lacks digitalSignature, which TLS 1.3 needs; reissue \
                 it with that usage",
            ),
            Self::InvalidChain { detail } => {
                write!(f, "the certificate chain is invalid: {detail}")
            }
            Self::Malformed { detail } => write!(f, "the certificate is malformed: {detail}"),
            Self::Unsupported { detail } => write!(f, "the certificate is not supported: {detail}"),
        }
    }
}

impl std::error::Error for CertificateError {}

pub(super) struct Date(pub(super) SystemTime);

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

/// Text from a certificate, made safe for a log line.
pub(super) fn printable(text: &str) -> String {
    let mut escaped = text.escape_debug();
    let mut shown: String = escaped.by_ref().take(MAX_TEXT_LEN).collect();
    if escaped.next().is_some() {
        shown.push_str("...");
    }
    shown
}

/// A DER distinguished name, made safe for a log line.
pub(super) fn printable_name(name: &[u8]) -> String {
    name_text(name).map_or_else(|| "(unreadable name)".into(), |text| printable(&text))
}
