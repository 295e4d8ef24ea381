//! Reading certificate revocation lists.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use aws_lc_rs::digest::{Digest, SHA256, digest};
use tls13_core::pki_types::CertificateRevocationListDer;
use tls13_core::pki_types::pem::PemObject;
use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry::{
    OID_X509_EXT_AUTHORITY_KEY_IDENTIFIER, OID_X509_EXT_ISSUER_DISTRIBUTION_POINT,
};
use x509_parser::prelude::{CertificateRevocationList, FromDer, ParsedExtension};

use crate::algorithms::check_signature_algorithm;
use crate::ffi::X509Crl;
use crate::text;

/// CRLs reach tens of MiB. `Roots` has the same limit.
const MAX_FILE_SIZE: u64 = 128 << 20;

pub(crate) struct Crl {
    pub(crate) x509: X509Crl,
    /// This is thisUpdate and the CRL number, which order the lists of one scope.
    pub(crate) edition: (i64, Option<BigUint>),
    pub(crate) next_update: Option<i64>,
    /// These are the encoded issuer, key identifier and distribution point. A newer CRL replaces
    /// one for which they are all the same.
    pub(crate) scope: [Vec<u8>; 3],
    pub(crate) sha256: Digest,
}

pub(crate) fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_SIZE {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "the file is larger than 128 MiB"));
    }
    Ok(bytes)
}

impl Crl {
    /// Reads one DER list, or all those in PEM.
    pub(crate) fn all_from_bytes(bytes: &[u8]) -> Result<Vec<Self>, String> {
        if let Ok(([], fields)) = CertificateRevocationList::from_der(bytes) {
            return Ok(vec![Self::new(bytes, &fields)?]);
        }
        let mut crls = Vec::new();
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        for der in CertificateRevocationListDer::pem_slice_iter(text) {
            let der = der.or(Err("a CRL's PEM is damaged"))?;
            let (_, fields) =
                CertificateRevocationList::from_der(&der).or(Err("a CRL is malformed"))?;
            crls.push(Self::new(&der, &fields)?);
        }
        if crls.is_empty() { Err("expected a CRL, but found none".into()) } else { Ok(crls) }
    }

    /// The validator passes over a list that it cannot read, which would hide its revocations. So
    /// such a list is refused here.
    fn new(der: &[u8], fields: &CertificateRevocationList<'_>) -> Result<Self, String> {
        let describe = || format!("the CRL of {}", text::quoted(&fields.issuer().to_string()));
        let refused = |cause: &str| format!("{} cannot be used: {cause}", describe());
        check_signature_algorithm(&fields.signature_algorithm, describe)
            .map_err(|e| e.to_string())?;

        let (key, point) =
            (OID_X509_EXT_AUTHORITY_KEY_IDENTIFIER, OID_X509_EXT_ISSUER_DISTRIBUTION_POINT);
        let of_entries = fields.iter_revoked_certificates().flat_map(|entry| entry.extensions());
        for extension in fields.extensions().iter().chain(of_entries) {
            match extension.parsed_extension() {
                ParsedExtension::IssuingDistributionPoint(point) if point.indirect_crl => {
                    return Err(refused("it is indirect"));
                }
                ParsedExtension::IssuingDistributionPoint(point)
                    if point.only_some_reasons.is_some() =>
                {
                    return Err(refused("it covers only some reasons"));
                }
                ParsedExtension::IssuingDistributionPoint(_) => {}
                _ if extension.critical => {
                    let name = text::oid(&extension.oid);
                    return Err(refused(&format!("it has the critical extension {name}")));
                }
                _ => {}
            }
        }
        let value_of = |oid| {
            let extension = fields.extensions().iter().find(|extension| extension.oid == oid);
            extension.map_or_else(Vec::new, |extension| extension.value.to_vec())
        };
        Ok(Self {
            x509: X509Crl::parse(der).ok_or_else(|| refused("it is malformed"))?,
            edition: (fields.last_update().timestamp(), fields.crl_number().cloned()),
            next_update: fields.next_update().map(|time| time.timestamp()),
            scope: [fields.issuer().as_raw().to_vec(), value_of(key), value_of(point)],
            sha256: digest(&SHA256, der),
        })
    }
}
