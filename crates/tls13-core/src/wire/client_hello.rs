//! Parsing ClientHello (section 4.1.2). `client::hello` writes it.

use super::extensions::{Carrier, Extensions, all_distinct};
use super::{Codes, Extension, ExtensionSet, HandshakeType, Message, OCSP, Parsed, Reader};
use crate::limits::MAX_PSK_IDENTITIES;
use crate::violation::Violation;

/// Where a checked field lies in the message. An absent field is empty.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    end: u32,
}

/// A ClientHello of any version whose syntax has been checked.
///
/// The message is copied, because the handshake may pause while the hello is in use.
#[derive(Clone)]
pub(crate) struct ParsedHello {
    message: Box<[u8]>,
    pub(crate) legacy_version: u16,
    pub(crate) random: [u8; 32],
    pub(crate) extensions: ExtensionSet,
    pub(crate) wants_ocsp: bool,
    pub(crate) max_fragment_length: Option<u8>,
    pub(crate) record_size_limit: Option<u16>,
    /// How many tickets the client wants after a full handshake, and after a resumed one (RFC
    /// 9149).
    pub(crate) ticket_request: Option<[u8; 2]>,
    null_compression_only: bool,
    last_extension: Option<Extension>,
    session_id: Span,
    suites: Span,
    versions: Span,
    host_name: Span,
    alpn: Span,
    groups: Span,
    key_shares: Span,
    schemes: Span,
    certificate_schemes: Span,
    authorities: Span,
    certificate_compression: Span,
    client_certificate_types: Span,
    server_certificate_types: Span,
    cookie: Span,
    ech: Span,
    psk_modes: Span,
    psk_identities: Span,
    psk_binders: Span,
}

/// One entry of `pre_shared_key`.
pub(crate) struct OfferedPsk<'a> {
    pub(crate) identity: &'a [u8],
    pub(crate) obfuscated_age: u32,
    pub(crate) binder: &'a [u8],
}

