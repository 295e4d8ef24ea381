//! Turns webpki's verdict into an error that names the certificate and the cause.

use std::time::SystemTime;

use rustls_pki_types::UnixTime;
use webpki::Error as E;
use x509_parser::prelude::{AlgorithmIdentifier, FromDer};

use super::error::{printable, printable_name};
use super::fields::Fields;
use super::trust::Trust;
use super::verifier::whole_seconds;
use super::{Certificate, CertificateError, VerifyRequest};
use crate::crypto::der::{self, Der};
use crate::crypto::{KeyError, PublicKey, broken_hash};
use crate::time::Timestamp;

/// Bounds on the work and the text that a refused peer can cause.
const MAX_CERTIFICATES: usize = 16;
const MAX_NAMES: usize = 10;

pub(super) fn explain(error: E, trust: &Trust, request: &VerifyRequest) -> CertificateError {
    let chain = request.certificates().chain();
    let Some(leaf) = chain.first().and_then(Certificate::fields) else {
        return CertificateError::unparsable();
    };
    let path = likely_path(leaf, &chain[1..]);
    let leaf = &path[0];
    let subject_of = |is_culprit: &dyn Fn(&Fields<'_>) -> bool| {
        printable_name(path.iter().find(|fields| is_culprit(fields)).unwrap_or(leaf).subject)
    };
    let invalid = |detail: &str| CertificateError::InvalidChain { detail: detail.into() };
    let unsupported = |detail: &str| CertificateError::Unsupported { detail: detail.into() };
    let invalid_crl = |detail: &str| CertificateError::InvalidCrl { detail: detail.into() };
    let unknown_issuer = || CertificateError::UnknownIssuer {
        issuer: printable_name(path.last().unwrap_or(leaf).issuer),
        self_signed: leaf.is_self_issued(),
    };

    match error {
        E::UnknownIssuer if ends_at_trusted_leaf(&path, trust) => {
            invalid("its issuer is among the roots, but is marked CA:FALSE; reissue it as a CA")
        }
        E::UnknownIssuer => unknown_issuer(),
        E::CaUsedAsEndEntity | E::UnsupportedCertVersion if leaf.is_self_issued() => {
            let key = Der::only(der::SEQUENCE, leaf.spki);
            if trust.anchors.iter().any(|root| Some(&*root.subject_public_key_info) == key) {
                CertificateError::RootAsLeaf { subject: printable_name(leaf.subject) }
            } else {
                unknown_issuer()
            }
        }
        E::CertExpired { not_after, .. } => CertificateError::Expired {
            subject: subject_of(&|c| whole_seconds(c.not_after) == not_after),
            not_after: system_time(not_after),
            now: request.time(),
        },
        E::CertNotValidYet { not_before, .. } => CertificateError::NotYetValid {
            subject: subject_of(&|c| whole_seconds(c.not_before) == not_before),
            not_before: system_time(not_before),
            now: request.time(),
        },
        E::CertNotValidForName(_) => {
            let names = chain[0].names();
            CertificateError::WrongName {
                expected: request.server_name().unwrap_or_default().into(),
                omitted: names.len().saturating_sub(MAX_NAMES),
                names: names.iter().take(MAX_NAMES).map(|name| printable(name)).collect(),
            }
        }
        E::RequiredEkuNotFoundContext(_) | E::EmptyEkuExtension => CertificateError::WrongPurpose {
            needed: if request.server_name().is_some() { "serverAuth" } else { "clientAuth" },
        },

        E::CertRevoked => {
            CertificateError::Revoked { subject: subject_of(&|fields| trust.revokes(fields)) }
        }
        E::UnknownRevocationStatus => {
            let uncovered =
                |c: &&Fields<'_>| !trust.crls.iter().any(|crl| crl.is_from_issuer_of(c));
            let issuer = path.iter().find(uncovered).unwrap_or(leaf).issuer;
            CertificateError::MissingCrl { issuer: printable_name(issuer) }
        }
        E::CrlExpired { next_update, .. } => {
            CertificateError::ExpiredCrl { next_update: system_time(next_update) }
        }
        E::InvalidCrlSignatureForPublicKey
        | E::UnsupportedCrlSignatureAlgorithmForPublicKeyContext(_) => {
            invalid_crl("it was not signed by the issuer's key; load that issuer's own CRL")
        }
        E::UnsupportedCrlSignatureAlgorithmContext(_) => {
            invalid_crl("its signature algorithm is weak or unsupported; sign it with SHA-256")
        }
        E::IssuerNotCrlSigner => invalid_crl("its issuer's Key Usage lacks cRLSign"),

        E::InvalidSignatureForPublicKey
        | E::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
            unusable_issuer_key(&path, trust).unwrap_or(CertificateError::BadSignature)
        }
        E::UnsupportedSignatureAlgorithmContext(context) => {
            let algorithm = der::encode(der::SEQUENCE, &[&context.signature_algorithm_id]);
            match AlgorithmIdentifier::from_der(&algorithm)
                .ok()
                .and_then(|(_, id)| broken_hash(&id))
            {
                Some(hash) => CertificateError::WeakSignature { hash },
                None => unsupported(
                    "it is signed with an unsupported algorithm; use ECDSA or RSA with SHA-256, \
                     SHA-384 or SHA-512 (for RSA-PSS, with a salt as long as the hash), Ed25519 \
                     or ML-DSA",
                ),
            }
        }
        E::UnsupportedCertVersion => match broken_hash(&leaf.tbs.signature) {
            Some(hash) => CertificateError::WeakSignature { hash },
            None => unsupported(
                "it, or an intermediate, is not X.509 version 3; reissue it with extensions such \
                 as subjectAltName, or pin it",
            ),
        },
        E::UnsupportedCriticalExtension => {
            unsupported("it, or an intermediate, has a critical extension that is not understood")
        }

        E::CaUsedAsEndEntity => invalid("the leaf is a CA certificate; reissue it with CA:FALSE"),
        E::EndEntityUsedAsCa => invalid("an issuer lacks CA:TRUE or the Key Usage keyCertSign"),
        E::PathLenConstraintViolated => invalid("it is longer than an issuer's path length allows"),
        E::NameConstraintViolation => invalid("a name lies outside an issuer's name constraints"),
        E::CertDistrusted => invalid("it holds a key that is known not to be trustworthy"),
        E::MaximumPathDepthExceeded
        | E::MaximumPathBuildCallsExceeded
        | E::MaximumSignatureChecksExceeded
        | E::MaximumNameConstraintComparisonsExceeded => {
            invalid("it is too long or too complex to check")
        }
        other => CertificateError::Malformed { detail: printable(&other.to_string()) },
    }
}

