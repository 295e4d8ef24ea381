//! Handshake message types and framing (section 4).

use super::Parsed;
use crate::violation::Violation;

pub(crate) const MESSAGE_HEADER_LEN: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct HandshakeType(pub(crate) u8);

impl HandshakeType {
    pub(crate) const CLIENT_HELLO: Self = Self(1);
    pub(crate) const SERVER_HELLO: Self = Self(2);
    pub(crate) const NEW_SESSION_TICKET: Self = Self(4);
    pub(crate) const END_OF_EARLY_DATA: Self = Self(5);
    pub(crate) const ENCRYPTED_EXTENSIONS: Self = Self(8);
    pub(crate) const CERTIFICATE: Self = Self(11);
    pub(crate) const CERTIFICATE_REQUEST: Self = Self(13);
    pub(crate) const CERTIFICATE_VERIFY: Self = Self(15);
    pub(crate) const FINISHED: Self = Self(20);
    pub(crate) const KEY_UPDATE: Self = Self(24);
    pub(crate) const COMPRESSED_CERTIFICATE: Self = Self(25);
    pub(crate) const MESSAGE_HASH: Self = Self(254);

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::CLIENT_HELLO => "ClientHello",
            Self::SERVER_HELLO => "ServerHello",
            Self::NEW_SESSION_TICKET => "NewSessionTicket",
            Self::END_OF_EARLY_DATA => "EndOfEarlyData",
            Self::ENCRYPTED_EXTENSIONS => "EncryptedExtensions",
            Self::CERTIFICATE => "Certificate",
            Self::CERTIFICATE_REQUEST => "CertificateRequest",
            Self::CERTIFICATE_VERIFY => "CertificateVerify",
            Self::FINISHED => "Finished",
            Self::KEY_UPDATE => "KeyUpdate",
            Self::COMPRESSED_CERTIFICATE => "CompressedCertificate",
            _ => "unknown type",
        }
    }
}

/// One whole received handshake message.
#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub(crate) kind: HandshakeType,
    /// The header and the body, as the transcript takes them.
    pub(crate) bytes: &'a [u8],
    /// Whether the message was the last in its record.
    pub(crate) ends_record: bool,
}

impl<'a> Message<'a> {
    /// The body, if this is the message that the protocol's order calls for.
    pub(crate) fn expect(&self, kind: HandshakeType) -> Parsed<&'a [u8]> {
        Violation::UnexpectedMessage.unless(self.kind == kind)?;
        Ok(&self.bytes[MESSAGE_HEADER_LEN..])
    }

    /// A message that precedes a key change must end its record (section 5.1).
    pub(crate) fn expect_record_end(&self) -> Parsed<()> {
        Violation::DataAcrossKeyChange.unless(self.ends_record)
    }
}