impl ParsedHello {
    pub(crate) fn parse(message: &Message<'_>) -> Parsed<Self> {
        let span = |field: &[u8]| {
            let start = (field.as_ptr().addr() - message.bytes.as_ptr().addr()) as u32;
            Span { start, end: start + field.len() as u32 }
        };
        Reader::whole(message.expect(HandshakeType::CLIENT_HELLO)?, |r| {
            let (legacy_version, random) = (r.u16()?, r.array()?);
            let (session_id, suites, compression) = (r.vec8()?, r.codes16()?, r.non_empty8()?);
            Violation::Malformed.unless(session_id.len() <= 32)?;
            // Older versions may leave the block out.
            let block = Extensions::parse(if r.is_empty() { &[] } else { r.vec16()? })?;

            let field = |extension, read: for<'a> fn(&mut Reader<'a>) -> Parsed<&'a [u8]>| {
                Ok(block.read(extension, read)?.map(span).unwrap_or_default())
            };
            block.flag(Extension::EarlyData)?;
            block.flag(Extension::PostHandshakeAuth)?;
            block.flag(Extension::SignedCertificateTimestamp)?;
            let psks = block.read(Extension::PreSharedKey, |r| {
                Ok((span(r.list16(psk_identity)?), span(r.list16(psk_binder)?)))
            })?;
            let (psk_identities, psk_binders) = psks.unwrap_or_default();
            let host_name = block.read(Extension::ServerName, host_name)?.flatten();

            Ok(Self {
                legacy_version,
                random,
                extensions: block.present,
                wants_ocsp: block.read(Extension::StatusRequest, wants_ocsp)?.unwrap_or(false),
                max_fragment_length: block.read(Extension::MaxFragmentLength, Reader::u8)?,
                record_size_limit: block.read(Extension::RecordSizeLimit, Reader::u16)?,
                ticket_request: block.read(Extension::TicketRequest, Reader::array)?,
                null_compression_only: compression == [0],
                last_extension: block.last,
                session_id: span(session_id),
                suites: span(suites.0),
                versions: field(Extension::SupportedVersions, |r| Ok(r.codes8()?.0))?,
                host_name: host_name.map(span).unwrap_or_default(),
                alpn: field(Extension::Alpn, |r| r.list16(Reader::non_empty8))?,
                groups: field(Extension::SupportedGroups, |r| Ok(r.codes16()?.0))?,
                key_shares: field(Extension::KeyShare, key_share_list)?,
                schemes: field(Extension::SignatureAlgorithms, |r| Ok(r.codes16()?.0))?,
                certificate_schemes: field(Extension::SignatureAlgorithmsCert, |r| {
                    Ok(r.codes16()?.0)
                })?,
                authorities: field(Extension::CertificateAuthorities, |r| {
                    r.list16(Reader::non_empty16)
                })?,
                certificate_compression: field(Extension::CompressCertificate, |r| {
                    Ok(r.codes8()?.0)
                })?,
                client_certificate_types: field(Extension::ClientCertificateType, |r| {
                    r.non_empty8()
                })?,
                server_certificate_types: field(Extension::ServerCertificateType, |r| {
                    r.non_empty8()
                })?,
                cookie: field(Extension::Cookie, |r| r.non_empty16())?,
                ech: field(Extension::EncryptedClientHello, |r| Ok(r.rest()))?,
                psk_modes: field(Extension::PskKeyExchangeModes, |r| r.non_empty8())?,
                psk_identities,
                psk_binders,
                message: message.bytes.into(),
            })
        })
    }

    /// The rules that hold for a TLS 1.3 hello, whatever the server's settings.
    pub(crate) fn check_tls13(&self) -> Parsed<()> {
        let has = |extension| self.extensions.contains(extension);
        Violation::Compression.unless(self.null_compression_only)?;
        self.extensions.check_placement(Carrier::ClientHello)?;

        // Sections 4.2.9, 4.2.11 and 9.2 say which extensions need which others.
        if has(Extension::PreSharedKey) {
            Violation::PskNotLast.unless(self.last_extension == Some(Extension::PreSharedKey))?;
            Violation::MissingPskModes.unless(has(Extension::PskKeyExchangeModes))?;
            let identities = Reader::count(self.get(self.psk_identities), psk_identity)?;
            let binders = Reader::count(self.get(self.psk_binders), psk_binder)?;
            Violation::BinderCount.unless(identities == binders)?;
            Violation::TooManyPskIdentities.unless(identities <= MAX_PSK_IDENTITIES)?;
        } else {
            Violation::MissingSignatureAlgorithms.unless(has(Extension::SignatureAlgorithms))?;
            Violation::MissingSupportedGroups.unless(has(Extension::SupportedGroups))?;
        }
        match (has(Extension::SupportedGroups), has(Extension::KeyShare)) {
            (true, false) => return Err(Violation::MissingKeyShare),
            (false, true) => return Err(Violation::MissingSupportedGroups),
            _ => {}
        }
        Violation::RepeatedKeyShare
            .unless(all_distinct(self.key_shares().map(|(group, _)| group).collect()))
    }

    fn get(&self, span: Span) -> &[u8] {
        &self.message[span.start as usize..span.end as usize]
    }

    fn optional(&self, span: Span) -> Option<&[u8]> {
        Some(self.get(span)).filter(|field| !field.is_empty())
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.message
    }

    /// What the binders sign: all before their list and its length (section 4.2.11.2).
    pub(crate) fn before_binders(&self) -> &[u8] {
        &self.message[..(self.psk_binders.start as usize).saturating_sub(2)]
    }

    pub(crate) fn session_id(&self) -> &[u8] {
        self.get(self.session_id)
    }

    pub(crate) fn suites(&self) -> Codes<'_> {
        Codes(self.get(self.suites))
    }

    pub(crate) fn versions(&self) -> Option<Codes<'_>> {
        self.optional(self.versions).map(Codes)
    }

    pub(crate) fn host_name(&self) -> Option<&[u8]> {
        self.optional(self.host_name)
    }

    pub(crate) fn alpn(&self) -> impl Iterator<Item = &[u8]> {
        Reader::items(self.get(self.alpn), Reader::non_empty8)
    }

    pub(crate) fn groups(&self) -> Codes<'_> {
        Codes(self.get(self.groups))
    }

    pub(crate) fn key_shares(&self) -> impl Iterator<Item = (u16, &[u8])> {
        Reader::items(self.get(self.key_shares), key_share)
    }

    pub(crate) fn schemes(&self) -> Codes<'_> {
        Codes(self.get(self.schemes))
    }

    /// `signature_algorithms` stands in when `signature_algorithms_cert` is absent (section 4.2.3).
    pub(crate) fn certificate_schemes(&self) -> Codes<'_> {
        self.optional(self.certificate_schemes).map_or(self.schemes(), Codes)
    }

    pub(crate) fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        Reader::items(self.get(self.authorities), Reader::non_empty16)
    }

    pub(crate) fn certificate_compression(&self) -> Codes<'_> {
        Codes(self.get(self.certificate_compression))
    }

    pub(crate) fn client_certificate_types(&self) -> Option<&[u8]> {
        self.optional(self.client_certificate_types)
    }

    pub(crate) fn server_certificate_types(&self) -> Option<&[u8]> {
        self.optional(self.server_certificate_types)
    }

    pub(crate) fn cookie(&self) -> Option<&[u8]> {
        self.optional(self.cookie)
    }

    /// The extension's body is unchecked, because a server without keys ignores it.
    pub(crate) fn ech(&self) -> Option<&[u8]> {
        self.extensions.contains(Extension::EncryptedClientHello).then(|| self.get(self.ech))
    }

    pub(crate) fn psk_modes(&self) -> &[u8] {
        self.get(self.psk_modes)
    }

    pub(crate) fn psks(&self) -> impl Iterator<Item = OfferedPsk<'_>> {
        Reader::items(self.get(self.psk_identities), psk_identity)
            .zip(Reader::items(self.get(self.psk_binders), psk_binder))
            .map(|((identity, obfuscated_age), binder)| OfferedPsk {
                identity,
                obfuscated_age,
                binder,
            })
    }
}

