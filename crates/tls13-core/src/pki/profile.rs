//! The facts by which an identity is matched to what a peer asks for.

use x509_parser::oid_registry::{OID_X509_EXT_EXTENDED_KEY_USAGE, OID_X509_EXT_KEY_USAGE};

use super::Certificate;
use crate::crypto::der::{self, Der};
use crate::crypto::{SchemeSet, SignatureScheme, schemes_of_algorithm};

/// How well an identity fits the name that was asked for. The best sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum NameMatch {
    Exact,
    Wildcard,
    None,
}

/// The facts by which an identity is chosen, worked out when it is loaded.
#[derive(Clone, Default)]
pub(super) struct Profile {
    /// The schemes with which the identity can sign handshakes.
    pub(super) schemes: Vec<SignatureScheme>,
    names: Vec<String>,
    pub(super) issuers: Vec<Vec<u8>>,
    /// For each signature that a peer must check, the schemes that cover it.
    signatures: Vec<&'static [SignatureScheme]>,
    key_usage: Option<Vec<u8>>,
    extended_key_usage: Option<Vec<u8>>,
}

impl Profile {
    pub(super) fn of_raw_key(schemes: Vec<SignatureScheme>) -> Self {
        Self { schemes, ..Self::default() }
    }

    pub(super) fn of_chain(chain: &[Certificate], schemes: Vec<SignatureScheme>) -> Self {
        let all: Vec<_> = chain.iter().filter_map(Certificate::fields).collect();
        let (Some(leaf), Some(fields)) = (chain.first(), all.first()) else {
            return Self::of_raw_key(schemes);
        };
        let names = leaf.names_or_common_name();
        Self {
            schemes,
            names: names.iter().map(|name| name.to_ascii_lowercase()).collect(),
            issuers: all.iter().map(|fields| fields.issuer.to_vec()).collect(),
            signatures: all
                .iter()
                .filter(|fields| !fields.is_self_issued())
                .map(|fields| schemes_of_algorithm(&fields.tbs.signature))
                .collect(),
            key_usage: fields.key_usage.map(Vec::from),
            extended_key_usage: fields.extended_key_usage.map(Vec::from),
        }
    }

    pub(super) fn match_name(&self, wanted: Option<&str>) -> NameMatch {
        let Some(wanted) = wanted else { return NameMatch::None };
        // A wildcard stands for exactly one label.
        let parent = wanted.split_once('.').map(|(_, parent)| parent);
        let rank = |name: &String| match name.strip_prefix("*.") {
            None if name == wanted => NameMatch::Exact,
            Some(suffix) if Some(suffix) == parent => NameMatch::Wildcard,
            _ => NameMatch::None,
        };
        self.names.iter().map(rank).min().unwrap_or(NameMatch::None)
    }

    pub(super) fn is_issued_by_any(&self, authorities: &[&[u8]]) -> bool {
        authorities.is_empty()
            || self.issuers.iter().any(|issuer| authorities.contains(&issuer.as_slice()))
    }

    pub(super) fn is_signed_within(&self, accepted: SchemeSet) -> bool {
        self.signatures
            .iter()
            .all(|schemes| schemes.iter().any(|&scheme| accepted.contains(scheme)))
    }

    /// Section 4.2.5: a recognised extension must be present with all the values asked for.
    pub(super) fn passes(&self, filters: &[(&[u8], &[u8])]) -> bool {
        filters.iter().all(|&(oid, values)| {
            let holds = |ours: &Option<Vec<u8>>, has_all: fn(&[u8], &[u8]) -> bool| {
                ours.as_ref().is_some_and(|ours| values.is_empty() || has_all(ours, values))
            };
            match Der::only(der::OID, oid).unwrap_or(oid) {
                oid if oid == OID_X509_EXT_KEY_USAGE.as_bytes() => {
                    holds(&self.key_usage, has_usages)
                }
                oid if oid == OID_X509_EXT_EXTENDED_KEY_USAGE.as_bytes() => {
                    holds(&self.extended_key_usage, has_purposes)
                }
                _ => true,
            }
        })
    }
}

fn has_usages(ours: &[u8], wanted: &[u8]) -> bool {
    // The first byte of a BIT STRING counts its unused bits.
    Der::only(der::BIT_STRING, wanted).is_some_and(|wanted| {
        let mut bytes = wanted.iter().enumerate().skip(1);
        bytes.all(|(index, bits)| bits & !ours.get(index).unwrap_or(&0) == 0)
    })
}

fn has_purposes(ours: &[u8], wanted: &[u8]) -> bool {
    let mut wanted = Der(Der::only(der::SEQUENCE, wanted).unwrap_or(wanted));
    while let Some(purpose) = wanted.take(der::OID) {
        let mut ours = Der(ours);
        if !std::iter::from_fn(|| ours.take(der::OID)).any(|oid| oid == purpose) {
            return false;
        }
    }
    wanted.is_empty()
}
