//! The fields of a certificate, as x509-parser finds them. Nothing here validates a path.

use x509_parser::asn1_rs::Oid;
use x509_parser::certificate::{TbsCertificate, X509CertificateParser};
use x509_parser::extensions::X509ExtensionParser;
use x509_parser::nom::Parser;
use x509_parser::oid_registry as oids;
use x509_parser::time::ASN1Time;

use super::CertificateError;
use super::error::printable_name;
use crate::crypto::broken_hash;
use crate::crypto::der::{self, Der};
use crate::time::Timestamp;

/// Bits of the first byte of Key Usage (RFC 5280 section 4.2.1.3).
pub(super) const DIGITAL_SIGNATURE: u8 = 0x80;
pub(super) const KEY_CERT_SIGN: u8 = 0x04;
pub(super) const CRL_SIGN: u8 = 0x02;

/// Names and the key keep their SEQUENCE headers. An extension is the contents of its value.
pub(super) struct Fields<'a> {
    pub(super) der: &'a [u8],
    pub(super) tbs: TbsCertificate<'a>,
    pub(super) issuer: &'a [u8],
    pub(super) subject: &'a [u8],
    pub(super) spki: &'a [u8],
    pub(super) not_before: Timestamp,
    pub(super) not_after: Timestamp,
    pub(super) key_usage: Option<&'a [u8]>,
    pub(super) extended_key_usage: Option<&'a [u8]>,
    pub(super) alt_names: Option<&'a [u8]>,
    basic_constraints: Option<&'a [u8]>,
}

impl<'a> Fields<'a> {
    pub(super) fn parse(der: &'a [u8]) -> Option<Self> {
        // A deep parse would decode every extension that a peer sends, whether we use it or not.
        let mut parser = X509CertificateParser::new().with_deep_parse_extensions(false);
        let Outline { issuer, subject, spki, .. } = Outline::of(der)?;
        let tbs = parser.parse(der).ok()?.1.tbs_certificate;
        let extension = |oid, tag| extension(&tbs, oid, tag);
        Some(Self {
            der,
            issuer,
            subject,
            spki,
            not_before: timestamp(tbs.validity.not_before),
            not_after: timestamp(tbs.validity.not_after),
            key_usage: extension(oids::OID_X509_EXT_KEY_USAGE, der::BIT_STRING)?,
            extended_key_usage: extension(oids::OID_X509_EXT_EXTENDED_KEY_USAGE, der::SEQUENCE)?,
            alt_names: extension(oids::OID_X509_EXT_SUBJECT_ALT_NAME, der::SEQUENCE)?,
            basic_constraints: extension(oids::OID_X509_EXT_BASIC_CONSTRAINTS, der::SEQUENCE)?,
            tbs,
        })
    }

    /// The contents of Name Constraints, or `None` if that extension is malformed or repeated.
    pub(super) fn name_constraints(&self) -> Option<Option<&'a [u8]>> {
        extension(&self.tbs, oids::OID_X509_EXT_NAME_CONSTRAINTS, der::SEQUENCE)
    }

    pub(super) fn authority_key_id(&self) -> Option<&'a [u8]> {
        let oid = oids::OID_X509_EXT_AUTHORITY_KEY_IDENTIFIER;
        key_identifier(self.tbs.get_extension_unique(&oid).ok()??.value)
    }

    /// The encoded CRL Distribution Points, if the certificate has any.
    pub(super) fn crl_points(&self) -> Option<&[u8]> {
        let mut extensions = self.tbs.extensions().iter();
        Some(extensions.find(|it| it.oid == oids::OID_X509_EXT_CRL_DISTRIBUTION_POINTS)?.value)
    }

    /// Section 4.4.2.2: a leaf's key must be allowed to sign. webpki does not check that.
    pub(super) fn check_may_sign(&self) -> Result<(), CertificateError> {
        match self.allows(DIGITAL_SIGNATURE) {
            true => Ok(()),
            false => Err(CertificateError::KeyUsage { subject: printable_name(self.subject) }),
        }
    }

    /// Without an Extended Key Usage extension, every purpose is allowed.
    pub(super) fn serves(&self, purpose: &[u8]) -> bool {
        self.extended_key_usage.is_none_or(|purposes| {
            let mut purposes = Der(purposes);
            std::iter::from_fn(|| purposes.take(der::OID)).any(|oid| oid == purpose)
        })
    }

    /// Without a Key Usage extension, every use is allowed.
    pub(super) fn allows(&self, usage: u8) -> bool {
        self.key_usage.is_none_or(|bits| bits.get(1).is_some_and(|first| first & usage != 0))
    }

    pub(super) fn is_marked_as_authority(&self) -> bool {
        self.basic_constraints.is_some_and(says_authority)
    }

    /// The broken hash that a peer would have to rely on. Peers check no self-signature.
    pub(super) fn broken_hash(&self) -> Option<&'static str> {
        if self.is_self_issued() { None } else { broken_hash(&self.tbs.signature) }
    }

    pub(super) fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }

    /// Whether, by name, this certificate stands above `other` in a chain.
    pub(super) fn issued(&self, other: &Fields<'_>) -> bool {
        self.subject == other.issuer && !other.is_self_issued()
    }
}

