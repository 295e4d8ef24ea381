//! The one error type, and the alert and I/O kind that go with each case.

mod flattened;
mod label;
mod local;
mod negotiation;
mod protocol;
mod stage;

use std::error::Error as StdError;
use std::{fmt, io};

pub(crate) use local::HookKind;
pub use local::{ConfigError, HookError, UsageError};
pub use negotiation::{Negotiable, NegotiationError};
pub(crate) use negotiation::{list, quoted};
pub use protocol::ProtocolError;
pub use stage::Stage;

use crate::alert::Alert;
use crate::crypto::CryptoError;
use crate::ech::EchConfigList;
use crate::pki::{CertificateError, LoadError};
pub(crate) use crate::violation::Violation;
use crate::wire::TooLong;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a configuration, a handshake or a connection failed.
///
/// I/O methods wrap the error in an [`io::Error`], and [`Error::find`] gets it back.
///
/// | [`io::ErrorKind`] | Cause |
/// | --- | --- |
/// | `InvalidData` | Either end refused, or the peer broke the protocol |
/// | `UnexpectedEof` | The transport ended in the handshake, or without `close_notify` |
/// | `TimedOut` | A deadline passed |
/// | `InvalidInput` | A setting or a server name cannot work |
/// | `BrokenPipe` | A write came after `shutdown` |
/// | `Other` | A hook failed; [`HookError::downcast_ref`] gives its error |
#[derive(Clone)]
#[non_exhaustive]
pub enum Error {
    /// The peer refused the connection.
    #[non_exhaustive]
    AlertReceived {
        /// The peer's alert.
        alert: Alert,
        /// Why this client sent no certificate when it was asked, though it has an identity.
        withheld: Option<Box<str>>,
    },
    /// The peer broke the protocol, or exceeded a limit.
    Protocol(ProtocolError),
    /// The two ends have no acceptable choice in common.
    Negotiation(NegotiationError),
    /// We refused the peer's certificate.
    Certificate(CertificateError),
    /// The peer sent an HTTP request or response with no TLS around it.
    PlainHttp,
    /// The peer's first bytes were not TLS.
    NotTls,
    /// The peer closed the connection before the handshake was complete.
    ClosedDuringHandshake,
    /// The transport ended without `close_notify`, so data may be missing.
    Truncated,
    /// A deadline passed at this stage.
    TimedOut(Stage),
    /// One of the application's hooks failed.
    Hook(HookError),
    /// A builder was given settings that cannot work.
    Config(ConfigError),
    /// A certificate, key or other stored material could not be loaded.
    Load(LoadError),
    /// A call was refused. The connection is not harmed.
    Usage(UsageError),
    /// The cryptographic library failed, or a message of ours did not fit its length field.
    Internal,
    /// The server did not accept our Encrypted Client Hello. It proved its public name, and was
    /// given neither the true name, a certificate nor data that it could read.
    #[non_exhaustive]
    EchRejected {
        /// What to try once, on a new connection. The list is `None` if the server has no
        /// configuration that we can use, and then only a connection without ECH can succeed.
        retry_configs: Option<EchConfigList>,
    },
}

