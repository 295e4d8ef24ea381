//! Names, client identities and session limits.

use std::io;
use std::time::{Duration, SystemTime};

use tokio::net::TcpStream;
use tokio_tls13::pki_types::ServerName;
use tokio_tls13::{
    BoxError, Certificate, CertificateError, CertificateRequest, ClientIdentityResolver, Connect,
    ConnectorBuilder, Identity, Reloadable, Roots, SignatureScheme, TlsConnector, TlsStream,
    Verifier, VerifyRequest,
};

use crate::pins::{Async, Io, Shared};

struct Hooks;

impl ClientIdentityResolver for Hooks {
    async fn resolve(&self, _: &CertificateRequest) -> Result<Vec<Identity>, BoxError> {
        Ok(Vec::new())
    }
}

impl Verifier for Hooks {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Ok(())
    }
}

methods! {
    ConnectorBuilder => {
        fn send_server_name(self, send: bool) -> Self;
        fn always_send_certificate(self, always: bool) -> Self;
        fn client_identity_resolver(self, resolver: impl ClientIdentityResolver) -> Self;
    }
    TlsConnector => {
        fn connect_tcp(&self, host: String, port: u16) -> impl Async<io::Result<TlsStream<TcpStream>>>;
        fn connect_server_name(&self, name: ServerName<'_>, io: Io) -> Connect<Io>;
        fn handshake_timeout(&self) -> Option<Duration>;
    }
    Roots => {
        fn require_uri(self, uri: impl Into<String>) -> Self;
        fn dangerous_skip_name_check(self) -> Self;
    }
    Certificate => {
        fn serial_number(&self) -> Option<&[u8]>;
    }
    VerifyRequest => {
        fn limit_sessions(&self, until: SystemTime);
    }
    CertificateRequest => {
        fn server_name(&self) -> &str;
        fn authorities(&self) -> impl Iterator<Item = &[u8]>;
        fn signature_schemes(&self) -> impl Iterator<Item = SignatureScheme>;
    }
    tls13_core::Control => {
        fn withheld_certificate(&self) -> Option<String>;
    }
}

implements! {
    CertificateRequest => impl Shared + Clone;
    Reloadable<Hooks> => impl Verifier;
}

#[cfg(unix)]
implements! {
    TlsStream<TcpStream> => impl std::os::fd::AsFd + std::os::fd::AsRawFd;
}

variants! {
    CertificateError => {
        WrongName { subject: String },
        WrongUri { subject: String, expected: String, uris: Vec<String> },
        WeakSignature { subject: String },
        WrongPurpose { subject: String },
    }
}
