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

pub(crate) use share::{KeyShare, respond_to_share};

registry! {
    /// A key exchange method.
    ///
    /// A group displays as its IANA name, such as `X25519MLKEM768` or `secp256r1`.
    pub enum Group, with pub fn name;

    0x11ec X25519MlKem768 "X25519MLKEM768" "X25519 with ML-KEM-768, a post-quantum hybrid.";
    0x001d X25519 "x25519" "X25519.";
    0x0017 Secp256r1 "secp256r1" "NIST P-256.";
    0x0018 Secp384r1 "secp384r1" "NIST P-384.";
    0x0019 Secp521r1 "secp521r1" "NIST P-521.";
    0x11eb Secp256r1MlKem768 "SecP256r1MLKEM768" "P-256 with ML-KEM-768, a post-quantum hybrid.";
    0x11ed Secp384r1MlKem1024 "SecP384r1MLKEM1024" "P-384 with ML-KEM-1024, a post-quantum hybrid.";
    0x0202 MlKem1024 "MLKEM1024"
        "ML-KEM-1024 with no classical half, as CNSA 2.0 requires. Others should prefer a hybrid.";
    0x001e X448 "x448" "X448." needs "curve448";
    0x0100 Ffdhe2048 "ffdhe2048" "The 2048-bit finite-field group of RFC 7919." needs "ffdhe";
    0x0101 Ffdhe3072 "ffdhe3072" "The 3072-bit finite-field group of RFC 7919." needs "ffdhe";
    0x0102 Ffdhe4096 "ffdhe4096" "The 4096-bit finite-field group of RFC 7919." needs "ffdhe";
    0x0103 Ffdhe6144 "ffdhe6144" "The 6144-bit finite-field group of RFC 7919." needs "ffdhe";
    0x0104 Ffdhe8192 "ffdhe8192" "The 8192-bit finite-field group of RFC 7919." needs "ffdhe";
}

impl Group {
    /// The groups that are enabled unless others are configured, most preferred first.
    pub const DEFAULT: &[Self] =
        &[Self::X25519MlKem768, Self::X25519, Self::Secp256r1, Self::Secp384r1, Self::Secp521r1];

    pub(crate) fn is_post_quantum(self) -> bool {
        self == Self::MlKem1024 || hybrid::Hybrid::of(self).is_some()
    }
}
