//! Parsing CertificateRequest (section 4.3.2). `auth::request` writes it.

use super::client_hello::wants_ocsp;
use super::extensions::{Carrier, Extensions, all_distinct};
use super::{Codes, Extension, Parsed, Reader};
use crate::violation::Violation;

pub(crate) struct CertificateRequest<'a> {
    pub(crate) context: &'a [u8],
    pub(crate) schemes: Codes<'a>,
    pub(crate) certificate_schemes: Codes<'a>,
    pub(crate) authorities: Vec<&'a [u8]>,
    /// Each OID with the values that a certificate must have for it.
    pub(crate) oid_filters: Vec<(&'a [u8], &'a [u8])>,
    pub(crate) compression: Codes<'a>,
    pub(crate) wants_ocsp: bool,
    pub(crate) wants_timestamps: bool,
}

impl<'a> CertificateRequest<'a> {
    pub(crate) fn parse(body: &'a [u8]) -> Parsed<Self> {
        let (context, block) = Reader::whole(body, |r| Ok((r.vec8()?, r.vec16()?)))?;
        let block = Extensions::parse(block)?;
        block.present.check_placement(Carrier::CertificateRequest)?;

        let schemes = block.read(Extension::SignatureAlgorithms, Reader::codes16)?;
        let schemes = schemes.ok_or(Violation::MissingSignatureAlgorithms)?;
        let authorities =
            block.read(Extension::CertificateAuthorities, |r| r.list16(Reader::non_empty16))?;
        // Section 4.4.2.1 says that `status_request` is empty here, but some servers send a
        // ClientHello's form.
        let wants_ocsp =
            block.read(Extension::StatusRequest, |r| Ok(r.is_empty() || wants_ocsp(r)?))?;
        Ok(Self {
            context,
            schemes,
            certificate_schemes: block
                .read(Extension::SignatureAlgorithmsCert, Reader::codes16)?
                .unwrap_or(schemes),
            authorities: Reader::items(authorities.unwrap_or_default(), Reader::non_empty16)
                .collect(),
            oid_filters: block.read(Extension::OidFilters, oid_filters)?.unwrap_or_default(),
            compression: block
                .read(Extension::CompressCertificate, Reader::codes8)?
                .unwrap_or_default(),
            wants_ocsp: wants_ocsp.unwrap_or(false),
            wants_timestamps: block.flag(Extension::SignedCertificateTimestamp)?,
        })
    }
}

fn oid_filters<'a>(r: &mut Reader<'a>) -> Parsed<Vec<(&'a [u8], &'a [u8])>> {
    let filter = |r: &mut Reader<'a>| Ok((r.non_empty8()?, r.vec16()?));
    let list = r.vec16()?;
    Reader::count(list, filter)?;
    let oids = Reader::items(list, filter).map(|(oid, _)| oid).collect();
    Violation::RepeatedOidFilter.unless(all_distinct(oids))?;
    Ok(Reader::items(list, filter).collect())
}