/// The leaf and its issuers, by name. webpki does not say which path it gave up on.
fn likely_path<'a>(leaf: Fields<'a>, others: &'a [Certificate]) -> Vec<Fields<'a>> {
    let mut others: Vec<_> =
        others.iter().take(MAX_CERTIFICATES).filter_map(Certificate::fields).collect();
    let mut path = vec![leaf];
    while let Some(index) = others.iter().position(|other| other.issued(&path[path.len() - 1])) {
        path.push(others.remove(index));
    }
    path
}

fn ends_at_trusted_leaf(path: &[Fields<'_>], trust: &Trust) -> bool {
    let mut trusted = trust.leaves.iter().filter_map(|(leaf, _)| leaf.fields());
    trusted.any(|trusted| path.iter().any(|fields| trusted.issued(fields)))
}

/// webpki reports an issuer's key that it will not use as if the signature were wrong.
fn unusable_issuer_key(path: &[Fields<'_>], trust: &Trust) -> Option<CertificateError> {
    let top = Der::only(der::SEQUENCE, path.last()?.issuer)?;
    let roots = trust.anchors.iter().filter(|root| *root.subject == *top);
    let root_keys = roots.map(|root| der::encode(der::SEQUENCE, &[&root.subject_public_key_info]));
    let mut keys = path[1..].iter().map(|issuer| issuer.spki.to_vec()).chain(root_keys);
    let error: KeyError =
        keys.find_map(|spki| PublicKey::parse(&spki).and_then(PublicKey::check_size).err())?;
    Some(CertificateError::Unsupported { detail: format!("an issuer's key {error}") })
}

fn system_time(time: UnixTime) -> SystemTime {
    Timestamp(time.as_secs().saturating_mul(1000)).into()
}
