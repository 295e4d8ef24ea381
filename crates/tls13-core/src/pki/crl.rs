//! One certificate revocation list (RFC 5280 section 5).

use std::collections::HashSet;

use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry as oids;
use x509_parser::prelude::{
    ASN1Time, AlgorithmIdentifier, FromDer, ParsedExtension, X509Extension,
};

use super::distinguished_name::folded;
use super::error::{extension_name, printable_name};
use super::fields::{Fields, elements, key_identifier, timestamp};
use super::files::{LoadError, LoadErrorKind};
use super::signed::{Signed, is_supported};
use crate::crypto::der::{self, Der};
use crate::crypto::{broken_hash, sha256};
use crate::time::Timestamp;

/// The tag of a URI in a GeneralName (RFC 5280 section 4.2.1.6).
const URI: u8 = 0x86;

pub(super) struct Crl {
    pub(super) issuer: Vec<u8>,
    pub(super) folded_issuer: Vec<u8>,
    pub(super) key_id: Option<Vec<u8>>,
    /// The key of the root that signed the list. An intermediate's key is known only from a peer.
    pub(super) root_key: Option<Vec<u8>>,
    pub(super) part: Part,
    /// thisUpdate and the CRL number, which order the lists of one issuer, oldest first.
    pub(super) edition: (Timestamp, Option<BigUint>),
    pub(super) next_update: Timestamp,
    pub(super) sha256: [u8; 32],
    pub(super) signed: Signed,
    serials: HashSet<Box<[u8]>>,
}

/// Which of its issuer's certificates a list is for (RFC 5280 section 5.2.5). By default, all.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Part {
    /// The encoded DistributionPointName.
    name: Option<Vec<u8>>,
    only_leaves: bool,
    only_authorities: bool,
}

impl Crl {
    /// Refuses a list that could not be applied in full. `roots` has each root's name and key.
    pub(super) fn parse<'a>(
        bytes: &[u8],
        mut roots: impl Iterator<Item = (&'a [u8], &'a [u8])>,
    ) -> Result<Self, LoadError> {
        let mut problem = None;
        let mut crl = Self::read(bytes, &mut problem).ok_or_else(|| {
            LoadError::new(LoadErrorKind::Malformed, "a CRL is not valid DER X.509")
        })?;
        if let Some(problem) = problem {
            let issuer = printable_name(&crl.issuer);
            let detail = format!("the CRL of \"{issuer}\" cannot be used: it {problem}");
            return Err(LoadError::new(LoadErrorKind::Unsupported, detail));
        }
        let signer = roots
            .find(|(name, key)| folded(name) == crl.folded_issuer && crl.signed.is_signed_by(key));
        crl.root_key = signer.map(|(_, key)| key.into());
        Ok(crl)
    }

    /// x509-parser's own reader of CRLs ends a list at the first entry that it does not understand.
    fn read(bytes: &[u8], problem: &mut Option<String>) -> Option<Self> {
        let (signed, mut body, algorithm) = Signed::parse(bytes)?;
        if !is_supported(&algorithm) {
            let name = broken_hash(&algorithm).unwrap_or("an unsupported algorithm");
            *problem = Some(format!("is signed with {name}; have it signed with SHA-256"));
        }
        let version = body.take(der::INTEGER).unwrap_or(&[0]);
        let inner_algorithm = AlgorithmIdentifier::from_der(body.take_any()?).ok()?.1;
        let issuer = body.take_any()?;
        let (this_update, next_update) = (take_time(&mut body)?, take_time(&mut body));
        let mut entries = Der(body.take(der::SEQUENCE).unwrap_or_default());
        let mut extensions = match body.0 {
            _ if !matches!(version, [0 | 1]) || inner_algorithm != algorithm => return None,
            [] => Der(&[]),
            rest => Der(Der::only(der::SEQUENCE, Der::only(der::explicit(0), rest)?)?),
        };
        let mut crl = Self {
            issuer: issuer.into(),
            folded_issuer: folded(issuer),
            key_id: None,
            root_key: None,
            part: Part::default(),
            edition: (this_update, None),
            next_update: next_update.unwrap_or(Timestamp::NEVER),
            sha256: sha256([bytes]),
            signed,
            serials: HashSet::new(),
        };
        while !extensions.is_empty() {
            let extension = X509Extension::from_der(extensions.take_any()?).ok()?.1;
            match extension.parsed_extension() {
                ParsedExtension::CRLNumber(number) => crl.edition.1 = Some(number.clone()),
                ParsedExtension::AuthorityKeyIdentifier(_) => {
                    crl.key_id = key_identifier(extension.value).map(Vec::from);
                }
                _ if extension.oid == oids::OID_X509_EXT_ISSUER_DISTRIBUTION_POINT => {
                    crl.part = Part::read(extension.value, problem)?;
                }
                _ => note_if_unusable(&extension, problem),
            }
        }
        while !entries.is_empty() {
            let mut entry = Der(entries.take(der::SEQUENCE)?);
            crl.serials.insert(shortest(entry.take(der::INTEGER)?).into());
            let _revocation_date = entry.take_any()?;
            let mut extensions = Der(entry.take(der::SEQUENCE).unwrap_or_default());
            while !extensions.is_empty() {
                note_if_unusable(&X509Extension::from_der(extensions.take_any()?).ok()?.1, problem);
            }
            entry.is_empty().then_some(())?;
        }
        Some(crl)
    }

    /// A newer CRL replaces one of its own scope.
    pub(super) fn scope(&self) -> impl Eq + std::hash::Hash + use<> {
        (self.issuer.clone(), self.key_id.clone(), self.root_key.clone(), self.part.clone())
    }

    /// Whether the list has the certificate's serial number, whoever issued either.
    pub(super) fn has_serial_of(&self, certificate: &Fields<'_>) -> bool {
        self.serials.contains(shortest(certificate.tbs.raw_serial()))
    }

    /// Whether the list and the certificate identify one issuing key, if both identify any.
    pub(super) fn shares_key_id(&self, certificate: &Fields<'_>) -> Option<bool> {
        Some(self.key_id.as_deref()? == certificate.authority_key_id()?)
    }
}

