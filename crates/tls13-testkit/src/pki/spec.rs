//! What a certificate is to contain.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, SignatureAlgorithm,
};

pub(super) const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// The algorithm of a certificate's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    /// ECDSA on P-256, the default.
    P256,
    /// ECDSA on P-384.
    P384,
    /// ECDSA on P-521.
    P521,
    /// Ed25519.
    Ed25519,
    /// RSA-2048. Generation is slow, so a process has one key for all its CAs and one for all its
    /// leaves, unless [`Spec::fresh_key`] asks for another.
    Rsa2048,
    /// ML-DSA-44.
    MlDsa44,
    /// ML-DSA-65.
    MlDsa65,
    /// ML-DSA-87.
    MlDsa87,
}

impl KeyType {
    /// Every type but ML-DSA.
    pub const CLASSICAL: [Self; 5] =
        [Self::P256, Self::P384, Self::P521, Self::Ed25519, Self::Rsa2048];
    /// The three ML-DSA parameter sets.
    pub const ML_DSA: [Self; 3] = [Self::MlDsa44, Self::MlDsa65, Self::MlDsa87];

    fn generate(self) -> Arc<KeyPair> {
        let algorithm: &SignatureAlgorithm = match self {
            Self::P256 => &rcgen::PKCS_ECDSA_P256_SHA256,
            Self::P384 => &rcgen::PKCS_ECDSA_P384_SHA384,
            Self::P521 => &rcgen::PKCS_ECDSA_P521_SHA512,
            Self::Ed25519 => &rcgen::PKCS_ED25519,
            Self::Rsa2048 => &rcgen::PKCS_RSA_SHA256,
            Self::MlDsa44 => &rcgen::PKCS_ML_DSA_44,
            Self::MlDsa65 => &rcgen::PKCS_ML_DSA_65,
            Self::MlDsa87 => &rcgen::PKCS_ML_DSA_87,
        };
        Arc::new(KeyPair::generate_for(algorithm).expect("key generation"))
    }
}

/// A certificate to be made: P-256, and valid from yesterday for a year, unless changed.
#[derive(Clone, Debug)]
pub struct Spec {
    pub(super) params: CertificateParams,
    pub(super) key_type: KeyType,
    fresh_key: bool,
}

impl Spec {
    /// A server certificate for these DNS names, wildcards and IP addresses.
    pub fn server(names: &[&str]) -> Self {
        Self::new(names.first().unwrap_or(&"nameless"), names)
            .key_usages(&[KeyUsagePurpose::DigitalSignature])
            .purposes(&[ExtendedKeyUsagePurpose::ServerAuth])
    }

    /// A server certificate for `localhost`, `127.0.0.1` and `::1`.
    pub fn localhost() -> Self {
        Self::server(&["localhost", "127.0.0.1", "::1"])
    }

    /// A client certificate with this common name.
    pub fn client(common_name: &str) -> Self {
        Self::new(common_name, &[])
            .key_usages(&[KeyUsagePurpose::DigitalSignature])
            .purposes(&[ExtendedKeyUsagePurpose::ClientAuth])
    }

    /// A CA certificate with this common name.
    pub fn ca(common_name: &str) -> Self {
        Self::new(common_name, &[])
            .key_usages(&[KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign])
            .edit(|params| params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained))
    }

    fn new(common_name: &str, names: &[&str]) -> Self {
        let names: Vec<String> = names.iter().map(|&name| name.into()).collect();
        let mut params = CertificateParams::new(names).expect("ASCII names");
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, common_name);
        params.use_authority_key_identifier_extension = true;
        params.is_ca = IsCa::ExplicitNoCa;
        let now = SystemTime::now();
        Self { params, key_type: KeyType::P256, fresh_key: false }.valid(now - DAY, now + 365 * DAY)
    }

    /// Chooses the key's algorithm.
    pub fn key(self, key_type: KeyType) -> Self {
        Self { key_type, ..self }
    }

    /// Generates a new key even for RSA.
    pub fn fresh_key(self) -> Self {
        Self { fresh_key: true, ..self }
    }

    /// Sets the validity period.
    pub fn valid(self, from: SystemTime, until: SystemTime) -> Self {
        self.edit(|params| (params.not_before, params.not_after) = (from.into(), until.into()))
    }

    /// Valid from 2020-01-01 until 2021-01-01, at midnight UTC.
    pub fn expired(self) -> Self {
        let new_year = |year| rcgen::date_time_ymd(year, 1, 1).into();
        self.valid(new_year(2020), new_year(2021))
    }

    /// Valid only from 30 days ahead.
    pub fn not_yet_valid(self) -> Self {
        let now = SystemTime::now();
        self.valid(now + 30 * DAY, now + 365 * DAY)
    }

    /// Replaces the key usage bits. With none, the extension is left out.
    pub fn key_usages(self, usages: &[KeyUsagePurpose]) -> Self {
        self.edit(|params| params.key_usages = usages.to_vec())
    }

    /// Replaces the extended key usages. With none, the extension is left out.
    pub fn purposes(self, purposes: &[ExtendedKeyUsagePurpose]) -> Self {
        self.edit(|params| params.extended_key_usages = purposes.to_vec())
    }

    /// Changes anything else that rcgen can express.
    pub fn edit(mut self, edit: impl FnOnce(&mut CertificateParams)) -> Self {
        edit(&mut self.params);
        self
    }

    /// Gives the certificate its serial number and its key.
    pub(super) fn prepare(&mut self) -> Arc<KeyPair> {
        static CA_KEY: LazyLock<Arc<KeyPair>> = LazyLock::new(|| KeyType::Rsa2048.generate());
        static LEAF_KEY: LazyLock<Arc<KeyPair>> = LazyLock::new(|| KeyType::Rsa2048.generate());

        self.params.serial_number.get_or_insert_with(|| unique_number().into());
        match (self.key_type, self.fresh_key, &self.params.is_ca) {
            (KeyType::Rsa2048, false, IsCa::Ca(_)) => CA_KEY.clone(),
            (KeyType::Rsa2048, false, _) => LEAF_KEY.clone(),
            (key_type, ..) => key_type.generate(),
        }
    }
}

pub(super) fn unique_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
