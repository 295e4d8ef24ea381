//! `tls13-x509`.

use std::io;
use std::path::Path;

use tls13_x509::{X509Error, X509ErrorKind, X509Verifier};
use tokio_tls13::pki_types::CertificateDer;
use tokio_tls13::{Alert, Verifier, VerifyRequest};

use crate::pins::{Plain, Shared};

methods! {
    X509Verifier => {
        fn from_file(path: impl AsRef<Path>) -> io::Result<Self>;
        fn from_pem(bytes: impl AsRef<[u8]>) -> io::Result<Self>;
        fn from_der(certificates: impl IntoIterator<Item = CertificateDer<'static>>) -> io::Result<Self>;
        fn with_crls(self, bytes: impl AsRef<[u8]>) -> io::Result<Self>;
        fn with_crl_file(self, path: impl AsRef<Path>) -> io::Result<Self>;
        fn allow_missing_crls(self) -> Self;
        fn require_policies(self, oids: impl IntoIterator<Item = impl AsRef<str>>) -> io::Result<Self>;
        fn require_uri(self, uri: impl Into<String>) -> Self;
        fn check(&self, request: &VerifyRequest) -> Result<(), X509Error>;
    }
    X509Error => {
        fn kind(&self) -> X509ErrorKind;
        fn alert(&self) -> Alert;
    }
}

implements! {
    X509Verifier => impl Shared + Clone + Verifier;
    X509Error => impl Shared + Clone + Eq + std::error::Error;
    X509ErrorKind => impl Plain;
}

variants! {
    X509ErrorKind => {
        UnknownIssuer, Expired, NotYetValid, WrongName, Revoked, MissingCrl, ExpiredCrl, InvalidCrl,
        WeakSignature, BadSignature, WrongPurpose, InvalidChain, Malformed, Unsupported,
    }
}
