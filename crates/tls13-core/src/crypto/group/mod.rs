//! Key exchange groups (RFC 8446 section 4.2.7) and their shares.

mod classical;
mod curve;
#[cfg(feature = "curve448")]
mod curve448;
#[cfg(feature = "ffdhe")]
mod ffdhe;
mod hybrid;
mod share;
#[cfg(test)]
mod tests;

use std::fmt;

pub(crate) use share::{KeyShare, respond_to_share};

/// A key exchange method.
///
/// A group displays as its IANA name, such as `X25519MLKEM768` or `secp256r1`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Group {
    /// X25519 with ML-KEM-768, a post-quantum hybrid.
    X25519MlKem768,
    /// X25519.
    X25519,
    /// NIST P-256.
    Secp256r1,
    /// NIST P-384.
    Secp384r1,
    /// NIST P-521.
    Secp521r1,
    /// P-256 with ML-KEM-768, a post-quantum hybrid.
    Secp256r1MlKem768,
    /// P-384 with ML-KEM-1024, a post-quantum hybrid.
    Secp384r1MlKem1024,
    /// X448. Needs the feature `curve448`.
    #[cfg(feature = "curve448")]
    X448,
    /// The 2048-bit finite-field group of RFC 7919. Needs the feature `ffdhe`.
    #[cfg(feature = "ffdhe")]
    Ffdhe2048,
    /// The 3072-bit finite-field group of RFC 7919. Needs the feature `ffdhe`.
    #[cfg(feature = "ffdhe")]
    Ffdhe3072,
    /// The 4096-bit finite-field group of RFC 7919. Needs the feature `ffdhe`.
    #[cfg(feature = "ffdhe")]
    Ffdhe4096,
    /// The 6144-bit finite-field group of RFC 7919. Needs the feature `ffdhe`.
    #[cfg(feature = "ffdhe")]
    Ffdhe6144,
    /// The 8192-bit finite-field group of RFC 7919. Needs the feature `ffdhe`.
    #[cfg(feature = "ffdhe")]
    Ffdhe8192,
    /// ML-KEM-1024 with no classical half, as CNSA 2.0 requires. Others should prefer a hybrid.
    MlKem1024,
}

impl Group {
    /// The groups that are enabled unless others are configured, most preferred first.
    pub const DEFAULT: &[Self] =
        &[Self::X25519MlKem768, Self::X25519, Self::Secp256r1, Self::Secp384r1, Self::Secp521r1];

    /// Every group in this build, starting with the default ones.
    pub const ALL: &[Self] = &[
        Self::X25519MlKem768,
        Self::X25519,
        Self::Secp256r1,
        Self::Secp384r1,
        Self::Secp521r1,
        Self::Secp256r1MlKem768,
        Self::Secp384r1MlKem1024,
        Self::MlKem1024,
        #[cfg(feature = "curve448")]
        Self::X448,
        #[cfg(feature = "ffdhe")]
        Self::Ffdhe2048,
        #[cfg(feature = "ffdhe")]
        Self::Ffdhe3072,
        #[cfg(feature = "ffdhe")]
        Self::Ffdhe4096,
        #[cfg(feature = "ffdhe")]
        Self::Ffdhe6144,
        #[cfg(feature = "ffdhe")]
        Self::Ffdhe8192,
    ];

    /// The group's value on the wire.
    pub fn code(self) -> u16 {
        self.registration().0
    }

    /// The group with this value on the wire, if this build has it.
    pub fn from_code(code: u16) -> Option<Self> {
        Self::ALL.iter().copied().find(|group| group.code() == code)
    }

    pub(crate) fn is_post_quantum(self) -> bool {
        self == Self::MlKem1024 || hybrid::Hybrid::of(self).is_some()
    }

    fn registration(self) -> (u16, &'static str) {
        match self {
            Self::X25519MlKem768 => (0x11ec, "X25519MLKEM768"),
            Self::X25519 => (0x001d, "x25519"),
            Self::Secp256r1 => (0x0017, "secp256r1"),
            Self::Secp384r1 => (0x0018, "secp384r1"),
            Self::Secp521r1 => (0x0019, "secp521r1"),
            Self::Secp256r1MlKem768 => (0x11eb, "SecP256r1MLKEM768"),
            Self::Secp384r1MlKem1024 => (0x11ed, "SecP384r1MLKEM1024"),
            Self::MlKem1024 => (0x0202, "MLKEM1024"),
            #[cfg(feature = "curve448")]
            Self::X448 => (0x001e, "x448"),
            #[cfg(feature = "ffdhe")]
            Self::Ffdhe2048 => (0x0100, "ffdhe2048"),
            #[cfg(feature = "ffdhe")]
            Self::Ffdhe3072 => (0x0101, "ffdhe3072"),
            #[cfg(feature = "ffdhe")]
            Self::Ffdhe4096 => (0x0102, "ffdhe4096"),
            #[cfg(feature = "ffdhe")]
            Self::Ffdhe6144 => (0x0103, "ffdhe6144"),
            #[cfg(feature = "ffdhe")]
            Self::Ffdhe8192 => (0x0104, "ffdhe8192"),
        }
    }
}

impl Group {
    /// The name in IANA's registry, which is also how the group prints.
    pub fn name(self) -> &'static str {
        self.registration().1
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
