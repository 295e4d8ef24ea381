//! Failures that start at this end: settings, refused calls and hooks.

use std::error::Error as StdError;
use std::sync::Arc;
use std::{fmt, io};

use super::Error;
use crate::alert::Alert;
use crate::hook::BoxError;
use crate::pki::CertificateError;

/// Settings that cannot work. The message names the setting.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ConfigError(&'static str);

impl ConfigError {
    /// Fails with `problem` unless `holds`.
    pub(crate) fn check(holds: bool, problem: &'static str) -> Result<(), Error> {
        if holds { Ok(()) } else { Err(Error::Config(Self(problem))) }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "invalid TLS configuration: {}", self.0)
    }
}

impl StdError for ConfigError {}

/// A call that cannot be carried out.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum UsageError {
    /// This text is neither a host name nor an IP address.
    InvalidServerName(Box<str>),
    /// Data was written after `close_notify` was sent.
    WriteAfterShutdown,
    /// The connection has closed, so the peer can no longer be asked.
    Closed,
    /// An exporter's label or output is out of range.
    InvalidExport,
    /// The handshake is not at a stage that allows the call.
    WrongStage,
    /// Only a server with client authentication configured can ask for a certificate.
    ClientAuthNotConfigured,
    /// The client did not offer post-handshake authentication, or uses an external pre-shared key.
    ClientAuthNotOffered,
    /// HTTP/2 forbids post-handshake authentication (RFC 8740).
    ClientAuthUnderHttp2,
    /// The client's answer lies behind more unread data than can be held.
    ClientAuthBehindData,
}

impl UsageError {
    pub(super) fn io_kind(&self) -> io::ErrorKind {
        match self {
            Self::InvalidServerName(_) | Self::InvalidExport | Self::WrongStage => {
                io::ErrorKind::InvalidInput
            }
            Self::WriteAfterShutdown | Self::Closed => io::ErrorKind::BrokenPipe,
            Self::ClientAuthNotConfigured
            | Self::ClientAuthNotOffered
            | Self::ClientAuthUnderHttp2 => io::ErrorKind::Unsupported,
            Self::ClientAuthBehindData => io::ErrorKind::Other,
        }
    }
}

impl fmt::Display for UsageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::InvalidServerName(name) => {
                return write!(
                    f,
                    "{name:?} is not a DNS name or an IP address; give the host alone, with no scheme or port"
                );
            }
            Self::WriteAfterShutdown => "the TLS stream has been shut down for writing",
            Self::Closed => "the TLS connection has closed",
            Self::InvalidExport => {
                "an exporter needs a label of 1 to 249 bytes and an output of at most 255 hash lengths"
            }
            Self::WrongStage => "the handshake is not at a stage that allows this call",
            Self::ClientAuthNotConfigured => {
                "only a server built with `client_auth` can ask for a client certificate"
            }
            Self::ClientAuthNotOffered => {
                "the client did not offer post-handshake authentication, or uses an external pre-shared key"
            }
            Self::ClientAuthUnderHttp2 => "HTTP/2 forbids post-handshake authentication",
            Self::ClientAuthBehindData => {
                "the client's certificate lies behind too much unread data; read the data, then ask again"
            }
        })
    }
}

impl StdError for UsageError {}

/// The hooks whose failure ends a handshake.
#[derive(Debug, Clone, Copy)]
pub(crate) enum HookKind {
    IdentityResolver,
    Signer,
    Verifier,
    PskLookup,
    EchLookup,
}

impl HookKind {
    pub(crate) fn failed(self, source: BoxError) -> Error {
        Error::Hook(HookError { hook: self, source: Arc::from(source) })
    }
}

/// A [`Verifier`](crate::Verifier) that fails with an alert has that alert sent, as RFC 6066
/// section 8 requires of one that refuses an OCSP response.
impl StdError for Alert {}

/// The error that one of the application's hooks returned.
#[derive(Debug, Clone)]
pub struct HookError {
    hook: HookKind,
    source: Arc<dyn StdError + Send + Sync>,
}

impl HookError {
    /// The hook's own error, if it is an `E`.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        self.source.downcast_ref()
    }

    pub(super) fn label(&self) -> &'static str {
        match self.hook {
            HookKind::IdentityResolver => "identity_resolver_failed",
            HookKind::Signer => "signer_failed",
            HookKind::Verifier => "verifier_refused",
            HookKind::PskLookup => "psk_lookup_failed",
            HookKind::EchLookup => "ech_lookup_failed",
        }
    }

    pub(super) fn alert(&self) -> Alert {
        match self.hook {
            HookKind::Verifier => {
                // The peer would take `close_notify` or `user_canceled` for a clean close, or
                // ignore them.
                let is_error =
                    |alert: &Alert| ![Alert::CLOSE_NOTIFY, Alert::USER_CANCELED].contains(alert);
                let alert_of = |cause: &(dyn StdError + 'static)| {
                    let chosen = cause.downcast_ref().copied().filter(is_error);
                    chosen.or(cause.downcast_ref().map(CertificateError::alert))
                };
                let mut causes = std::iter::successors(self.source(), |&cause| cause.source());
                causes.find_map(alert_of).unwrap_or(Alert::CERTIFICATE_UNKNOWN)
            }
            HookKind::IdentityResolver
            | HookKind::Signer
            | HookKind::PskLookup
            | HookKind::EchLookup => Alert::INTERNAL_ERROR,
        }
    }
}

impl fmt::Display for HookError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.hook {
            HookKind::IdentityResolver => "our identity resolver failed",
            HookKind::Signer => "our signer failed",
            HookKind::Verifier => "our verifier refused the peer's certificate",
            HookKind::PskLookup => "our pre-shared key lookup failed",
            HookKind::EchLookup => "our lookup of the server's ECH configuration failed",
        };
        write!(f, "{what}: {}", self.source)
    }
}

impl StdError for HookError {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&*self.source)
    }
}
