//! Public keys: which schemes each kind may use, and checking a handshake signature.

use std::fmt;
use std::ops::RangeInclusive;

use rustls_pki_types::alg_id;
use webpki::aws_lc_rs as backend;
use x509_parser::asn1_rs::{Any, FromDer};
use x509_parser::oid_registry as oids;

use super::SignatureScheme;
use super::der::{self, Der};
use super::pss::PssHash;

/// Smaller moduli can be factored; larger ones let a peer make verification slow.
const RSA_BITS: RangeInclusive<usize> = 2048..=8192;

/// AWS-LC refuses a longer public exponent, which would make verification slow.
const MAX_RSA_EXPONENT_BITS: usize = 33;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum KeyKind {
    P256,
    P384,
    P521,
    Ed25519,
    #[cfg(feature = "curve448")]
    Ed448,
    Rsa,
    /// An `id-RSASSA-PSS` key, whose parameters may tie it to one hash.
    RsaPss(Option<PssHash>),
    MlDsa44,
    MlDsa65,
    MlDsa87,
}

/// Why a key cannot be used. The error prints as a clause that follows "the key".
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum KeyError {
    Malformed,
    Algorithm,
    Curve,
    PssParameters,
    RsaSize(usize),
    RsaExponent(usize),
    RsaPrimes,
}

/// Why a handshake signature was refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SignatureError {
    WrongSchemeForKey,
    Invalid,
}

impl KeyKind {
    /// Reads the contents of an AlgorithmIdentifier.
    pub(super) fn of(algorithm: &[u8]) -> Result<Self, KeyError> {
        const FIXED: &[(rustls_pki_types::AlgorithmIdentifier, KeyKind)] = &[
            (alg_id::ECDSA_P256, KeyKind::P256),
            (alg_id::ECDSA_P384, KeyKind::P384),
            (alg_id::ECDSA_P521, KeyKind::P521),
            (alg_id::RSA_ENCRYPTION, KeyKind::Rsa),
            (alg_id::ED25519, KeyKind::Ed25519),
            #[cfg(feature = "curve448")]
            (alg_id::ED448, KeyKind::Ed448),
            (alg_id::ML_DSA_44, KeyKind::MlDsa44),
            (alg_id::ML_DSA_65, KeyKind::MlDsa65),
            (alg_id::ML_DSA_87, KeyKind::MlDsa87),
        ];
        if let Some((_, kind)) = FIXED.iter().find(|(id, _)| id.as_ref() == algorithm) {
            return Ok(*kind);
        }
        let mut parameters = Der(algorithm);
        let oid = parameters.take(der::OID).ok_or(KeyError::Malformed)?;
        if oid == oids::OID_PKCS1_RSAENCRYPTION.as_bytes() && parameters.is_empty() {
            Ok(Self::Rsa)
        } else if oid == oids::OID_PKCS1_RSASSAPSS.as_bytes() {
            if parameters.is_empty() {
                return Ok(Self::RsaPss(None));
            }
            let hash = Any::from_der(parameters.0).ok().and_then(|(_, any)| PssHash::of(&any));
            Ok(Self::RsaPss(Some(hash.ok_or(KeyError::PssParameters)?)))
        } else if oid == oids::OID_KEY_TYPE_EC_PUBLIC_KEY.as_bytes() {
            Err(KeyError::Curve)
        } else {
            Err(KeyError::Algorithm)
        }
    }

    /// The schemes with which such a key signs handshakes (section 4.2.3).
    pub(crate) fn schemes(self) -> &'static [SignatureScheme] {
        use SignatureScheme as S;
        match self {
            Self::P256 => &[S::EcdsaSecp256r1Sha256],
            Self::P384 => &[S::EcdsaSecp384r1Sha384],
            Self::P521 => &[S::EcdsaSecp521r1Sha512],
            Self::Ed25519 => &[S::Ed25519],
            #[cfg(feature = "curve448")]
            Self::Ed448 => &[S::Ed448],
            Self::Rsa => &[S::RsaPssRsaeSha256, S::RsaPssRsaeSha384, S::RsaPssRsaeSha512],
            Self::RsaPss(None) => &[S::RsaPssPssSha256, S::RsaPssPssSha384, S::RsaPssPssSha512],
            Self::RsaPss(Some(PssHash::Sha256)) => &[S::RsaPssPssSha256],
            Self::RsaPss(Some(PssHash::Sha384)) => &[S::RsaPssPssSha384],
            Self::RsaPss(Some(PssHash::Sha512)) => &[S::RsaPssPssSha512],
            Self::MlDsa44 => &[S::MlDsa44],
            Self::MlDsa65 => &[S::MlDsa65],
            Self::MlDsa87 => &[S::MlDsa87],
        }
    }

    fn is_rsa(self) -> bool {
        matches!(self, Self::Rsa | Self::RsaPss(_))
    }
}

/// The two halves of a SubjectPublicKeyInfo.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PublicKey<'a> {
    pub(crate) kind: KeyKind,
    pub(crate) bytes: &'a [u8],
}

impl<'a> PublicKey<'a> {
    pub(crate) fn parse(spki: &'a [u8]) -> Result<Self, KeyError> {
        let mut fields = Der(Der::only(der::SEQUENCE, spki).ok_or(KeyError::Malformed)?);
        match (fields.take(der::SEQUENCE), Der::only(der::BIT_STRING, fields.0)) {
            (Some(algorithm), Some([0, bytes @ ..])) => {
                Ok(Self { kind: KeyKind::of(algorithm)?, bytes })
            }
            _ => Err(KeyError::Malformed),
        }
    }