/// The bounds of a certificate's fields, as webpki sees them. x509-parser ends a field where it
/// stops understanding it, so two names or keys that differ could compare as equal.
struct Outline<'a> {
    issuer: &'a [u8],
    subject: &'a [u8],
    spki: &'a [u8],
    extensions: Der<'a>,
}

impl<'a> Outline<'a> {
    /// RFC 5280 section 4.1.
    fn of(certificate: &'a [u8]) -> Option<Self> {
        let mut signed = Der(Der::only(der::SEQUENCE, certificate)?);
        let mut body = Der(signed.take(der::SEQUENCE)?);
        signed.take(der::SEQUENCE)?;
        Der::only(der::BIT_STRING, signed.0)?;

        let _version = body.take(der::explicit(0));
        let [_serial, _algorithm, issuer, _validity, subject, spki] =
            [(); 6].map(|()| body.take_any());
        let _unique_ids = (body.take(0x81), body.take(0x82));
        let extensions = match body.0 {
            [] => &[],
            rest => Der::only(der::SEQUENCE, Der::only(der::explicit(3), rest)?)?,
        };
        Some(Self { issuer: issuer?, subject: subject?, spki: spki?, extensions: Der(extensions) })
    }
}

/// Whether a root may vouch for others: it has no Basic Constraints, or they say CA:TRUE. No other
/// field is read, because webpki takes roots whose dates or keys x509-parser refuses.
pub(super) fn root_may_issue(certificate: &[u8]) -> bool {
    let Some(Outline { mut extensions, .. }) = Outline::of(certificate) else { return false };
    let mut parser = X509ExtensionParser::new().with_deep_parse_extensions(false);
    while !extensions.is_empty() {
        let Ok((rest, extension)) = parser.parse(extensions.0) else { return false };
        if extension.oid == oids::OID_X509_EXT_BASIC_CONSTRAINTS {
            return Der::only(der::SEQUENCE, extension.value).is_some_and(says_authority);
        }
        extensions.0 = rest;
    }
    true
}

/// Reads the contents of Basic Constraints. DER leaves out CA:FALSE, as the default.
fn says_authority(constraints: &[u8]) -> bool {
    Der(constraints).take(der::BOOLEAN).is_some_and(|flag| flag != [0])
}

/// The contents of an extension that may be absent, or `None` if it is malformed or repeated.
fn extension<'a>(tbs: &TbsCertificate<'a>, oid: Oid<'_>, tag: u8) -> Option<Option<&'a [u8]>> {
    match tbs.get_extension_unique(&oid).ok()? {
        Some(extension) => Der::only(tag, extension.value).map(Some),
        None => Some(None),
    }
}

/// The keyIdentifier in the value of Authority Key Identifier (RFC 5280 section 4.2.1.1).
pub(super) fn key_identifier(value: &[u8]) -> Option<&[u8]> {
    Der(Der::only(der::SEQUENCE, value)?).take(0x80)
}

/// Each element in the contents of a SEQUENCE, with its header.
pub(super) fn elements(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut list = Der(list);
    std::iter::from_fn(move || list.take_any())
}

/// A date before 1970 reads as 1970.
pub(super) fn timestamp(time: ASN1Time) -> Timestamp {
    Timestamp(u64::try_from(time.timestamp()).unwrap_or(0).saturating_mul(1000))
}
