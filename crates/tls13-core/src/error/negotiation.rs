//! Two well-behaved ends that cannot agree.

use std::fmt::{self, Display};

use super::Error;
use crate::alert::Alert;

/// What two ends failed to agree on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Negotiable {
    /// The peer does not speak TLS 1.3.
    Version,
    /// The cipher suite.
    CipherSuite,
    /// The key exchange group.
    Group,
    /// No identity of ours can sign with a scheme that the client accepts.
    SignatureScheme,
    /// X.509 or raw public keys.
    CertificateType,
    /// The application protocol.
    Alpn,
    /// The server requires a name, and the client sent none.
    MissingServerName,
    /// The server has no identity for the name.
    UnknownServerName,
    /// One end accepts only pre-shared keys, and none is shared.
    Psk,
    /// The server requires a client certificate, and the client sent none.
    ClientCertificate,
}

impl Negotiable {
    /// `detail` says what each end offered. Peer text in it must be [`quoted`].
    pub(crate) fn failed(self, detail: impl Into<Box<str>>) -> Error {
        Error::Negotiation(NegotiationError { subject: self, detail: detail.into() })
    }
}

/// The two ends have no acceptable choice in common. The message lists both sides' choices.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NegotiationError {
    subject: Negotiable,
    detail: Box<str>,
}

impl NegotiationError {
    /// What could not be agreed on.
    pub fn subject(&self) -> Negotiable {
        self.subject
    }

    pub(super) fn alert(&self) -> Alert {
        match self.subject {
            Negotiable::Version => Alert::PROTOCOL_VERSION,
            Negotiable::CipherSuite
            | Negotiable::Group
            | Negotiable::SignatureScheme
            | Negotiable::Psk => Alert::HANDSHAKE_FAILURE,
            Negotiable::CertificateType => Alert::UNSUPPORTED_CERTIFICATE,
            Negotiable::Alpn => Alert::NO_APPLICATION_PROTOCOL,
            Negotiable::MissingServerName => Alert::MISSING_EXTENSION,
            Negotiable::UnknownServerName => Alert::UNRECOGNIZED_NAME,
            Negotiable::ClientCertificate => Alert::CERTIFICATE_REQUIRED,
        }
    }
}

impl Display for NegotiationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "we refused the handshake: {}", self.detail)
    }
}

impl std::error::Error for NegotiationError {}

/// Peer bytes, made safe and short enough for a log line.
pub(crate) fn quoted(text: &[u8]) -> String {
    const SHOWN: usize = 64;
    let cut = if text.len() > SHOWN { "..." } else { "" };
    format!("\"{}{cut}\"", text[..text.len().min(SHOWN)].escape_ascii())
}

/// `[a, b]`, cut short if the peer sent many.
pub(crate) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 16;
    let mut items = items.into_iter();
    let mut shown: Vec<_> = items.by_ref().take(SHOWN).map(|item| item.to_string()).collect();
    shown.extend(items.next().map(|_| "...".to_owned()));
    format!("[{}]", shown.join(", "))
}
