//! The encodings of RFC 8446. Parsers here check syntax; the states check meaning.

mod certificate;
mod certificate_request;
mod client_hello;
mod compression;
mod ech;
mod encrypted_extensions;
mod extensions;
mod message;
mod new_session_ticket;
mod reader;
mod server_hello;
mod writer;

pub(crate) use certificate::{
    CertificateMessage, CertificateVerify, CompressedCertificate, Staples,
};
pub(crate) use certificate_request::CertificateRequest;
pub(crate) use client_hello::ParsedHello;
pub use compression::CertificateCompression;
pub(crate) use ech::{
    Confirmation, EchConfig, INNER_MARK, OuterEch, compress_inner, expand_inner, with_zeros,
};
pub(crate) use encrypted_extensions::EncryptedExtensions;
pub(crate) use extensions::{Extension, ExtensionSet};
pub(crate) use message::{HandshakeType, MESSAGE_HEADER_LEN, Message};
pub(crate) use new_session_ticket::NewSessionTicket;
pub(crate) use reader::{Codes, Reader};
pub(crate) use server_hello::{RETRY_RANDOM, ServerHello, ServerHelloFields};
pub(crate) use writer::{TooLong, Writer};

use crate::violation::Violation;

/// What a parser returns.
pub(crate) type Parsed<T> = Result<T, Violation>;

pub(crate) const TLS_1_0: u16 = 0x0301;
pub(crate) const TLS_1_2: u16 = 0x0303;
pub(crate) const TLS_1_3: u16 = 0x0304;

/// `CertificateStatusType.ocsp` (RFC 6066 section 8).
pub(crate) const OCSP: u8 = 1;

/// A protocol version in the words that people use.
pub(crate) fn version_name(version: u16) -> String {
    match version {
        0x0300 => "SSL 3.0".to_owned(),
        TLS_1_0..=TLS_1_3 => format!("TLS 1.{}", version - TLS_1_0),
        _ => format!("{version:#06x}"),
    }
}
