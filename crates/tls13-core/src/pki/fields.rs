//! A walk to the fields of a certificate that handshakes need. It allocates nothing, where a full
//! parse would cost microseconds. It validates no path; webpki does.

use x509_parser::prelude::{ASN1Time, FromDer};

use crate::crypto::broken_hash;
use crate::crypto::der::{self, Der};
use crate::time::Timestamp;

pub(super) const KEY_USAGE: &[u8] = b"\x55\x1d\x0f";
pub(super) const SUBJECT_ALT_NAME: &[u8] = b"\x55\x1d\x11";
const BASIC_CONSTRAINTS: &[u8] = b"\x55\x1d\x13";
pub(super) const EXTENDED_KEY_USAGE: &[u8] = b"\x55\x1d\x25";

/// Bits of the first byte of Key Usage (RFC 5280 section 4.2.1.3).
pub(super) const DIGITAL_SIGNATURE: u8 = 0x80;
pub(super) const KEY_CERT_SIGN: u8 = 0x04;

/// Names and the key keep their SEQUENCE headers; the other fields are contents.
#[derive(Clone, Copy)]
pub(super) struct Fields<'a> {
    pub(super) serial: &'a [u8],
    pub(super) signature_algorithm: &'a [u8],
    pub(super) issuer: &'a [u8],
    validity: &'a [u8],
    pub(super) subject: &'a [u8],
    pub(super) spki: &'a [u8],
    pub(super) key_usage: Option<&'a [u8]>,
    pub(super) extended_key_usage: Option<&'a [u8]>,
    pub(super) alt_names: Option<&'a [u8]>,
    basic_constraints: Option<&'a [u8]>,
}

impl<'a> Fields<'a> {
    pub(super) fn parse(certificate: &'a [u8]) -> Option<Self> {
        let mut signed = Der(Der::only(der::SEQUENCE, certificate)?);
        let mut body = Der(signed.take(der::SEQUENCE)?);
        signed.take(der::SEQUENCE)?;
        Der::only(der::BIT_STRING, signed.0)?;

        let _version = body.take(der::explicit(0));
        let mut fields = Self {
            serial: body.take(der::INTEGER)?,
            signature_algorithm: body.take(der::SEQUENCE)?,
            issuer: body.take_whole(der::SEQUENCE)?,
            validity: body.take(der::SEQUENCE)?,
            subject: body.take_whole(der::SEQUENCE)?,
            spki: body.take_whole(der::SEQUENCE)?,
            key_usage: None,
            extended_key_usage: None,
            alt_names: None,
            basic_constraints: None,
        };
        let _unique_ids = (body.take(0x81), body.take(0x82));
        if !body.is_empty() {
            fields.read_extensions(Der::only(der::explicit(3), body.0)?)?;
        }
        Some(fields)
    }

    fn read_extensions(&mut self, extensions: &'a [u8]) -> Option<()> {
        let mut extensions = Der(Der::only(der::SEQUENCE, extensions)?);
        while !extensions.is_empty() {
            let (oid, value) = take_extension(&mut extensions)?;
            let (field, tag) = match oid {
                KEY_USAGE => (&mut self.key_usage, der::BIT_STRING),
                EXTENDED_KEY_USAGE => (&mut self.extended_key_usage, der::SEQUENCE),
                SUBJECT_ALT_NAME => (&mut self.alt_names, der::SEQUENCE),
                BASIC_CONSTRAINTS => (&mut self.basic_constraints, der::SEQUENCE),
                _ => continue,
            };
            if field.replace(Der::only(tag, value)?).is_some() {
                return None;
            }
        }
        Some(())
    }

    /// notBefore and notAfter.
    pub(super) fn validity(&self) -> Option<(Timestamp, Timestamp)> {
        let mut times = Der(self.validity);
        Some((take_time(&mut times)?, take_time(&mut times)?))
    }

    /// Without a Key Usage extension, every use is allowed.
    pub(super) fn allows(&self, usage: u8) -> bool {
        self.key_usage.is_none_or(|bits| bits.get(1).is_some_and(|first| first & usage != 0))
    }

    /// Whether Basic Constraints is present and says CA:FALSE, which DER leaves out as the default.
    pub(super) fn is_marked_as_leaf(&self) -> bool {
        self.basic_constraints
            .is_some_and(|fields| matches!(Der(fields).take(der::BOOLEAN), None | Some([0])))
    }

    /// The broken hash that a peer would have to rely on. It checks no self-signature.
    pub(super) fn broken_hash(&self) -> Option<&'static str> {
        broken_hash(self.signature_algorithm).filter(|_| !self.is_self_issued())
    }

    pub(super) fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }

    /// Whether, by name, this certificate stands above `other` in a chain.
    pub(super) fn issued(&self, other: &Fields<'_>) -> bool {
        self.subject == other.issuer && !other.is_self_issued()
    }
}

/// The identifier and the value of the next extension.
pub(super) fn take_extension<'a>(extensions: &mut Der<'a>) -> Option<(&'a [u8], &'a [u8])> {
    let mut extension = Der(extensions.take(der::SEQUENCE)?);
    let oid = extension.take(der::OID)?;
    let _critical = extension.take(der::BOOLEAN);
    Some((oid, Der::only(der::OCTET_STRING, extension.0)?))
}

/// A date before 1970 reads as 1970.
pub(super) fn take_time(reader: &mut Der<'_>) -> Option<Timestamp> {
    let (_, time) = ASN1Time::from_der(reader.take_any()?).ok()?;
    Some(Timestamp(u64::try_from(time.timestamp()).unwrap_or(0).saturating_mul(1000)))
}
