//! Identities, roots, pins and certificates.

use std::hash::Hash;
use std::path::Path;
use std::time::SystemTime;

use tokio_tls13::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use tokio_tls13::*;

use crate::pins::Shared;

type Loaded<T> = Result<T, LoadError>;

methods! {
    Identity => {
        fn from_files(cert: impl AsRef<Path>, key: impl AsRef<Path>) -> Loaded<Self>;
        fn from_files_with_password(
            cert: impl AsRef<Path>, key: impl AsRef<Path>, password: impl AsRef<str>
        ) -> Loaded<Self>;
        fn from_pem(cert: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Loaded<Self>;
        fn from_pem_with_password(
            cert: impl AsRef<[u8]>, key: impl AsRef<[u8]>, password: impl AsRef<str>
        ) -> Loaded<Self>;
        fn from_der(chain: Vec<CertificateDer<'_>>, key: PrivateKeyDer<'static>) -> Loaded<Self>;
        fn with_signer(chain: impl IntoIterator<Item = impl Into<Certificate>>, signer: impl Signer)
            -> Loaded<Self>;
        fn raw_public_key(key: impl AsRef<[u8]>) -> Loaded<Self>;
        fn into_raw_public_key(self) -> Self;
        fn with_ocsp_response(self, response: impl Into<Vec<u8>>) -> Loaded<Self>;
        fn with_signed_certificate_timestamps(self, list: impl Into<Vec<u8>>) -> Loaded<Self>;
        fn chain(&self) -> &[Certificate];
        fn public_key(&self) -> &[u8];
    }
    Roots => {
        fn from_pem(bytes: impl AsRef<[u8]>) -> Loaded<Self>;
        fn from_file(path: impl AsRef<Path>) -> Loaded<Self>;
        fn from_der(certificates: impl IntoIterator<Item = CertificateDer<'static>>) -> Loaded<Self>;
        fn from_der(borrowed: Vec<CertificateDer<'_>>) -> Loaded<Self>;
        fn system() -> Loaded<Self>;
        fn pinned(pins: impl IntoIterator<Item = PeerPin>) -> Self;
        fn with_pins(self, pins: impl IntoIterator<Item = PeerPin>) -> Self;
        fn with_crls(self, bytes: impl AsRef<[u8]>) -> Loaded<Self>;
        fn with_crl_file(self, path: impl AsRef<Path>) -> Loaded<Self>;
        fn with_der_crls(self, crls: impl IntoIterator<Item = CertificateRevocationListDer<'static>>)
            -> Loaded<Self>;
        fn allow_missing_crls(self) -> Self;
        fn verify(&self, request: &VerifyRequest) -> Result<(), CertificateError>;
    }
    PeerPin => {
        fn certificate(bytes: impl AsRef<[u8]>) -> Loaded<Self>;
        fn public_key(bytes: impl AsRef<[u8]>) -> Loaded<Self>;
        fn certificate_sha256(sha256: [u8; 32]) -> Self;
        fn public_key_sha256(sha256: [u8; 32]) -> Self;
    }
    Certificate => {
        fn all_from_file(path: impl AsRef<Path>) -> Loaded<Vec<Self>>;
        fn all_from_bytes(bytes: impl AsRef<[u8]>) -> Loaded<Vec<Self>>;
        fn der(&self) -> &[u8];
        fn subject(&self) -> Option<String>;
        fn issuer(&self) -> Option<String>;
        fn common_name(&self) -> Option<String>;
        fn names(&self) -> Vec<String>;
        fn uris(&self) -> Vec<String>;
        fn not_before(&self) -> Option<SystemTime>;
        fn not_after(&self) -> Option<SystemTime>;
        fn fingerprint(&self) -> [u8; 32];
        fn public_key(&self) -> Option<&[u8]>;
    }
    PeerCertificates => {
        fn chain(&self) -> &[Certificate];
        fn leaf(&self) -> Option<&Certificate>;
        fn raw_public_key(&self) -> Option<&[u8]>;
        fn ocsp_response(&self) -> Option<&[u8]>;
        fn signed_certificate_timestamps(&self) -> Option<&[u8]>;
    }
    VerifyRequest => {
        fn certificates(&self) -> &PeerCertificates;
        fn server_name(&self) -> Option<&str>;
        fn time(&self) -> SystemTime;
    }
}

implements! {
    Identity, Roots, VerifyRequest => impl Shared + Clone;
    PeerCertificates => impl Shared + Clone + Eq;
    PeerPin => impl Shared + Clone + Ord + Hash;
    Certificate => impl Shared + Clone + Eq + Hash;
    Certificate => impl for<'a> From<CertificateDer<'a>> + Into<CertificateDer<'static>>;
}
