//! Turns webpki's verdict into an error that names the certificate and the cause.

mod constraints;
mod features;
mod issuer;

pub(super) use features::unknown_critical_extension;

use std::time::SystemTime;

use rustls_pki_types::{TrustAnchor, UnixTime};
use webpki::Error as E;

use super::error::{printable, printable_name};
use super::fields::{Fields, KEY_CERT_SIGN};
use super::signed::{check_algorithm, is_signed_by, unsupported_algorithm};
use super::store::Store;
use super::verifier::whole_seconds;
use super::{Certificate, CertificateError, VerifyRequest};
use crate::crypto::der::{self, Der};
use crate::time::Timestamp;

/// A bound on the work that a refused peer can cause.
const MAX_CERTIFICATES: usize = 16;

/// The advice for what RFC 5280 allows and webpki cannot judge.
const FULL_X509_OR_PIN: &str =
    "verify with the crate tls13-x509, or pin the leaf with `Roots::pinned`";

/// A refused chain. webpki does not say which path it gave up on, so one is found by names.
struct Refused<'a> {
    store: &'a Store,
    /// The leaf, and then each issuer that the peer sent.
    path: Vec<Fields<'a>>,
    /// What the peer sent besides.
    strays: Vec<Fields<'a>>,
}

pub(super) fn explain(error: E, store: &Store, request: &VerifyRequest) -> CertificateError {
    let Some(chain) = Refused::new(store, request.certificates().chain()) else {
        return CertificateError::unparsable();
    };
    if error == E::UnknownIssuer || features::unsupported(chain.leaf()).is_some() {
        return chain.why_no_path();
    }
    let leaf = || printable_name(chain.leaf().subject);

    match error {
        E::CaUsedAsEndEntity if chain.leaf().is_self_issued() => chain.why_no_path(),
        E::CertExpired { not_after, .. } => CertificateError::Expired {
            subject: chain.subject_of(|c| whole_seconds(c.not_after) == not_after),
            not_after: system_time(not_after),
            now: request.time(),
        },
        E::CertNotValidYet { not_before, .. } => CertificateError::NotYetValid {
            subject: chain.subject_of(|c| whole_seconds(c.not_before) == not_before),
            not_before: system_time(not_before),
            now: request.time(),
        },
        E::RequiredEkuNotFoundContext(_) | E::EmptyEkuExtension => {
            let (needed, purpose) = request.purpose();
            let subject = chain.subject_of(|c| !c.serves(purpose));
            CertificateError::WrongPurpose { subject, needed }
        }

        E::InvalidSignatureForPublicKey
        | E::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => chain
            .unusable_issuer_key()
            .or_else(|| chain.key_rollover())
            .unwrap_or_else(|| chain.bad_signature()),
        E::UnsupportedSignatureAlgorithmContext(_) => {
            let issued = chain.path.iter().rev().filter(|c| !c.is_self_issued());
            let mut faults =
                issued.filter_map(|c| check_algorithm(&c.tbs.signature, c.subject).err());
            faults.next().unwrap_or_else(|| unsupported_algorithm(chain.leaf().subject))
        }

        E::CaUsedAsEndEntity => invalid(format!(
            "the leaf \"{}\" is a CA certificate; reissue it with CA:FALSE, or pin it with \
             `Roots::pinned`",
            leaf()
        )),
        E::EndEntityUsedAsCa => {
            let unfit = |c: &Fields<'_>| !c.is_marked_as_authority() || !c.allows(KEY_CERT_SIGN);
            let issuer = chain.subject_of(|c| c.der != chain.leaf().der && unfit(c));
            invalid(format!("the issuer \"{issuer}\" lacks CA:TRUE or the Key Usage keyCertSign"))
        }
        E::PathLenConstraintViolated => invalid(format!(
            "\"{}\" lies further below an issuer than that issuer's path length allows",
            leaf()
        )),
        E::NameConstraintViolation => chain.constraint_failure(),
        E::MalformedDnsIdentifier => unsupported(format!(
            "\"{}\" or an issuer has a DNS name that is not well formed, so name constraints cannot \
             be applied to it; reissue it, or pin the leaf with `Roots::pinned`",
            leaf()
        )),
        E::BadDerTime => unsupported(format!(
            "\"{}\" has a date before 1970, or in a form that RFC 5280 does not allow; reissue it, \
             or pin the leaf with `Roots::pinned`",
            chain.subject_of(|c| c.not_before == Timestamp(0))
        )),
        E::CertDistrusted => invalid(format!(
            "\"{}\" or an issuer has a key that is known not to be trustworthy",
            leaf()
        )),
        E::MaximumPathDepthExceeded
        | E::MaximumPathBuildCallsExceeded
        | E::MaximumSignatureChecksExceeded
        | E::MaximumNameConstraintComparisonsExceeded => {
            invalid(format!("the chain of \"{}\" is too long or too complex to check", leaf()))
        }
        other => CertificateError::Malformed {
            detail: format!(
                "\"{}\" or an issuer fails with {}",
                leaf(),
                printable(&other.to_string())
            ),
        },
    }
}