impl Error {
    /// Finds this library's error anywhere in the chain of `error`, such as hyper's or an
    /// [`io::Error`].
    pub fn find<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a Self> {
        // `io::Error::source` skips the error that it wraps.
        let cause = |&error: &&'a (dyn StdError + 'static)| match error.downcast_ref::<io::Error>()
        {
            Some(io) => io.get_ref().map(|inner| inner as &(dyn StdError + 'static)),
            None => error.source(),
        };
        let chain = std::iter::successors(Some(error), cause);
        chain
            .clone()
            .find_map(|error| error.downcast_ref())
            .or_else(|| flattened::find(chain.last()?))
    }

    /// The alert that this end sends for the failure, if it sends one.
    pub fn alert(&self) -> Option<Alert> {
        match self {
            Self::Protocol(error) => Some(error.alert()),
            Self::Negotiation(error) => Some(error.alert()),
            Self::Certificate(error) => Some(error.alert()),
            Self::Hook(error) => Some(error.alert()),
            Self::PlainHttp | Self::NotTls => Some(Alert::UNEXPECTED_MESSAGE),
            Self::Internal => Some(Alert::INTERNAL_ERROR),
            Self::EchRejected { .. } => Some(Alert::ECH_REQUIRED),
            Self::AlertReceived { .. }
            | Self::ClosedDuringHandshake
            | Self::Truncated
            | Self::TimedOut(_)
            | Self::Config(_)
            | Self::Load(_)
            | Self::Usage(_) => None,
        }
    }

    fn io_kind(&self) -> io::ErrorKind {
        match self {
            Self::AlertReceived { .. }
            | Self::Protocol(_)
            | Self::Negotiation(_)
            | Self::Certificate(_)
            | Self::EchRejected { .. }
            | Self::PlainHttp
            | Self::NotTls => io::ErrorKind::InvalidData,
            Self::ClosedDuringHandshake | Self::Truncated => io::ErrorKind::UnexpectedEof,
            Self::TimedOut(_) => io::ErrorKind::TimedOut,
            Self::Config(_) => io::ErrorKind::InvalidInput,
            Self::Load(error) => io::Error::from(error.clone()).kind(),
            Self::Usage(error) => error.io_kind(),
            Self::Hook(_) | Self::Internal => io::ErrorKind::Other,
        }
    }
}

/// What a received alert usually means, and what to do about it.
fn advice(alert: Alert) -> Option<&'static str> {
    Some(match alert {
        Alert::PROTOCOL_VERSION => {
            "it does not speak TLS 1.3, the only version that this library speaks"
        }
        Alert::HANDSHAKE_FAILURE | Alert::INSUFFICIENT_SECURITY => {
            "it accepts none of our cipher suites, groups, signature schemes or keys, or it \
             speaks only TLS 1.2 where we need TLS 1.3"
        }
        Alert::UNKNOWN_CA => {
            "it does not trust our certificate's issuer; send the whole chain, or add the CA to its roots"
        }
        Alert::BAD_CERTIFICATE | Alert::UNSUPPORTED_CERTIFICATE | Alert::CERTIFICATE_UNKNOWN => {
            "it does not accept our certificate; check the names, the purpose, the chain and its CRLs"
        }
        Alert::CERTIFICATE_EXPIRED => {
            "by its clock our certificate has expired or is not yet valid"
        }
        Alert::CERTIFICATE_REVOKED => "our certificate has been revoked; replace it",
        Alert::CERTIFICATE_REQUIRED => {
            "it requires a client certificate; give the connector an identity that it accepts"
        }
        Alert::NO_APPLICATION_PROTOCOL => "it supports none of the ALPN protocols that we offered",
        Alert::UNRECOGNIZED_NAME => "it does not serve the name that we asked for",
        Alert::ECH_REQUIRED => {
            "it encrypted its ClientHello to a key that we lack; compare the DNS record with `ech_keys`"
        }
        Alert::UNKNOWN_PSK_IDENTITY => "it knows none of our pre-shared keys",
        Alert::DECRYPT_ERROR => "it could not verify our signature or pre-shared key",
        _ => return None,
    })
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AlertReceived { alert, withheld } => {
                write!(f, "the peer refused the connection with alert {alert}")?;
                advice(*alert).map_or(Ok(()), |advice| write!(f, ": {advice}"))?;
                withheld.as_ref().map_or(Ok(()), |reason| write!(f, " ({reason})"))
            }
            Self::Protocol(error) => error.fmt(f),
            Self::Negotiation(error) => error.fmt(f),
            Self::Certificate(error) => write!(f, "we refused the peer's certificate: {error}"),
            Self::PlainHttp => {
                f.write_str("the peer spoke plain HTTP, not TLS; check the URL's scheme and port")
            }
            Self::NotTls => f.write_str("the peer's first bytes were not TLS; check the port"),
            Self::ClosedDuringHandshake => {
                f.write_str("the peer closed the connection during the TLS handshake")
            }
            Self::Truncated => f.write_str(
                "the peer closed the connection without close_notify, so data may be missing; \
                 if your protocol marks its own end, see `dangerous_eof_without_close_notify`",
            ),
            Self::TimedOut(stage) => write!(f, "TLS timed out waiting for {stage}"),
            Self::EchRejected { retry_configs: Some(_) } => f.write_str(
                "the server rejected our Encrypted Client Hello, and sent other keys to retry with",
            ),
            Self::EchRejected { retry_configs: None } => f.write_str(
                "the server rejected our Encrypted Client Hello, and sent no key that we can retry with",
            ),
            Self::Hook(error) => error.fmt(f),
            Self::Config(error) => error.fmt(f),
            Self::Load(error) => error.fmt(f),
            Self::Usage(error) => error.fmt(f),
            Self::Internal => {
                f.write_str("the cryptographic library failed, or a message was too long to encode")
            }
        }
    }
}

/// Reads as a sentence, because this is what a `main` that returns the error prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self {
            Self::Hook(error) => error.source(),
            _ => None,
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.io_kind(), error)
    }
}

impl From<CryptoError> for Error {
    fn from(_: CryptoError) -> Self {
        Self::Internal
    }
}

impl From<TooLong> for Error {
    fn from(_: TooLong) -> Self {
        Self::Internal
    }
}

impl From<CertificateError> for Error {
    fn from(error: CertificateError) -> Self {
        Self::Certificate(error)
    }
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        Self::Load(error)
    }
}

impl From<UsageError> for Error {
    fn from(error: UsageError) -> Self {
        Self::Usage(error)
    }
}
