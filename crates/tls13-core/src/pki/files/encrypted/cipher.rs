//! Decryption under the ciphers that are found in key files.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, InnerIvInit, KeyInit, StreamCipher};
use zeroize::Zeroizing;

use super::{LoadError, SecretBytes, damaged};

#[derive(Clone, Copy)]
pub(super) enum Cipher {
    Aes128,
    Aes192,
    Aes256,
    TwoKeyTripleDes,
    TripleDes,
    Rc2With40Bits,
    Rc2With128Bits,
    Rc4With40Bits,
    Rc4With128Bits,
}

impl Cipher {
    pub fn key_len(self) -> usize {
        match self {
            Self::Rc2With40Bits | Self::Rc4With40Bits => 5,
            Self::Aes128 | Self::TwoKeyTripleDes | Self::Rc2With128Bits | Self::Rc4With128Bits => {
                16
            }
            Self::Aes192 | Self::TripleDes => 24,
            Self::Aes256 => 32,
        }
    }

    /// The length of a block, and of the IV where there is one.
    pub fn block_len(self) -> usize {
        match self {
            Self::Rc4With40Bits | Self::Rc4With128Bits => 1,
            Self::TwoKeyTripleDes | Self::TripleDes => 8,
            Self::Rc2With40Bits | Self::Rc2With128Bits => 8,
            Self::Aes128 | Self::Aes192 | Self::Aes256 => 16,
        }
    }

    /// Refuses a length that no password could explain.
    pub fn check_ciphertext(self, ciphertext: &[u8]) -> Result<(), LoadError> {
        let is_whole = !ciphertext.is_empty() && ciphertext.len().is_multiple_of(self.block_len());
        if is_whole { Ok(()) } else { Err(damaged()) }
    }

    /// Gives `None` if the padding is wrong.
    pub fn decrypt(self, key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Option<SecretBytes> {
        let mut data = Zeroizing::new(ciphertext.to_vec());
        let len = match self {
            Self::Aes128 => decrypt_cbc::<aes::Aes128>(key, iv, &mut data)?,
            Self::Aes192 => decrypt_cbc::<aes::Aes192>(key, iv, &mut data)?,
            Self::Aes256 => decrypt_cbc::<aes::Aes256>(key, iv, &mut data)?,
            Self::TwoKeyTripleDes => decrypt_cbc::<des::TdesEde2>(key, iv, &mut data)?,
            Self::TripleDes => decrypt_cbc::<des::TdesEde3>(key, iv, &mut data)?,
            Self::Rc2With40Bits | Self::Rc2With128Bits => {
                decrypt_cbc::<rc2::Rc2>(key, iv, &mut data)?
            }
            Self::Rc4With40Bits | Self::Rc4With128Bits => {
                rc4::Rc4::new_from_slice(key).ok()?.apply_keystream(&mut data);
                data.len()
            }
        };
        data.truncate(len);
        Some(data)
    }
}

fn decrypt_cbc<C: BlockCipherDecrypt + KeyInit>(
    key: &[u8],
    iv: &[u8],
    data: &mut [u8],
) -> Option<usize> {
    let mode = cbc::Decryptor::inner_iv_slice_init(C::new_from_slice(key).ok()?, iv).ok()?;
    Some(mode.decrypt_padded::<Pkcs7>(data).ok()?.len())
}
