//! Loading a CRL: the facts by which it is chosen, and each library's reading of it.

use std::sync::OnceLock;

use webpki::{CertRevocationList, OwnedCertRevocationList};
use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry as oids;
use x509_parser::prelude::{CertificateRevocationList, FromDer, ParsedExtension, X509Extension};

use super::distinguished_name::folded;
use super::error::{extension_name, printable_name};
use super::fields::{Fields, elements, key_identifier, timestamp};
use super::signed::{is_signed_by, is_supported};
use super::{LoadError, LoadErrorKind, PathValidator, RevocationList};
use crate::crypto::der::{self, Der};
use crate::crypto::{broken_hash, sha256};
use crate::time::Timestamp;

/// The tag of a URI in a GeneralName (RFC 5280 section 4.2.1.6).
const URI: u8 = 0x86;

pub(super) struct Crl {
    pub(super) der: Vec<u8>,
    pub(super) sha256: [u8; 32],
    pub(super) signature: Vec<u8>,
    pub(super) issuer: Vec<u8>,
    pub(super) folded_issuer: Vec<u8>,
    pub(super) key_id: Option<Vec<u8>>,
    /// The key of the root that signed the list. An intermediate's key is known only from a peer.
    pub(super) root_key: Option<Vec<u8>>,
    /// The encoded Issuing Distribution Point, which says what part of its issuer's list this is.
    pub(super) part: Option<Vec<u8>>,
    /// thisUpdate and the CRL number, which order the lists of one issuer, oldest first.
    pub(super) edition: (Timestamp, Option<BigUint>),
    pub(super) next_update: Timestamp,
    /// What the list lacks that webpki needs, which webpki's own error does not say.
    lack: Option<&'static str>,
    by_webpki: OnceLock<Result<CertRevocationList<'static>, String>>,
    by_validator: OnceLock<Result<Box<dyn RevocationList>, String>>,
}

