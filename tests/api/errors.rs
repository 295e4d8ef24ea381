//! Errors and alerts.

use std::error::Error as StdError;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::time::SystemTime;

use tokio_tls13::*;

use crate::pins::{Io, Plain, Shared};

/// `main` prints its error with `Debug`.
#[test]
fn main_prints_the_advice_of_an_error_that_it_returns() {
    let missing_file = Roots::from_file("absent.pem").unwrap_err();
    let no_identity = TlsAcceptor::builder().build().unwrap_err();
    let old_peer = Error::AlertReceived(Alert::PROTOCOL_VERSION);
    for error in [missing_file.into(), no_identity, old_peer, Error::PlainHttp] {
        let advice = error.to_string();
        let printed = format!("{:?}", io::Error::from(error));
        assert!(printed.contains(&advice), "{printed}");
    }
}

const _: for<'a> fn(&'a (dyn StdError + 'static)) -> Option<&'a Error> = Error::find;
const _: fn(BoxError) -> Box<dyn StdError + Send + Sync> = std::convert::identity;

methods! {
    Error => { fn alert(&self) -> Option<Alert>; }
    CertificateError => { fn alert(&self) -> Alert; }
    Alert => { fn code(self) -> u8; }
    NegotiationError => { fn subject(&self) -> Negotiable; }
    HookError => { fn downcast_ref(&self) -> Option<&io::Error>; }
    LoadError => {
        fn kind(&self) -> LoadErrorKind;
        fn path(&self) -> Option<&Path>;
    }
    HandshakeError<Io> => {
        fn error(&self) -> &io::Error;
        fn into_parts(self) -> (io::Error, Io);
    }
}

variants! {
    Error => {
        AlertReceived(Alert), Protocol(ProtocolError), Negotiation(NegotiationError),
        Certificate(CertificateError), PlainHttp, NotTls, ClosedDuringHandshake, Truncated,
        TimedOut, Hook(HookError), Config(ConfigError), Load(LoadError), Usage(UsageError), Internal,
    }
    CertificateError => {
        UnknownIssuer { issuer: String, self_signed: bool },
        RootAsLeaf { subject: String },
        NotPinned { fingerprint: [u8; 32] },
        Expired { subject: String, not_after: SystemTime, now: SystemTime },
        NotYetValid { subject: String, not_before: SystemTime, now: SystemTime },
        WrongName { expected: String, names: Vec<String>, omitted: usize },
        Revoked { subject: String },
        MissingCrl { issuer: String },
        ExpiredCrl { next_update: SystemTime },
        InvalidCrl { detail: String },
        WeakSignature { hash: &'static str },
        BadSignature,
        WrongPurpose { needed: &'static str },
        KeyUsage,
        InvalidChain { detail: String },
        Malformed { detail: String },
        Unsupported { detail: String },
    }
    Negotiable => {
        Version, CipherSuite, Group, SignatureScheme, CertificateType, Alpn, MissingServerName,
        UnknownServerName, Psk, ClientCertificate,
    }
    UsageError => {
        InvalidServerName(Box<str>), WriteAfterShutdown, Closed, InvalidExport, WrongStage,
        ClientAuthNotConfigured, ClientAuthNotOffered, ClientAuthUnderHttp2, ClientAuthBehindData,
    }
    LoadErrorKind => {
        Unreadable, TooLarge, Malformed, Unsupported, PasswordRequired, WrongPassword,
        NoCertificate, NoKey, NoCrl, KeyMismatch,
    }
    ListenerError => {
        Accept { error: io::Error },
        Handshake { peer: SocketAddr, error: io::Error },
        Evicted { peer: SocketAddr },
    }
    Alert => {
        CLOSE_NOTIFY, UNEXPECTED_MESSAGE, BAD_RECORD_MAC, RECORD_OVERFLOW, HANDSHAKE_FAILURE,
        BAD_CERTIFICATE, UNSUPPORTED_CERTIFICATE, CERTIFICATE_REVOKED, CERTIFICATE_EXPIRED,
        CERTIFICATE_UNKNOWN, ILLEGAL_PARAMETER, UNKNOWN_CA, ACCESS_DENIED, DECODE_ERROR,
        DECRYPT_ERROR, PROTOCOL_VERSION, INSUFFICIENT_SECURITY, INTERNAL_ERROR,
        INAPPROPRIATE_FALLBACK, USER_CANCELED, MISSING_EXTENSION, UNSUPPORTED_EXTENSION,
        UNRECOGNIZED_NAME, BAD_CERTIFICATE_STATUS_RESPONSE, UNKNOWN_PSK_IDENTITY,
        CERTIFICATE_REQUIRED, GENERAL_ERROR, NO_APPLICATION_PROTOCOL,
    }
}

implements! {
    Error, LoadError, HookError => impl StdError + Shared + Clone;
    CertificateError, ConfigError, NegotiationError, ProtocolError, UsageError
        => impl StdError + Shared + Clone + Eq;
    ListenerError, HandshakeError<tokio::net::TcpStream> => impl StdError + Shared;
    HandshakeError<Io>, ReuniteError<Io> => impl StdError + Send;
    Alert => impl StdError + Plain;
    Negotiable, LoadErrorKind => impl Plain;
    Error, LoadError, HandshakeError<Io> => impl Into<io::Error>;
    CertificateError, LoadError, UsageError => impl Into<Error>;
}