    pub(crate) fn check_size(self) -> Result<(), KeyError> {
        if !self.kind.is_rsa() {
            return Ok(());
        }
        check_rsa_numbers(Der(Der::only(der::SEQUENCE, self.bytes).ok_or(KeyError::Malformed)?))
    }

    /// Whether both are the same key, however each is labelled or encoded.
    pub(crate) fn is_same_as(self, other: PublicKey<'_>) -> bool {
        match self.kind {
            KeyKind::Rsa | KeyKind::RsaPss(_) => other.kind.is_rsa() && self.bytes == other.bytes,
            _ if self.kind != other.kind => false,
            KeyKind::P256 | KeyKind::P384 | KeyKind::P521 if self.bytes != other.bytes => {
                compresses_to(self.bytes, other.bytes) || compresses_to(other.bytes, self.bytes)
            }
            _ => self.bytes == other.bytes,
        }
    }

    pub(crate) fn verify(
        self,
        scheme: SignatureScheme,
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), SignatureError> {
        use SignatureScheme as S;
        if !self.kind.schemes().contains(&scheme) {
            return Err(SignatureError::WrongSchemeForKey);
        }
        let algorithm = match scheme {
            S::EcdsaSecp256r1Sha256 => backend::ECDSA_P256_SHA256,
            S::EcdsaSecp384r1Sha384 => backend::ECDSA_P384_SHA384,
            S::EcdsaSecp521r1Sha512 => backend::ECDSA_P521_SHA512,
            S::Ed25519 => backend::ED25519,
            #[cfg(feature = "curve448")]
            S::Ed448 => &super::ed448::Ed448,
            S::RsaPssRsaeSha256 | S::RsaPssPssSha256 => {
                backend::RSA_PSS_2048_8192_SHA256_LEGACY_KEY
            }
            S::RsaPssRsaeSha384 | S::RsaPssPssSha384 => {
                backend::RSA_PSS_2048_8192_SHA384_LEGACY_KEY
            }
            S::RsaPssRsaeSha512 | S::RsaPssPssSha512 => {
                backend::RSA_PSS_2048_8192_SHA512_LEGACY_KEY
            }
            S::MlDsa44 => backend::ML_DSA_44,
            S::MlDsa65 => backend::ML_DSA_65,
            S::MlDsa87 => backend::ML_DSA_87,
            S::RsaPkcs1Sha256 | S::RsaPkcs1Sha384 | S::RsaPkcs1Sha512 => {
                return Err(SignatureError::WrongSchemeForKey);
            }
        };
        algorithm.verify_signature(self.bytes, message, signature).or(Err(SignatureError::Invalid))
    }
}

/// Checks the modulus and the public exponent, with which `numbers` starts.
pub(super) fn check_rsa_numbers(mut numbers: Der<'_>) -> Result<(), KeyError> {
    let mut bits_of_next = || {
        let number = numbers.take(der::INTEGER).ok_or(KeyError::Malformed)?;
        let digits = number.strip_prefix(&[0]).unwrap_or(number);
        Ok(digits.len() * 8 - digits.first().map_or(0, |top| top.leading_zeros() as usize))
    };
    let (bits, exponent_bits) = (bits_of_next()?, bits_of_next()?);
    if exponent_bits > MAX_RSA_EXPONENT_BITS {
        return Err(KeyError::RsaExponent(exponent_bits));
    }
    if RSA_BITS.contains(&bits) { Ok(()) } else { Err(KeyError::RsaSize(bits)) }
}

/// Whether `short` is the compressed form of the point `long` (SEC 1 section 2.3.3).
fn compresses_to(long: &[u8], short: &[u8]) -> bool {
    let ([4, coordinates @ ..], [form, short_x @ ..]) = (long, short) else { return false };
    let (x, y) = coordinates.split_at(coordinates.len() / 2);
    x == short_x && y.last().is_some_and(|low| *form == 2 + (low & 1))
}

impl fmt::Display for KeyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Malformed => f.write_str("is malformed"),
            Self::Algorithm => f.write_str(
                "is of an unsupported type; use ECDSA, RSA, Ed25519, ML-DSA or, with the \
                 `curve448` feature, Ed448",
            ),
            Self::Curve => {
                f.write_str("is on an unsupported or unnamed curve; use P-256, P-384 or P-521")
            }
            Self::PssParameters => f.write_str(
                "has RSA-PSS parameters that TLS 1.3 cannot use; they must name SHA-256, SHA-384 \
                 or SHA-512 for both message and mask, and a salt no longer than the hash",
            ),
            Self::RsaExponent(bits) => write!(
                f,
                "is RSA with a public exponent of {bits} bits, and at most \
                 {MAX_RSA_EXPONENT_BITS} are supported; make a key with the usual exponent, 65537"
            ),
            Self::RsaPrimes => f.write_str(
                "is RSA with more than two primes, which is not supported; make a key with two, \
                 or sign through `Identity::with_signer`",
            ),
            Self::RsaSize(bits) => {
                let (least, most) = RSA_BITS.into_inner();
                write!(f, "is RSA of {bits} bits; use {least} to {most} bits")
            }
        }
    }
}
