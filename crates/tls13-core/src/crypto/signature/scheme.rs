//! The signature schemes of RFC 8446 section 4.2.3.

registry! {
    /// A signature algorithm with its hash. A scheme displays as its IANA name.
    pub enum SignatureScheme, with fn name;

    0x0403 EcdsaSecp256r1Sha256 "ecdsa_secp256r1_sha256" "ECDSA on P-256 with SHA-256.";
    0x0503 EcdsaSecp384r1Sha384 "ecdsa_secp384r1_sha384" "ECDSA on P-384 with SHA-384.";
    0x0603 EcdsaSecp521r1Sha512 "ecdsa_secp521r1_sha512" "ECDSA on P-521 with SHA-512.";
    0x0807 Ed25519 "ed25519" "Ed25519.";
    0x0804 RsaPssRsaeSha256 "rsa_pss_rsae_sha256" "RSA-PSS with SHA-256, by an ordinary RSA key.";
    0x0805 RsaPssRsaeSha384 "rsa_pss_rsae_sha384" "RSA-PSS with SHA-384, by an ordinary RSA key.";
    0x0806 RsaPssRsaeSha512 "rsa_pss_rsae_sha512" "RSA-PSS with SHA-512, by an ordinary RSA key.";
    0x0809 RsaPssPssSha256 "rsa_pss_pss_sha256" "RSA-PSS with SHA-256, by an RSASSA-PSS key.";
    0x080a RsaPssPssSha384 "rsa_pss_pss_sha384" "RSA-PSS with SHA-384, by an RSASSA-PSS key.";
    0x080b RsaPssPssSha512 "rsa_pss_pss_sha512" "RSA-PSS with SHA-512, by an RSASSA-PSS key.";
    0x0904 MlDsa44 "mldsa44" "ML-DSA-44.";
    0x0905 MlDsa65 "mldsa65" "ML-DSA-65.";
    0x0906 MlDsa87 "mldsa87" "ML-DSA-87.";
    0x0808 Ed448 "ed448" "Ed448, which is offered only when asked for." needs "curve448";
    0x0401 RsaPkcs1Sha256 "rsa_pkcs1_sha256" "RSA PKCS#1 with SHA-256, in certificates only.";
    0x0501 RsaPkcs1Sha384 "rsa_pkcs1_sha384" "RSA PKCS#1 with SHA-384, in certificates only.";
    0x0601 RsaPkcs1Sha512 "rsa_pkcs1_sha512" "RSA PKCS#1 with SHA-512, in certificates only.";
}

impl SignatureScheme {
    /// What is offered unless others are asked for: every scheme but Ed448.
    pub const DEFAULT: &[Self] = &[
        Self::EcdsaSecp256r1Sha256,
        Self::EcdsaSecp384r1Sha384,
        Self::EcdsaSecp521r1Sha512,
        Self::Ed25519,
        Self::RsaPssRsaeSha256,
        Self::RsaPssRsaeSha384,
        Self::RsaPssRsaeSha512,
        Self::RsaPssPssSha256,
        Self::RsaPssPssSha384,
        Self::RsaPssPssSha512,
        Self::MlDsa44,
        Self::MlDsa65,
        Self::MlDsa87,
        Self::RsaPkcs1Sha256,
        Self::RsaPkcs1Sha384,
        Self::RsaPkcs1Sha512,
    ];

    /// Whether CertificateVerify may use this scheme (section 4.4.3).
    pub(crate) fn signs_handshakes(self) -> bool {
        !matches!(self, Self::RsaPkcs1Sha256 | Self::RsaPkcs1Sha384 | Self::RsaPkcs1Sha512)
    }
}

/// A set of schemes, with one bit for each.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SchemeSet(u32);

const _: () = assert!(SignatureScheme::ALL.len() <= u32::BITS as usize);

impl SchemeSet {
    pub(crate) fn contains(self, scheme: SignatureScheme) -> bool {
        self.0 & 1 << scheme as u32 != 0
    }
}

impl FromIterator<SignatureScheme> for SchemeSet {
    fn from_iter<I: IntoIterator<Item = SignatureScheme>>(schemes: I) -> Self {
        Self(schemes.into_iter().fold(0, |set, scheme| set | 1 << scheme as u32))
    }
}
