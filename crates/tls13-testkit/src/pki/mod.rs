//! A test PKI, made afresh by each test.
//!
//! ```
//! use tls13_testkit::pki::{Ca, KeyType, Spec, TempDir};
//!
//! let root = Ca::new();
//! let server = root.server(); // localhost, 127.0.0.1 and ::1
//! let alice = root.client("alice");
//! let old = root.intermediate().issue(Spec::server(&["a.test"]).key(KeyType::P384).expired());
//! assert_eq!(old.chain_der().len(), 2);
//!
//! let dir = TempDir::new();
//! let (cert_path, key_path) = server.write(&dir, "server");
//! let ca_path = dir.write("ca.pem", root.cert_pem());
//! let crl_path = dir.write("crl.pem", root.crl(&[alice.serial()]).pem());
//! ```

mod spec;
mod temp_dir;

use std::sync::Arc;
use std::time::SystemTime;

pub use rcgen::{self, ExtendedKeyUsagePurpose, KeyUsagePurpose};
use rcgen::{
    Certificate, CertificateParams, CertificateRevocationListParams, Issuer, KeyIdMethod, KeyPair,
    PublicKeyData, RevokedCertParams, SerialNumber,
};
use rustls_pki_types::{
    CertificateDer, CertificateRevocationListDer, PrivateKeyDer, PrivatePkcs8KeyDer,
};
use spec::{DAY, unique_number};
pub use spec::{KeyType, Spec};
pub use temp_dir::TempDir;

/// A certificate, its key and the intermediates above it.
#[derive(Clone, Debug)]
pub struct Credential {
    cert: Certificate,
    intermediates: Vec<Certificate>,
    params: CertificateParams,
    pub(crate) key: Arc<KeyPair>,
    key_type: KeyType,
}

impl Credential {
    /// A certificate signed by its own key.
    pub fn self_signed(mut spec: Spec) -> Self {
        let key = spec.prepare();
        let cert = spec.params.self_signed(&*key).expect("a valid certificate spec");
        Self { cert, intermediates: Vec::new(), params: spec.params, key, key_type: spec.key_type }
    }

    fn chain(&self) -> impl Iterator<Item = &Certificate> {
        [&self.cert].into_iter().chain(&self.intermediates)
    }

    /// The certificate alone.
    pub fn cert_der(&self) -> CertificateDer<'static> {
        self.cert.der().clone()
    }

    /// The certificate alone.
    pub fn cert_pem(&self) -> String {
        self.cert.pem()
    }

    /// The certificate and then its intermediates, without the root.
    pub fn chain_der(&self) -> Vec<CertificateDer<'static>> {
        self.chain().map(|cert| cert.der().clone()).collect()
    }

    /// The certificate and then its intermediates, without the root.
    pub fn chain_pem(&self) -> String {
        self.chain().map(Certificate::pem).collect()
    }

    /// The private key, in PKCS#8.
    pub fn key_der(&self) -> PrivateKeyDer<'static> {
        PrivatePkcs8KeyDer::from(self.key.serialize_der()).into()
    }

    /// The private key, in PKCS#8.
    pub fn key_pem(&self) -> String {
        self.key.serialize_pem()
    }

    /// The SubjectPublicKeyInfo, for pins and raw public keys.
    pub fn spki_der(&self) -> Vec<u8> {
        self.key.subject_public_key_info()
    }

    /// The subject's distinguished name, as `certificate_authorities` carries it.
    pub fn subject_der(&self) -> Vec<u8> {
        crate::der::subject(self.cert.der()).expect("rcgen writes a subject").to_vec()
    }

    /// The serial number, for [`Ca::crl`].
    pub fn serial(&self) -> SerialNumber {
        self.params.serial_number.clone().expect("set when the certificate was made")
    }

    /// The key's algorithm.
    pub fn key_type(&self) -> KeyType {
        self.key_type
    }

    /// Writes the chain to `STEM.pem` and the key to `STEM.key`, and returns the two paths.
    pub fn write(&self, dir: &TempDir, stem: &str) -> (String, String) {
        let chain = dir.write(&format!("{stem}.pem"), self.chain_pem());
        (chain, dir.write(&format!("{stem}.key"), self.key_pem()))
    }
}

/// A root or an intermediate. It dereferences to its own [`Credential`], for
/// [`cert_pem`](Credential::cert_pem) and the like.
#[derive(Clone, Debug)]
pub struct Ca {
    own: Credential,
    is_root: bool,
}