impl Crl {
    /// Refuses a list that no validator could apply in full. `roots` has each root's name and key.
    pub(super) fn parse<'a>(
        der: &[u8],
        roots: impl Iterator<Item = (&'a [u8], &'a [u8])>,
    ) -> Result<Self, LoadError> {
        let Ok(([], fields)) = CertificateRevocationList::from_der(der) else {
            return Err(LoadError::new(LoadErrorKind::Malformed, "a CRL is not valid DER X.509"));
        };
        let issuer = fields.issuer().as_raw();
        if !is_supported(&fields.signature_algorithm) {
            let name = broken_hash(&fields.signature_algorithm).unwrap_or("an unknown algorithm");
            let cause = format!("it is signed with {name}; have it signed with SHA-256");
            return Err(unusable(issuer, &cause));
        }
        let of_entries = fields.iter_revoked_certificates().flat_map(|entry| entry.extensions());
        if let Some(cause) = fields.extensions().iter().chain(of_entries).find_map(unsupported) {
            return Err(unusable(issuer, &cause));
        }
        let value_of = |oid| fields.extensions().iter().find(|e| e.oid == oid).map(|e| e.value);
        let key_id = value_of(oids::OID_X509_EXT_AUTHORITY_KEY_IDENTIFIER).and_then(key_identifier);
        let folded_issuer = folded(issuer);
        let mut named = roots.filter(|(name, _)| folded(name) == folded_issuer);
        let signer = named.find(|(_, key)| is_signed_by(der, key));
        Ok(Self {
            der: der.into(),
            sha256: sha256([der]),
            signature: fields.signature_value.data.to_vec(),
            issuer: issuer.into(),
            key_id: key_id.map(Vec::from),
            root_key: signer.map(|(_, key)| key.into()),
            folded_issuer,
            part: value_of(oids::OID_X509_EXT_ISSUER_DISTRIBUTION_POINT).map(Vec::from),
            edition: (timestamp(fields.last_update()), fields.crl_number().cloned()),
            next_update: fields.next_update().map_or(Timestamp::NEVER, timestamp),
            lack: (fields.version().is_none().then_some("is version 1"))
                .or(fields.extensions().is_empty().then_some("has no extensions"))
                .or(fields.next_update().is_none().then_some("has no nextUpdate")),
            by_webpki: OnceLock::new(),
            by_validator: OnceLock::new(),
        })
    }

    /// Gives webpki's reading of the list, or the reason that it has none.
    pub(super) fn read_by_webpki(&self) -> Result<&CertRevocationList<'static>, &str> {
        let read = || {
            OwnedCertRevocationList::from_der(&self.der).map(Into::into).map_err(|error| {
                let fault = self.lack.map_or_else(|| format!("fails with {error}"), String::from);
                format!(
                    "it {fault}, so the default validator cannot read it; have it reissued (for \
                     `openssl ca`, set `crlnumber`), or verify with the crate tls13-x509"
                )
            })
        };
        self.by_webpki.get_or_init(read).as_ref().map_err(String::as_str)
    }

    /// Gives a validator's reading of the list, or the reason that it has none.
    pub(super) fn read_by(&self, by: &dyn PathValidator) -> Result<&dyn RevocationList, &str> {
        self.by_validator.get_or_init(|| by.read_crl(&self.der)).as_deref().map_err(String::as_str)
    }

    /// Whether the list names its distribution point in a form that its validator never matches.
    /// AWS-LC matches only full names, and webpki only URIs (RFC 5280 section 4.2.1.13).
    pub(super) fn has_unmatchable_point(&self, is_for_webpki: bool) -> bool {
        self.point().is_some_and(|point| {
            Der::only(der::explicit(0), point)
                .is_none_or(|names| is_for_webpki && elements(names).all(|name| name[0] != URI))
        })
    }

    /// Whether the list is only for URIs that the certificate's own distribution points lack.
    pub(super) fn is_for_other_points(&self, certificate: &Fields<'_>) -> bool {
        let names = self.point().and_then(|point| Der::only(der::explicit(0), point));
        names.zip(certificate.crl_points()).is_some_and(|(names, points)| {
            let is_absent = |name: &[u8]| !points.windows(name.len()).any(|part| part == name);
            elements(names).all(|name| name[0] == URI && is_absent(name))
        })
    }

    /// The encoded DistributionPointName, if the list has one.
    fn point(&self) -> Option<&[u8]> {
        Der(Der::only(der::SEQUENCE, self.part.as_deref()?)?).take(der::explicit(0))
    }

    /// A newer CRL replaces one of its own scope.
    pub(super) fn scope(&self) -> impl Eq + std::hash::Hash + use<> {
        (self.issuer.clone(), self.key_id.clone(), self.root_key.clone(), self.part.clone())
    }

    /// Whether the list and the certificate identify one issuing key, if both identify any.
    pub(super) fn shares_key_id(&self, certificate: &Fields<'_>) -> Option<bool> {
        Some(self.key_id.as_deref()? == certificate.authority_key_id()?)
    }
}

pub(super) fn unusable(issuer: &[u8], cause: &str) -> LoadError {
    let detail = format!("the CRL of \"{}\" cannot be used: {cause}", printable_name(issuer));
    LoadError::new(LoadErrorKind::Unsupported, detail)
}

/// AWS-LC would pass over some of these lists without a word, which would hide their revocations.
fn unsupported(extension: &X509Extension<'_>) -> Option<String> {
    use ParsedExtension as E;
    Some(match extension.parsed_extension() {
        _ if extension.oid == oids::OID_X509_EXT_DELTA_CRL_INDICATOR => {
            "it is a delta CRL; load the full one".into()
        }
        _ if extension.oid == oids::OID_X509_EXT_ISSUER => "it is indirect".into(),
        E::IssuingDistributionPoint(point) if point.indirect_crl => "it is indirect".into(),
        E::IssuingDistributionPoint(point) if point.only_some_reasons.is_some() => {
            "it covers only some reasons".into()
        }
        E::IssuingDistributionPoint(_)
        | E::AuthorityKeyIdentifier(_)
        | E::CRLNumber(_)
        | E::ReasonCode(_)
        | E::InvalidityDate(_) => return None,
        _ if !extension.critical => return None,
        _ => format!("it has the critical extension {}", extension_name(&extension.oid)),
    })
}
