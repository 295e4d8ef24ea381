//! Why a peer's certificate was refused.

use std::error::Error;
use std::fmt;

use tls13_core::Alert;

/// Why an [`X509Verifier`](crate::X509Verifier) refused a peer.
///
/// A handshake fails with [`Error::Hook`](tls13_core::Error::Hook), whose `downcast_ref` gives this.
/// Text that came from the peer is already escaped and cut to a bounded length.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct X509Error {
    kind: X509ErrorKind,
    message: String,
    /// The handshake finds the alert to send as this error's source.
    alert: Alert,
}

/// The cause of an [`X509Error`]. Each means what the variant of that name in
/// [`CertificateError`](tls13_core::CertificateError) does, and has the same alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum X509ErrorKind {
    /// The chain leads to no trusted root.
    UnknownIssuer,
    /// A certificate in the chain, or its root, has expired.
    Expired,
    /// A certificate in the chain, or its root, is not yet valid.
    NotYetValid,
    /// The leaf is for other names, or lacks the required URI.
    WrongName,
    /// A CRL lists a certificate in the chain.
    Revoked,
    /// CRLs are in use, and none covers a certificate in the chain.
    MissingCrl,
    /// The CRL that covers a certificate in the chain is out of date.
    ExpiredCrl,
    /// The CRL that covers a certificate in the chain cannot be trusted.
    InvalidCrl,
    /// A certificate in the chain is signed with a broken hash.
    WeakSignature,
    /// A certificate's signature was not made by its issuer's key.
    BadSignature,
    /// A certificate in the chain may not be used in the peer's role.
    WrongPurpose,
    /// The chain breaks a constraint or a policy, or is too complex to check.
    InvalidChain,
    /// A certificate cannot be parsed.
    Malformed,
    /// A certificate uses an algorithm, size or critical extension that is not accepted.
    Unsupported,
}

impl X509ErrorKind {
    pub(crate) fn because(self, message: impl Into<String>) -> X509Error {
        let alert = match self {
            Self::UnknownIssuer => Alert::UNKNOWN_CA,
            Self::Expired | Self::NotYetValid => Alert::CERTIFICATE_EXPIRED,
            Self::Revoked => Alert::CERTIFICATE_REVOKED,
            Self::MissingCrl | Self::ExpiredCrl | Self::InvalidCrl => Alert::CERTIFICATE_UNKNOWN,
            Self::WrongPurpose | Self::Unsupported => Alert::UNSUPPORTED_CERTIFICATE,
            Self::WrongName
            | Self::WeakSignature
            | Self::BadSignature
            | Self::InvalidChain
            | Self::Malformed => Alert::BAD_CERTIFICATE,
        };
        X509Error { kind: self, message: message.into(), alert }
    }
}

impl X509Error {
    /// Gives the cause, for a program to match on.
    pub fn kind(&self) -> X509ErrorKind {
        self.kind
    }

    /// Gives the alert that tells the peer (RFC 8446 section 6.2).
    pub fn alert(&self) -> Alert {
        self.alert
    }
}

impl fmt::Display for X509Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for X509Error {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.alert)
    }
}
