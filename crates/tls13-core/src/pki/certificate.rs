//! One certificate, and what can be read from it.

use std::net::IpAddr;
use std::path::Path;
use std::time::SystemTime;

use rustls_pki_types::CertificateDer;
use x509_parser::prelude::{FromDer, GeneralName};

use super::distinguished_name::{name_text, string_value};
use super::fields::{Fields, elements};
use super::files::{self, Keys, LoadError, LoadErrorKind};
use crate::crypto::{server_end_point, sha256};

/// One X.509 certificate.
///
/// Only the DER bytes are held, and each accessor parses what it needs. Accessors give `None`, or
/// nothing, for bytes that do not parse. Text is as the certificate's maker wrote it: escape it
/// before you log or display it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Certificate(Box<[u8]>);

impl Certificate {
    /// Every certificate in a file, in the file's order. Keys in it are skipped.
    pub fn all_from_file(path: impl AsRef<Path>) -> Result<Vec<Self>, LoadError> {
        let path = path.as_ref();
        Self::all_from_bytes(&*files::read(path)?).map_err(|error| error.in_file(path))
    }

    /// Every certificate in the contents of a file, PEM or DER.
    pub fn all_from_bytes(bytes: impl AsRef<[u8]>) -> Result<Vec<Self>, LoadError> {
        let found = files::parse(bytes.as_ref(), Keys::Skip)?.certificates;
        if found.is_empty() {
            return Err(no_certificate());
        }
        Ok(found.into_iter().map(Self::from).collect())
    }

    pub(super) fn new(der: &[u8]) -> Self {
        Self(der.into())
    }

    /// The encoded certificate.
    pub fn der(&self) -> &[u8] {
        &self.0
    }

    /// The subject, such as `CN=example.com, O=Example`. It is for people to read: two different
    /// names can print alike.
    pub fn subject(&self) -> Option<String> {
        name_text(self.fields()?.subject)
    }

    /// The issuer, in the form of [`subject`](Self::subject).
    pub fn issuer(&self) -> Option<String> {
        name_text(self.fields()?.issuer)
    }

    /// The subject's first common name.
    pub fn common_name(&self) -> Option<String> {
        string_value(self.fields()?.tbs.subject.iter_common_name().next()?.attr_value())
    }

    /// The DNS names and IP addresses in subjectAltName.
    pub fn names(&self) -> Vec<String> {
        self.alt_names(host_text)
    }

    /// The URIs in subjectAltName, such as a SPIFFE ID.
    pub fn uris(&self) -> Vec<String> {
        self.alt_names(|name| match name {
            GeneralName::URI(uri) => Some(uri.to_owned()),
            _ => None,
        })
    }

    /// The serial number, big-endian and with no leading zero byte, as `openssl x509 -serial`
    /// prints it. It is unique only among one issuer's certificates.
    pub fn serial_number(&self) -> Option<&[u8]> {
        match self.fields()?.tbs.raw_serial() {
            [0, digits @ ..] if !digits.is_empty() => Some(digits),
            digits => Some(digits),
        }
    }

    /// When the certificate becomes valid. A date before 1970 reads as 1970.
    pub fn not_before(&self) -> Option<SystemTime> {
        Some(self.fields()?.not_before.into())
    }

    /// When the certificate expires.
    pub fn not_after(&self) -> Option<SystemTime> {
        Some(self.fields()?.not_after.into())
    }

    /// The SHA-256 hash of [`der`](Self::der).
    pub fn fingerprint(&self) -> [u8; 32] {
        sha256([self.der()])
    }

    /// The channel binding `tls-server-end-point` (RFC 5929 section 4.1) of a connection on which
    /// this is the server's leaf. SCRAM's `-PLUS` mechanisms use it.
    ///
    /// The binding is a hash of [`der`](Self::der) under the hash of the certificate's signature, with SHA-256
    /// in place of MD5 and SHA-1. It is `None` under any other hash but SHA-2, and for a signature
    /// with no single hash, such as Ed25519's or ML-DSA's, for which the RFC defines no binding.
    pub fn tls_server_end_point(&self) -> Option<Vec<u8>> {
        server_end_point(self.der(), &self.fields()?.tbs.signature)
    }

    /// The public key, as a DER SubjectPublicKeyInfo.
    pub fn public_key(&self) -> Option<&[u8]> {
        Some(self.fields()?.spki)
    }

    pub(super) fn fields(&self) -> Option<Fields<'_>> {
        Fields::parse(&self.0)
    }

    pub(super) fn has_alt_names(&self) -> bool {
        self.fields().is_some_and(|fields| fields.alt_names.is_some())
    }

    /// The common name stands in only where there is no subjectAltName (RFC 6125 section 6.4.4).
    pub(super) fn names_or_common_name(&self) -> Vec<String> {
        if self.has_alt_names() { self.names() } else { self.common_name().into_iter().collect() }
    }

    /// Reads one name at a time, so that one which x509-parser refuses does not hide the others.
    pub(super) fn alt_names(
        &self,
        pick: impl Fn(GeneralName<'_>) -> Option<String>,
    ) -> Vec<String> {
        let names = elements(self.fields().and_then(|fields| fields.alt_names).unwrap_or_default());
        names.filter_map(|name| pick(GeneralName::from_der(name).ok()?.1)).collect()
    }
}

/// A DNS name or an IP address, as text.
pub(super) fn host_text(name: GeneralName<'_>) -> Option<String> {
    match name {
        GeneralName::DNSName(name) => Some(name.to_owned()),
        GeneralName::IPAddress(bytes) => <[u8; 4]>::try_from(bytes)
            .map(IpAddr::from)
            .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
            .ok()
            .map(|address| address.to_string()),
        _ => None,
    }
}

pub(super) fn no_certificate() -> LoadError {
    LoadError::new(LoadErrorKind::NoCertificate, "expected a certificate, but found none")
}

impl From<CertificateDer<'_>> for Certificate {
    fn from(der: CertificateDer<'_>) -> Self {
        Self::new(&der)
    }
}

impl From<Certificate> for CertificateDer<'static> {
    fn from(certificate: Certificate) -> Self {
        certificate.0.into_vec().into()
    }
}

debug_fields!(Certificate, |it| subject: it.subject(), names: it.names());
