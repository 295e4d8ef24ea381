//! Why a peer's certificate was refused.

mod message;

pub(super) use message::Date;

use std::time::SystemTime;

use x509_parser::asn1_rs::Oid;
use x509_parser::objects::{oid_registry, oid2sn};

use super::distinguished_name::name_text;
use crate::Alert;

/// Enough for any DNS name, and for any honest distinguished name to be recognised.
const MAX_TEXT_LEN: usize = 256;

/// Bytes in an OID that is worth printing, which takes time quadratic in its length.
const MAX_PRINTED_OID_LEN: usize = 64;

/// Why a peer's certificate or raw public key was refused.
///
/// Text that came from the peer is already escaped and cut to a bounded length. The variants that
/// a [`PathValidator`](super::PathValidator) needs can be built outside this crate.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum CertificateError {
    /// The chain leads to no trusted root.
    UnknownIssuer {
        /// The issuer at which the chain ends.
        issuer: String,
        /// Whether the leaf is its own issuer.
        self_signed: bool,
    },
    /// The leaf is itself one of the roots, but is not self-signed. Trust its issuer, or pin it.
    RootAsLeaf {
        /// The certificate's subject.
        subject: String,
    },
    /// The leaf or raw public key matches no pin, and no root could vouch for it.
    #[non_exhaustive]
    NotPinned {
        /// The SHA-256 hash of the certificate or raw public key.
        fingerprint: [u8; 32],
    },
    /// A certificate in the chain has expired.
    Expired {
        /// The certificate's subject.
        subject: String,
        /// When the certificate expired.
        not_after: SystemTime,
        /// The time of the check.
        now: SystemTime,
    },
    /// A certificate in the chain is not yet valid.
    NotYetValid {
        /// The certificate's subject.
        subject: String,
        /// When the certificate becomes valid.
        not_before: SystemTime,
        /// The time of the check.
        now: SystemTime,
    },
    /// The leaf is for other names.
    #[non_exhaustive]
    WrongName {
        /// The certificate's subject.
        subject: String,
        /// The name that was asked for.
        expected: String,
        /// The first names in the certificate, led by any that only seems to match.
        names: Vec<String>,
        /// How many more names the certificate has.
        omitted: usize,
    },
    /// The leaf lacks the URI of [`Roots::require_uri`](super::Roots::require_uri).
    #[non_exhaustive]
    WrongUri {
        /// The certificate's subject.
        subject: String,
        /// The URI that is required.
        expected: String,
        /// The first URIs in the certificate.
        uris: Vec<String>,
    },
    /// A CRL lists a certificate in the chain.
    #[non_exhaustive]
    Revoked {
        /// The certificate's subject.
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
        /// The subject of that certificate.
        subject: String,
        /// The issuer of the CRL.
        issuer: String,
        /// When the CRL should have been replaced.
        next_update: SystemTime,
    },
    /// The CRL that covers a certificate in the chain cannot be trusted.
    #[non_exhaustive]
    InvalidCrl {
        /// What is wrong with the CRL.
        detail: String,
    },
    /// A certificate in the chain is signed with a broken hash.
    #[non_exhaustive]
    WeakSignature {
        /// The certificate's subject.
        subject: String,
        /// The hash, such as `SHA-1`.
        hash: &'static str,
    },
    /// A certificate's signature was not made by its issuer's key.
    BadSignature {
        /// The certificate's subject.
        subject: String,
        /// The issuer that the certificate names.
        issuer: String,
    },
    /// Extended Key Usage in the chain excludes the peer's role.
    WrongPurpose {
        /// The subject of the certificate that excludes it.
        subject: String,
        /// `serverAuth` or `clientAuth`.
        needed: &'static str,
    },
    /// The leaf's Key Usage lacks digitalSignature.
    #[non_exhaustive]
    KeyUsage {
        /// The certificate's subject.
        subject: String,
    },
    /// The chain breaks a constraint, or is too complex to check.
    InvalidChain {
        /// The rule that the chain breaks.
        detail: String,
    },
    /// A certificate or key cannot be parsed.
    Malformed {
        /// What is wrong with the certificate or key.
        detail: String,
    },
    /// A certificate or key uses an algorithm, size or feature that is not accepted.
    Unsupported {
        /// What is not accepted.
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
            Self::WrongPurpose { .. } | Self::KeyUsage { .. } | Self::Unsupported { .. } => {
                Alert::UNSUPPORTED_CERTIFICATE
            }
            Self::RootAsLeaf { .. }
            | Self::WrongName { .. }
            | Self::WrongUri { .. }
            | Self::WeakSignature { .. }
            | Self::BadSignature { .. }
            | Self::InvalidChain { .. }
            | Self::Malformed { .. } => Alert::BAD_CERTIFICATE,
        }
    }

    pub(super) fn unparsable() -> Self {
        Self::Malformed { detail: "it is not a DER X.509 certificate".into() }
    }
}

impl std::error::Error for CertificateError {}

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
pub(crate) fn printable_name(name: &[u8]) -> String {
    name_text(name).map_or_else(|| "(unreadable name)".into(), |text| printable(&text))
}

/// An extension's OID, with its name if that is known.
pub(super) fn extension_name(oid: &Oid<'_>) -> String {
    match oid2sn(oid, oid_registry()) {
        Ok(name) => format!("{name} ({oid})"),
        Err(_) if oid.as_bytes().len() <= MAX_PRINTED_OID_LEN => oid.to_id_string(),
        Err(_) => "(unreadable identifier)".into(),
    }
}