impl Ca {
    /// A P-256 root whose name no other in this process has.
    pub fn new() -> Self {
        Self::root(Spec::ca(&format!("Test root {}", unique_number())))
    }

    /// A root made to order, from [`Spec::ca`].
    pub fn root(spec: Spec) -> Self {
        Self { own: Credential::self_signed(spec), is_root: true }
    }

    /// A P-256 intermediate under this CA.
    pub fn intermediate(&self) -> Self {
        self.issue_ca(Spec::ca(&format!("Test intermediate {}", unique_number())))
    }

    /// An intermediate made to order. Given a leaf's spec, it is an issuer that must be refused.
    pub fn issue_ca(&self, spec: Spec) -> Self {
        Self { own: self.issue(spec), is_root: false }
    }

    /// A P-256 server certificate for `localhost`, `127.0.0.1` and `::1`.
    pub fn server(&self) -> Credential {
        self.issue(Spec::localhost())
    }

    /// A P-256 client certificate.
    pub fn client(&self, common_name: &str) -> Credential {
        self.issue(Spec::client(common_name))
    }

    /// A certificate made to order.
    pub fn issue(&self, mut spec: Spec) -> Credential {
        let key = spec.prepare();
        let cert = spec.params.signed_by(&*key, &self.issuer()).expect("a valid certificate spec");
        let intermediates = if self.is_root { Vec::new() } else { self.chain().cloned().collect() };
        Credential { cert, intermediates, params: spec.params, key, key_type: spec.key_type }
    }

    /// This CA with its key, writing its own name as `name` in what it signs.
    pub fn renamed(&self, name: rcgen::DistinguishedName) -> Self {
        let mut renamed = self.clone();
        renamed.own.params.distinguished_name = name;
        renamed
    }

    /// The same authority, as software that signs CRLs whatever its Key Usage says.
    pub fn ignoring_key_usage(&self) -> Self {
        let mut careless = self.clone();
        careless.own.params.key_usages.clear();
        careless
    }

    /// A current CRL that revokes these serial numbers.
    pub fn crl(&self, revoked: &[SerialNumber]) -> Crl {
        self.crl_until(revoked, SystemTime::now() + 30 * DAY)
    }

    /// A CRL issued 31 days before `next_update`, which may be in the past.
    pub fn crl_until(&self, revoked: &[SerialNumber], next_update: SystemTime) -> Crl {
        self.sign_crl(revoked, next_update, None)
    }

    /// One of several CRLs, for the certificates that name `uri` as their distribution point.
    pub fn crl_at(&self, uri: &str, revoked: &[SerialNumber]) -> Crl {
        self.sign_crl(revoked, SystemTime::now() + 30 * DAY, Some(uri))
    }

    fn sign_crl(
        &self,
        revoked: &[SerialNumber],
        next_update: SystemTime,
        uri: Option<&str>,
    ) -> Crl {
        let this_update = (next_update - 31 * DAY).into();
        let entry = |serial: &SerialNumber| RevokedCertParams {
            serial_number: serial.clone(),
            revocation_time: this_update,
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update,
            next_update: next_update.into(),
            crl_number: unique_number().into(),
            issuing_distribution_point: uri.map(|uri| rcgen::CrlIssuingDistributionPoint {
                distribution_point: rcgen::CrlDistributionPoint { uris: vec![uri.into()] },
                scope: None,
            }),
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        let crl = params.signed_by(&self.issuer()).expect("a CA that may sign CRLs");
        Crl { der: crl.der().clone(), pem: crl.pem().expect("PEM encoding") }
    }

    fn issuer(&self) -> Issuer<'_, &KeyPair> {
        Issuer::from_params(&self.params, &*self.key)
    }
}

impl Default for Ca {
    fn default() -> Self {
        Self::new()
    }
}

impl std::ops::Deref for Ca {
    type Target = Credential;

    fn deref(&self) -> &Credential {
        &self.own
    }
}

/// A certificate revocation list.
#[derive(Clone, Debug)]
pub struct Crl {
    der: CertificateRevocationListDer<'static>,
    pem: String,
}

impl Crl {
    /// The list in DER.
    pub fn der(&self) -> CertificateRevocationListDer<'static> {
        self.der.clone()
    }

    /// The list in PEM.
    pub fn pem(&self) -> String {
        self.pem.clone()
    }
}
