//! The cipher suites of RFC 8446 appendix B.4.

use std::fmt;

use super::HashAlgorithm;

/// An AEAD for records, paired with a hash for the key schedule.
///
/// A suite displays as its IANA name, such as `TLS_AES_128_GCM_SHA256`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CipherSuite {
    /// `TLS_AES_128_GCM_SHA256`.
    Aes128GcmSha256,
    /// `TLS_AES_256_GCM_SHA384`.
    Aes256GcmSha384,
    /// `TLS_CHACHA20_POLY1305_SHA256`.
    ChaCha20Poly1305Sha256,
    /// `TLS_AES_128_CCM_SHA256`. Needs the feature `ccm`.
    #[cfg(feature = "ccm")]
    Aes128CcmSha256,
    /// `TLS_AES_128_CCM_8_SHA256`. Needs the feature `ccm`.
    ///
    /// This suite's 8-byte tag is far weaker against forgery than the others' 16 bytes. Enable it
    /// only for a peer that has nothing else.
    #[cfg(feature = "ccm")]
    Aes128Ccm8Sha256,
}

impl CipherSuite {
    /// The suites that are enabled unless others are configured, most preferred first.
    pub const DEFAULT: &[Self] =
        &[Self::Aes128GcmSha256, Self::Aes256GcmSha384, Self::ChaCha20Poly1305Sha256];

    /// Every suite in this build, starting with the default ones.
    pub const ALL: &[Self] = &[
        Self::Aes128GcmSha256,
        Self::Aes256GcmSha384,
        Self::ChaCha20Poly1305Sha256,
        #[cfg(feature = "ccm")]
        Self::Aes128CcmSha256,
        #[cfg(feature = "ccm")]
        Self::Aes128Ccm8Sha256,
    ];

    /// The suite's value on the wire.
    pub fn code(self) -> u16 {
        self.registration().0
    }

    /// The suite with this value on the wire, if this build has it.
    pub fn from_code(code: u16) -> Option<Self> {
        Self::ALL.iter().copied().find(|suite| suite.code() == code)
    }

    /// The hash of the transcript and the key schedule.
    pub fn hash(self) -> HashAlgorithm {
        match self {
            Self::Aes128GcmSha256 | Self::ChaCha20Poly1305Sha256 => HashAlgorithm::Sha256,
            Self::Aes256GcmSha384 => HashAlgorithm::Sha384,
            #[cfg(feature = "ccm")]
            Self::Aes128CcmSha256 | Self::Aes128Ccm8Sha256 => HashAlgorithm::Sha256,
        }
    }

    pub(crate) fn key_len(self) -> usize {
        match self {
            Self::Aes128GcmSha256 => 16,
            Self::Aes256GcmSha384 | Self::ChaCha20Poly1305Sha256 => 32,
            #[cfg(feature = "ccm")]
            Self::Aes128CcmSha256 | Self::Aes128Ccm8Sha256 => 16,
        }
    }

    pub(crate) fn tag_len(self) -> usize {
        match self {
            Self::Aes128GcmSha256 | Self::Aes256GcmSha384 | Self::ChaCha20Poly1305Sha256 => 16,
            #[cfg(feature = "ccm")]
            Self::Aes128CcmSha256 => 16,
            #[cfg(feature = "ccm")]
            Self::Aes128Ccm8Sha256 => 8,
        }
    }

    /// How many records one key may seal. Each figure leaves room below the true limit for the
    /// KeyUpdate or alert that retires the key.
    pub(crate) fn record_limit(self) -> u64 {
        match self {
            // Section 5.5 allows 2^24.5 records.
            Self::Aes128GcmSha256 | Self::Aes256GcmSha384 => 1 << 24,
            // Only the 64-bit sequence number limits this cipher (section 5.5).
            Self::ChaCha20Poly1305Sha256 => 1 << 62,
            // RFC 9147 section 4.5.3 allows 2^23 records.
            #[cfg(feature = "ccm")]
            Self::Aes128CcmSha256 | Self::Aes128Ccm8Sha256 => 1 << 22,
        }
    }

    fn registration(self) -> (u16, &'static str) {
        match self {
            Self::Aes128GcmSha256 => (0x1301, "TLS_AES_128_GCM_SHA256"),
            Self::Aes256GcmSha384 => (0x1302, "TLS_AES_256_GCM_SHA384"),
            Self::ChaCha20Poly1305Sha256 => (0x1303, "TLS_CHACHA20_POLY1305_SHA256"),
            #[cfg(feature = "ccm")]
            Self::Aes128CcmSha256 => (0x1304, "TLS_AES_128_CCM_SHA256"),
            #[cfg(feature = "ccm")]
            Self::Aes128Ccm8Sha256 => (0x1305, "TLS_AES_128_CCM_8_SHA256"),
        }
    }
}

impl fmt::Display for CipherSuite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.registration().1)
    }
}
