//! How each hybrid group joins an elliptic curve to ML-KEM (draft-ietf-tls-ecdhe-mlkem).

use aws_lc_rs::kem;

use super::Group;
use crate::crypto::CryptoError;

#[derive(Clone, Copy)]
pub(super) struct Hybrid {
    pub(super) curve: Group,
    pub(super) kem: &'static kem::Algorithm,
    curve_share_len: usize,
    /// Whether ML-KEM's half comes first, in both shares and in the secret.
    kem_first: bool,
}

/// The two halves of a share or of a secret.
pub(super) struct Halves<'a> {
    pub(super) curve: &'a [u8],
    pub(super) kem: &'a [u8],
}

impl Hybrid {
    pub(super) fn of(group: Group) -> Option<Self> {
        let (curve, kem, curve_share_len, kem_first) = match group {
            Group::X25519MlKem768 => (Group::X25519, &kem::ML_KEM_768, 32, true),
            Group::Secp256r1MlKem768 => (Group::Secp256r1, &kem::ML_KEM_768, 65, false),
            Group::Secp384r1MlKem1024 => (Group::Secp384r1, &kem::ML_KEM_1024, 97, false),
            _ => return None,
        };
        Some(Self { curve, kem, curve_share_len, kem_first })
    }

    pub(super) fn in_order(self, Halves { curve, kem }: Halves<'_>) -> [&[u8]; 2] {
        if self.kem_first { [kem, curve] } else { [curve, kem] }
    }

    /// Cuts a share of either role. ML-KEM checks the length of its own half.
    pub(super) fn split(self, share: &[u8]) -> Result<Halves<'_>, CryptoError> {
        let kem_len = share.len().checked_sub(self.curve_share_len).ok_or(CryptoError)?;
        Ok(if self.kem_first {
            let (kem, curve) = share.split_at(kem_len);
            Halves { curve, kem }
        } else {
            let (curve, kem) = share.split_at(self.curve_share_len);
            Halves { curve, kem }
        })
    }
}
