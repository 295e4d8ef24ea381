//! ServerHello and HelloRetryRequest, which share a format (sections 4.1.3 and 4.1.4).

use super::client_hello::key_share;
use super::extensions::{Carrier, Extensions};
use super::{
    Confirmation, Extension, ExtensionSet, HandshakeType, Parsed, Reader, TLS_1_2, TLS_1_3, Writer,
};
use crate::violation::Violation;

/// The `random` that marks a HelloRetryRequest.
pub(crate) const RETRY_RANDOM: [u8; 32] = [
    0xcf, 0x21, 0xad, 0x74, 0xe5, 0x9a, 0x61, 0x11, 0xbe, 0x1d, 0x8c, 0x02, 0x1e, 0x65, 0xb8, 0x91,
    0xc2, 0xa2, 0x11, 0x16, 0x7a, 0xbb, 0x8c, 0x5e, 0x07, 0x9e, 0x09, 0xe2, 0xc8, 0xa8, 0x33, 0x9c,
];

/// A ServerHello of any version. The version decides how to read the rest.
pub(crate) struct ServerHello<'a> {
    pub(crate) legacy_version: u16,
    pub(crate) selected_version: Option<u16>,
    random: &'a [u8; 32],
    session_id: &'a [u8],
    pub(crate) suite: u16,
    compression: u8,
    extensions: Extensions<'a>,
}

/// The choices in a TLS 1.3 ServerHello or HelloRetryRequest.
pub(crate) struct ServerHelloFields<'a> {
    pub(crate) random: [u8; 32],
    pub(crate) session_id: &'a [u8],
    pub(crate) suite: u16,
    /// The group and the share. A HelloRetryRequest's share is empty.
    pub(crate) key_share: Option<(u16, &'a [u8])>,
    pub(crate) selected_psk: Option<u16>,
    pub(crate) cookie: Option<&'a [u8]>,
    /// Only a HelloRetryRequest has this extension. A ServerHello's signal is part of `random`.
    pub(crate) ech_confirmation: Option<Confirmation>,
}

impl<'a> ServerHello<'a> {
    pub(crate) fn parse(body: &'a [u8]) -> Parsed<Self> {
        Reader::whole(body, |r| {
            let (legacy_version, random, session_id) = (r.u16()?, r.take(32)?, r.vec8()?);
            let random = random.try_into().or(Err(Violation::Malformed))?;
            Violation::Malformed.unless(session_id.len() <= 32)?;
            let (suite, compression) = (r.u16()?, r.u8()?);
            let extensions = Extensions::parse(if r.is_empty() { &[] } else { r.vec16()? })?;
            let selected_version = extensions.read(Extension::SupportedVersions, Reader::u16)?;
            Ok(Self {
                legacy_version,
                selected_version,
                random,
                session_id,
                suite,
                compression,
                extensions,
            })
        })
    }

    pub(crate) fn is_retry(&self) -> bool {
        *self.random == RETRY_RANDOM
    }

    /// Whether the server supports TLS 1.3 but saw a ClientHello without it.
    pub(crate) fn marks_downgrade(&self) -> bool {
        matches!(self.random[24..], [b'D', b'O', b'W', b'N', b'G', b'R', b'D', 0 | 1])
    }

    /// The slice of the message in which a server would confirm ECH (RFC 9849 section 6.1.4).
    pub(crate) fn ech_confirmation(&self) -> Parsed<Option<&'a [u8]>> {
        let len = size_of::<Confirmation>();
        if self.is_retry() {
            self.extensions.read(Extension::EncryptedClientHello, |r| r.take(len))
        } else {
            Ok(Some(&self.random[self.random.len() - len..]))
        }
    }

    pub(crate) fn fields(&self, offered: ExtensionSet) -> Parsed<ServerHelloFields<'a>> {
        Violation::Compression.unless(self.compression == 0)?;
        let block = &self.extensions;
        let key_share = if self.is_retry() {
            block.check_responses(Carrier::HelloRetryRequest, offered.with(Extension::Cookie))?;
            block.read(Extension::KeyShare, |r| Ok((r.u16()?, &[][..])))?
        } else {
            block.check_responses(Carrier::ServerHello, offered)?;
            block.read(Extension::KeyShare, key_share)?
        };
        Ok(ServerHelloFields {
            random: *self.random,
            session_id: self.session_id,
            suite: self.suite,
            key_share,
            selected_psk: block.read(Extension::PreSharedKey, Reader::u16)?,
            cookie: block.read(Extension::Cookie, Reader::non_empty16)?,
            ech_confirmation: block.read(Extension::EncryptedClientHello, Reader::array)?,
        })
    }
}

impl ServerHelloFields<'_> {
    pub(crate) fn write(&self, w: &mut Writer<'_>) {
        w.message(HandshakeType::SERVER_HELLO, |w| {
            w.u16(TLS_1_2);
            w.bytes(&self.random);
            w.vec8(self.session_id);
            w.u16(self.suite);
            w.u8(0);
            w.nest16(|w| self.write_extensions(w));
        });
    }

    fn write_extensions(&self, w: &mut Writer<'_>) {
        if let Some(index) = self.selected_psk {
            w.extension(Extension::PreSharedKey, |w| w.u16(index));
        }
        if let Some((group, share)) = self.key_share {
            w.extension(Extension::KeyShare, |w| {
                w.u16(group);
                if !share.is_empty() {
                    w.vec16(share);
                }
            });
        }
        if let Some(cookie) = self.cookie {
            w.extension(Extension::Cookie, |w| w.vec16(cookie));
        }
        w.extension(Extension::SupportedVersions, |w| w.u16(TLS_1_3));
        if let Some(confirmation) = &self.ech_confirmation {
            w.extension(Extension::EncryptedClientHello, |w| w.bytes(confirmation));
        }
    }
}