impl Part {
    fn read(value: &[u8], problem: &mut Option<String>) -> Option<Self> {
        let mut fields = Der(Der::only(der::SEQUENCE, value)?);
        let name = fields.take(der::explicit(0)).map(Vec::from);
        let [only_leaves, only_authorities, some_reasons, indirect, only_attributes] =
            [0x81, 0x82, 0x83, 0x84, 0x85].map(|tag| fields.take(tag).is_some_and(|v| v != [0]));
        for (is_set, cause) in [
            (some_reasons, "covers only some reasons"),
            (indirect, "is indirect"),
            (only_attributes, "covers only attribute certificates"),
        ] {
            *problem = problem.take().or(is_set.then(|| cause.into()));
        }
        fields.is_empty().then_some(Self { name, only_leaves, only_authorities })
    }

    /// RFC 5280 section 6.3.3 (b) (2).
    pub(super) fn covers(&self, certificate: &Fields<'_>) -> bool {
        // A point with further fields is for only some reasons, or for another issuer's list.
        let points = elements(certificate.distribution_points().unwrap_or_default())
            .filter_map(|point| Der::only(der::explicit(0), Der::only(der::SEQUENCE, point)?));
        let is_named =
            |ours| points.flat_map(names_in).any(|theirs| names_in(ours).any(|our| our == theirs));
        self.suits_role_of(certificate) && self.name.as_deref().is_none_or(is_named)
    }

    /// Whether the part would cover the certificate if the certificate named the part's URI.
    pub(super) fn could_cover(&self, certificate: &Fields<'_>) -> bool {
        let mut names = self.name.as_deref().into_iter().flat_map(names_in);
        self.suits_role_of(certificate) && names.any(|name| name[0] == URI)
    }

    fn suits_role_of(&self, certificate: &Fields<'_>) -> bool {
        if certificate.is_marked_as_authority() {
            !self.only_leaves
        } else {
            !self.only_authorities
        }
    }
}

/// The full names in a DistributionPointName, or else its one relative name.
fn names_in(point: &[u8]) -> impl Iterator<Item = &[u8]> {
    elements(Der::only(der::explicit(0), point).unwrap_or(point))
}

/// The marks of a delta and of an indirect CRL change what a list means, even if they are not critical.
fn note_if_unusable(extension: &X509Extension<'_>, problem: &mut Option<String>) {
    if extension.oid == oids::OID_X509_EXT_DELTA_CRL_INDICATOR {
        *problem = Some("is a delta CRL; load the full one".into());
    } else if extension.oid == oids::OID_X509_EXT_ISSUER {
        *problem = Some("is indirect".into());
    } else if extension.critical && problem.is_none() {
        *problem = Some(format!("has the critical extension {}", extension_name(&extension.oid)));
    }
}

fn take_time(fields: &mut Der<'_>) -> Option<Timestamp> {
    let (rest, time) = ASN1Time::from_der(fields.0).ok()?;
    fields.0 = rest;
    Some(timestamp(time))
}

/// Some issuers pad a serial number with zeros that DER does not allow.
fn shortest(mut serial: &[u8]) -> &[u8] {
    while let [0, 0..0x80, ..] = serial {
        serial = &serial[1..];
    }
    serial
}