/// The one `host_name` of a `ServerNameList` (RFC 6066 section 3).
fn host_name<'a>(r: &mut Reader<'a>) -> Parsed<Option<&'a [u8]>> {
    let entry = |r: &mut Reader<'a>| Ok((r.u8()?, r.non_empty16()?));
    let mut names = Reader::items(r.list16(entry)?, entry).filter(|&(kind, _)| kind == 0);
    let first = names.next().map(|(_, name)| name);
    Violation::InvalidServerName.unless(names.next().is_none())?;
    Ok(first)
}

/// A `CertificateStatusRequest`, whose unknown types are ignored (RFC 6066 section 8).
pub(super) fn wants_ocsp(r: &mut Reader<'_>) -> Parsed<bool> {
    if r.u8()? != OCSP {
        r.rest();
        return Ok(false);
    }
    let (_responders, _extensions) = (r.vec16()?, r.vec16()?);
    Ok(true)
}

pub(super) fn key_share<'a>(r: &mut Reader<'a>) -> Parsed<(u16, &'a [u8])> {
    Ok((r.u16()?, r.non_empty16()?))
}

/// The list may be empty, to ask for a HelloRetryRequest (section 4.2.8).
fn key_share_list<'a>(r: &mut Reader<'a>) -> Parsed<&'a [u8]> {
    let list = r.vec16()?;
    Reader::count(list, key_share).map(|_| list)
}

fn psk_identity<'a>(r: &mut Reader<'a>) -> Parsed<(&'a [u8], u32)> {
    Ok((r.non_empty16()?, r.u32()?))
}

fn psk_binder<'a>(r: &mut Reader<'a>) -> Parsed<&'a [u8]> {
    let binder = r.vec8()?;
    Violation::Malformed.unless(binder.len() >= 32).map(|()| binder)
}
