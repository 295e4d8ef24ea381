//! The cipher suites of RFC 8446 appendix B.4.

use super::HashAlgorithm;

registry! {
    /// An AEAD for records, paired with a hash for the key schedule.
    ///
    /// A suite displays as its IANA name, such as `TLS_AES_128_GCM_SHA256`.
    pub enum CipherSuite, with fn name;

    0x1301 Aes128GcmSha256 "TLS_AES_128_GCM_SHA256" "AES-128-GCM with SHA-256.";
    0x1302 Aes256GcmSha384 "TLS_AES_256_GCM_SHA384" "AES-256-GCM with SHA-384.";
    0x1303 ChaCha20Poly1305Sha256 "TLS_CHACHA20_POLY1305_SHA256" "ChaCha20-Poly1305 with SHA-256.";
    0x1304 Aes128CcmSha256 "TLS_AES_128_CCM_SHA256" "AES-128-CCM with SHA-256." needs "ccm";
    0x1305 Aes128Ccm8Sha256 "TLS_AES_128_CCM_8_SHA256"
        "AES-128-CCM with an 8-byte tag, which is far weaker against forgery than the other suites' \
         16 bytes. Enable it only for a peer that has nothing else." needs "ccm";
}

impl CipherSuite {
    /// The suites that are enabled unless others are configured, most preferred first.
    pub const DEFAULT: &[Self] =
        &[Self::Aes128GcmSha256, Self::Aes256GcmSha384, Self::ChaCha20Poly1305Sha256];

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
}