impl<'a> Refused<'a> {
    fn new(store: &'a Store, chain: &'a [Certificate]) -> Option<Self> {
        let (leaf, others) = chain.split_first()?;
        let mut path = vec![leaf.fields()?];
        let mut strays: Vec<_> =
            others.iter().take(MAX_CERTIFICATES).filter_map(Certificate::fields).collect();
        // An authority that changed its key has a self-issued certificate below its own.
        while !path[0].is_self_issued()
            && let Some(index) = (0..strays.len())
                .filter(|&index| strays[index].subject == path[path.len() - 1].issuer)
                .min_by_key(|&index| !strays[index].is_self_issued())
        {
            path.push(strays.remove(index));
        }
        Some(Self { store, path, strays })
    }

    fn leaf(&self) -> &Fields<'a> {
        &self.path[0]
    }

    fn top(&self) -> &Fields<'a> {
        &self.path[self.path.len() - 1]
    }

    /// webpki does not say which signature was wrong, so they are checked again from the root down.
    fn bad_signature(&self) -> CertificateError {
        let issued: Vec<_> = self.path.iter().filter(|c| !c.is_self_issued()).collect();
        let is_forged = |certificate: &&&Fields<'_>| {
            let sent = issued.iter().map(|other| (other.subject, other.spki));
            let roots = self.store.roots.iter().map(|root| (&root.subject[..], &root.spki[..]));
            let mut issuers = sent.chain(roots).filter(|(name, _)| *name == certificate.issuer);
            !issuers.any(|(_, key)| is_signed_by(certificate.der, key))
        };
        let culprit = issued.iter().rfind(is_forged).copied().unwrap_or(self.leaf());
        let (subject, issuer) = (printable_name(culprit.subject), printable_name(culprit.issuer));
        CertificateError::BadSignature { subject, issuer }
    }

    /// The subject of the lowest certificate with the fault, or else of the leaf.
    fn subject_of(&self, has_fault: impl Fn(&Fields<'a>) -> bool) -> String {
        printable_name(self.path.iter().find(|c| has_fault(c)).unwrap_or(self.leaf()).subject)
    }

    /// The roots that have the name of an issuer on the path.
    fn roots(&self) -> impl Iterator<Item = &TrustAnchor<'static>> {
        self.store.anchors.iter().filter(|root| {
            self.path.iter().any(|c| Der::only(der::SEQUENCE, c.issuer) == Some(&root.subject))
        })
    }
}

/// A root's subject with its SEQUENCE header, as [`Fields`] holds names.
fn subject_of_root(root: &TrustAnchor<'_>) -> Vec<u8> {
    der::encode(der::SEQUENCE, &[&root.subject])
}

fn invalid(detail: String) -> CertificateError {
    CertificateError::InvalidChain { detail }
}

fn unsupported(detail: String) -> CertificateError {
    CertificateError::Unsupported { detail }
}

fn system_time(time: UnixTime) -> SystemTime {
    Timestamp(time.as_secs().saturating_mul(1000)).into()
}
