//! EncryptedExtensions (section 4.3.1).

use super::extensions::{Carrier, Extensions};
use super::{EchConfig, Extension, ExtensionSet, HandshakeType, Parsed, Reader, Writer};

#[derive(Debug, Default, PartialEq)]
pub(crate) struct EncryptedExtensions<'a> {
    pub(crate) server_name_used: bool,
    pub(crate) alpn: Option<&'a [u8]>,
    pub(crate) max_fragment_length: Option<u8>,
    pub(crate) record_size_limit: Option<u16>,
    pub(crate) client_certificate_type: Option<u8>,
    pub(crate) server_certificate_type: Option<u8>,
    pub(crate) expected_tickets: Option<u8>,
    pub(crate) early_data: bool,
    /// The whole ECHConfigList of a server that rejected ECH (RFC 9849 section 5).
    pub(crate) retry_configs: Option<&'a [u8]>,
}

impl<'a> EncryptedExtensions<'a> {
    pub(crate) fn parse(body: &'a [u8], offered: ExtensionSet) -> Parsed<Self> {
        let block = Extensions::parse(Reader::whole(body, Reader::vec16)?)?;
        block.check_responses(Carrier::EncryptedExtensions, offered)?;
        // The server's groups are only a hint for later connections (section 4.2.7).
        block.read(Extension::SupportedGroups, Reader::codes16)?;
        Ok(Self {
            server_name_used: block.flag(Extension::ServerName)?,
            alpn: block.read(Extension::Alpn, |r| Reader::whole(r.vec16()?, Reader::non_empty8))?,
            max_fragment_length: block.read(Extension::MaxFragmentLength, Reader::u8)?,
            record_size_limit: block.read(Extension::RecordSizeLimit, Reader::u16)?,
            client_certificate_type: block.read(Extension::ClientCertificateType, Reader::u8)?,
            server_certificate_type: block.read(Extension::ServerCertificateType, Reader::u8)?,
            expected_tickets: block.read(Extension::TicketRequest, Reader::u8)?,
            early_data: block.flag(Extension::EarlyData)?,
            retry_configs: block.read(Extension::EncryptedClientHello, |r| {
                let list = r.rest();
                EchConfig::parse_list(list).map(|_| list)
            })?,
        })
    }

    pub(crate) fn write(&self, w: &mut Writer<'_>) {
        w.message(HandshakeType::ENCRYPTED_EXTENSIONS, |w| w.nest16(|w| self.write_extensions(w)));
    }

    fn write_extensions(&self, w: &mut Writer<'_>) {
        if let Some(limit) = self.record_size_limit {
            w.extension(Extension::RecordSizeLimit, |w| w.u16(limit));
        }
        w.flag(Extension::ServerName, self.server_name_used);
        if let Some(protocol) = self.alpn {
            w.extension(Extension::Alpn, |w| w.nest16(|w| w.vec8(protocol)));
        }
        for (extension, value) in [
            (Extension::MaxFragmentLength, self.max_fragment_length),
            (Extension::ClientCertificateType, self.client_certificate_type),
            (Extension::ServerCertificateType, self.server_certificate_type),
            (Extension::TicketRequest, self.expected_tickets),
        ] {
            if let Some(value) = value {
                w.extension(extension, |w| w.u8(value));
            }
        }
        w.flag(Extension::EarlyData, self.early_data);
        if let Some(list) = self.retry_configs {
            w.extension(Extension::EncryptedClientHello, |w| w.bytes(list));
        }
    }
}
