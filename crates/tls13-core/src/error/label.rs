//! A short name for each cause of failure.

use super::{Error, Negotiable};
use crate::pki::CertificateError;

impl Error {
    /// The cause as a short word for metrics and logs, such as `timed_out` or `peer_unknown_ca`.
    ///
    /// A cause keeps its label in later releases. There are under a hundred, and none holds a peer's
    /// text.
    pub fn label(&self) -> &'static str {
        match self {
            Self::AlertReceived { alert, .. } => alert.label_as_received(),
            Self::Protocol(_) => "protocol_violation",
            Self::Negotiation(error) => negotiation_label(error.subject()),
            Self::Certificate(error) => certificate_label(error),
            Self::PlainHttp => "plain_http",
            Self::NotTls => "not_tls",
            Self::ClosedDuringHandshake => "closed",
            Self::Truncated => "truncated",
            Self::TimedOut(_) => "timed_out",
            Self::Hook(error) => error.label(),
            Self::Config(_) => "config",
            Self::Load(_) => "load",
            Self::Usage(_) => "usage",
            Self::Internal => "internal",
            Self::EchRejected { .. } => "ech_rejected",
        }
    }
}

fn negotiation_label(subject: Negotiable) -> &'static str {
    match subject {
        Negotiable::Version => "no_shared_version",
        Negotiable::CipherSuite => "no_shared_cipher_suite",
        Negotiable::Group => "no_shared_group",
        Negotiable::SignatureScheme => "no_shared_signature_scheme",
        Negotiable::CertificateType => "no_shared_certificate_type",
        Negotiable::Alpn => "no_shared_alpn",
        Negotiable::Psk => "no_shared_psk",
        Negotiable::MissingServerName => "missing_server_name",
        Negotiable::UnknownServerName => "unknown_server_name",
        Negotiable::ClientCertificate => "missing_client_certificate",
    }
}

fn certificate_label(error: &CertificateError) -> &'static str {
    use CertificateError as Cause;
    match error {
        Cause::UnknownIssuer { .. } | Cause::RootAsLeaf { .. } | Cause::NotPinned { .. } => {
            "certificate_untrusted"
        }
        Cause::Expired { .. } => "certificate_expired",
        Cause::NotYetValid { .. } => "certificate_not_yet_valid",
        Cause::WrongName { .. } | Cause::WrongUri { .. } => "certificate_wrong_name",
        Cause::Revoked { .. } => "certificate_revoked",
        Cause::MissingCrl { .. } | Cause::ExpiredCrl { .. } | Cause::InvalidCrl { .. } => {
            "crl_unusable"
        }
        Cause::WrongPurpose { .. } | Cause::KeyUsage { .. } => "certificate_wrong_purpose",
        Cause::WeakSignature { .. } | Cause::Unsupported { .. } => "certificate_unsupported",
        Cause::BadSignature { .. } | Cause::InvalidChain { .. } | Cause::Malformed { .. } => {
            "certificate_invalid"
        }
    }
}
