//! Certificate (section 4.4.2), its compressed form (RFC 8879) and CertificateVerify (4.4.3).

use super::extensions::{Carrier, Extensions};
use super::{Extension, ExtensionSet, HandshakeType, OCSP, Parsed, Reader, Writer};
use crate::limits::MAX_CHAIN_LENGTH;
use crate::violation::Violation;

/// What is stapled to the leaf (section 4.4.2.1).
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Staples<'a> {
    pub(crate) ocsp: Option<&'a [u8]>,
    /// A `SignedCertificateTimestampList`, with its length.
    pub(crate) timestamps: Option<&'a [u8]>,
}

impl<'a> Staples<'a> {
    fn parse(block: &'a [u8], offered: ExtensionSet) -> Parsed<Self> {
        let block = Extensions::parse(block)?;
        block.check_responses(Carrier::Certificate, offered)?;
        let ocsp = block.read(Extension::StatusRequest, |r| {
            Violation::Malformed.unless(r.u8()? == OCSP)?;
            r.non_empty24()
        })?;
        let timestamps = block.read(Extension::SignedCertificateTimestamp, |r| {
            let list = r.rest();
            Reader::whole(list, |r| r.list16(Reader::non_empty16)).map(|_| list)
        })?;
        Ok(Self { ocsp, timestamps })
    }

    fn write(self, w: &mut Writer<'_>) {
        if let Some(response) = self.ocsp {
            w.extension(Extension::StatusRequest, |w| {
                w.u8(OCSP);
                w.vec24(response);
            });
        }
        if let Some(list) = self.timestamps {
            w.extension(Extension::SignedCertificateTimestamp, |w| w.bytes(list));
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct CertificateMessage<'a> {
    pub(crate) context: &'a [u8],
    pub(crate) entries: Vec<&'a [u8]>,
    pub(crate) staples: Staples<'a>,
}

impl<'a> CertificateMessage<'a> {
    pub(crate) fn parse(body: &'a [u8], offered: ExtensionSet) -> Parsed<Self> {
        let (context, list) = Reader::whole(body, |r| Ok((r.vec8()?, r.vec24()?)))?;
        let mut message = Self { context, entries: Vec::new(), staples: Staples::default() };
        let mut list = Reader::new(list);
        while !list.is_empty() {
            Violation::ChainTooLong.unless(message.entries.len() < MAX_CHAIN_LENGTH)?;
            message.entries.push(list.non_empty24()?);
            let staples = Staples::parse(list.vec16()?, offered)?;
            if message.entries.len() == 1 {
                message.staples = staples;
            }
        }
        Ok(message)
    }

    /// Writes the body alone, which is what gets compressed.
    pub(crate) fn write_body(&self, w: &mut Writer<'_>) {
        w.vec8(self.context);
        w.nest24(|w| {
            let mut staples = self.staples;
            for entry in &self.entries {
                w.vec24(entry);
                w.nest16(|w| std::mem::take(&mut staples).write(w));
            }
        });
    }
}

pub(crate) struct CompressedCertificate<'a> {
    pub(crate) algorithm: u16,
    pub(crate) expanded_len: usize,
    pub(crate) data: &'a [u8],
}

impl<'a> CompressedCertificate<'a> {
    pub(crate) fn parse(body: &'a [u8]) -> Parsed<Self> {
        Reader::whole(body, |r| {
            Ok(Self { algorithm: r.u16()?, expanded_len: r.u24()?, data: r.non_empty24()? })
        })
    }

    pub(crate) fn write(&self, w: &mut Writer<'_>) {
        w.message(HandshakeType::COMPRESSED_CERTIFICATE, |w| {
            w.u16(self.algorithm);
            w.u24(self.expanded_len);
            w.vec24(self.data);
        });
    }
}

pub(crate) struct CertificateVerify<'a> {
    pub(crate) scheme: u16,
    pub(crate) signature: &'a [u8],
}

impl<'a> CertificateVerify<'a> {
    pub(crate) fn parse(body: &'a [u8]) -> Parsed<Self> {
        Reader::whole(body, |r| Ok(Self { scheme: r.u16()?, signature: r.vec16()? }))
    }

    pub(crate) fn write(&self, w: &mut Writer<'_>) {
        w.message(HandshakeType::CERTIFICATE_VERIFY, |w| {
            w.u16(self.scheme);
            w.vec16(self.signature);
        });
    }
}
