//! Certificates for the tests, made on the spot or by OpenSSL (see `fixtures/README.md`).

mod algorithms;
mod causes;
mod chains;
mod encodings;
mod identities;
mod pins;
mod revocation;
mod selection;
mod signature_cache;

use std::time::SystemTime;

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, IsCa, Issuer, KeyPair,
    date_time_ymd,
};
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

use super::*;
use crate::Alert;
use crate::crypto::SignatureScheme;
use crate::crypto::{AwsLc, SignatureError};
use crate::hook::Answer;
use crate::time::Timestamp;

const NAME: &str = "example.test";

fn now() -> Timestamp {
    SystemTime::from(date_time_ymd(2030, 1, 1)).into()
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/src/pki/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn leaf_params(subject: &str, names: &[&str]) -> CertificateParams {
    let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
    let mut params = CertificateParams::new(names).unwrap();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, subject);
    params
}

fn ca_params(subject: &str) -> CertificateParams {
    let mut params = leaf_params(subject, &[]);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

fn p256() -> KeyPair {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()
}

/// A certificate with all that went into it.
struct Made {
    der: Vec<u8>,
    key: KeyPair,
    params: CertificateParams,
}

impl Made {
    fn self_signed(params: CertificateParams, key: KeyPair) -> Self {
        Self { der: params.self_signed(&key).unwrap().der().to_vec(), key, params }
    }

    fn root(subject: &str) -> Self {
        Self::self_signed(ca_params(subject), p256())
    }

    fn issuer(&self) -> Issuer<'_, &KeyPair> {
        Issuer::from_params(&self.params, &self.key)
    }

    fn certify(&self, params: CertificateParams, key: KeyPair) -> Self {
        Self { der: params.signed_by(&key, &self.issuer()).unwrap().der().to_vec(), key, params }
    }

    fn issue(&self, subject: &str, change: impl FnOnce(&mut CertificateParams)) -> Self {
        let mut params = leaf_params(subject, &[NAME]);
        change(&mut params);
        self.certify(params, p256())
    }

    fn leaf(&self) -> Self {
        self.issue("leaf", |_| ())
    }

    fn intermediate(&self, subject: &str) -> Self {
        self.certify(ca_params(subject), p256())
    }

    fn same_key(&self) -> KeyPair {
        KeyPair::try_from(self.key.serialize_der()).unwrap()
    }

    fn subject(&self) -> &[u8] {
        fields::Fields::parse(&self.der).unwrap().subject
    }

    fn roots(&self) -> Roots {
        roots(&self.der)
    }

    fn identity(&self, others: &[&Made]) -> Identity {
        let chain: Vec<_> = [self].iter().chain(others).map(|made| &made.der[..]).collect();
        identity(&chain, &self.key.serialize_der()).unwrap()
    }
}

fn roots(der: &[u8]) -> Roots {
    Roots::from_der([der.into()]).unwrap()
}

fn identity(chain: &[&[u8]], key: &[u8]) -> Result<Identity, LoadError> {
    let chain = chain.iter().map(|&der| CertificateDer::from(der)).collect();
    Identity::from_der(chain, PrivateKeyDer::try_from(key.to_vec()).unwrap())
}

fn peer(chain: &[&[u8]]) -> PeerCertificates {
    PeerCertificates::new(CredentialKind::X509, chain, None, None)
}

fn presented(identity: &Identity) -> PeerCertificates {
    PeerCertificates::new(identity.kind(), &identity.entries().collect::<Vec<_>>(), None, None)
}

fn verify_as(
    roots: &Roots,
    peer: PeerCertificates,
    name: Option<&str>,
) -> Result<(), CertificateError> {
    let name = name.map(|name| ServerName::parse(name).unwrap());
    roots.verify(&VerifyRequest::new(peer, name, now()))
}

fn verify(roots: &Roots, chain: &[&[u8]]) -> Result<(), CertificateError> {
    verify_as(roots, peer(chain), Some(NAME))
}

fn sign(identity: &Identity, scheme: SignatureScheme) -> Vec<u8> {
    let Answer::Now(signature) = identity.sign(scheme, b"message") else { panic!("it waited") };
    signature.unwrap()
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(
    outcome: Result<T, CertificateError>,
    alert: Alert,
    words: &str,
) {
    let error = outcome.unwrap_err();
    assert!(error.to_string().contains(words), "{error}");
    assert_eq!(error.alert(), alert, "{error}");
}

#[track_caller]
fn assert_not_loaded<T: std::fmt::Debug>(
    outcome: Result<T, LoadError>,
    kind: LoadErrorKind,
    words: &str,
) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}
