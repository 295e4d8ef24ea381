//! The parameters of password-based encryption: PBES2 (RFC 8018) and PKCS#12's (RFC 7292).

use pkcs12::kdf::Pkcs12KeyType;

use super::cipher::Cipher;
use super::kdf::{Hash, Kdf, Method, Password};
use super::{
    INTEGER, LoadError, OCTET_STRING, Reader, SEQUENCE, SecretBytes, damaged, unsupported,
};

/// 1.2.840.113549.1.5.13
const PBES2: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0d";
/// 1.2.840.113549.1.5.12
const PBKDF2: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0c";
/// 1.3.6.1.4.1.11591.4.11
const SCRYPT: &[u8] = b"\x2b\x06\x01\x04\x01\xda\x47\x04\x0b";
/// 1.2.840.113549.3.7
const DES_EDE3_CBC: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x03\x07";
/// 1.2.840.113549.1.12.1
const PKCS12_PBE_ARC: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x01";
/// 1.2.840.113549.2
const HMAC_ARC: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x02";
/// 2.16.840.1.101.3.4.1
const AES_ARC: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x01";

pub(super) struct Scheme<'a> {
    pub kdf: Kdf<'a>,
    pub cipher: Cipher,
    /// `None` where it is derived from the password.
    iv: Option<&'a [u8]>,
}

impl<'a> Scheme<'a> {
    /// Reads an AlgorithmIdentifier.
    pub fn read(reader: &mut Reader<'a>) -> Result<Self, LoadError> {
        let (oid, mut fields) = reader.identified()?;
        if oid == PBES2 {
            return Self::read_pbes2(fields.required(SEQUENCE)?.fields());
        }
        let cipher = match oid.strip_prefix(PKCS12_PBE_ARC) {
            Some([1]) => Cipher::Rc4With128Bits,
            Some([2]) => Cipher::Rc4With40Bits,
            Some([3]) => Cipher::TripleDes,
            Some([4]) => Cipher::TwoKeyTripleDes,
            Some([5]) => Cipher::Rc2With128Bits,
            Some([6]) => Cipher::Rc2With40Bits,
            _ => return Err(unsupported("encryption other than PBES2 and PKCS#12's")),
        };
        let mut params = fields.required(SEQUENCE)?.fields();
        let salt = params.required(OCTET_STRING)?.content;
        let method = Method::Pkcs12 { hash: Hash::Sha1, iterations: params.count()? };
        Ok(Self { kdf: Kdf { salt, method }, cipher, iv: None })
    }

    fn read_pbes2(mut params: Reader<'a>) -> Result<Self, LoadError> {
        let kdf = read_kdf(&mut params)?;
        let (oid, mut fields) = params.identified()?;
        let cipher = match oid.strip_prefix(AES_ARC) {
            Some([2]) => Cipher::Aes128,
            Some([22]) => Cipher::Aes192,
            Some([42]) => Cipher::Aes256,
            _ if oid == DES_EDE3_CBC => Cipher::TripleDes,
            _ => return Err(unsupported("PBES2 with a cipher other than AES-CBC and 3DES")),
        };
        let iv = fields.required(OCTET_STRING)?.content;
        if iv.len() != cipher.block_len() {
            return Err(damaged());
        }
        Ok(Self { kdf, cipher, iv: Some(iv) })
    }

    pub fn decrypt(&self, password: &Password, ciphertext: &[u8]) -> Option<SecretBytes> {
        let key = self.kdf.derive(password, Pkcs12KeyType::EncryptionKey, self.cipher.key_len())?;
        match self.iv {
            Some(iv) => self.cipher.decrypt(&key, iv, ciphertext),
            None => {
                let iv = self.kdf.derive(password, Pkcs12KeyType::Iv, self.cipher.block_len())?;
                self.cipher.decrypt(&key, &iv, ciphertext)
            }
        }
    }
}

fn read_kdf<'a>(reader: &mut Reader<'a>) -> Result<Kdf<'a>, LoadError> {
    let (oid, mut fields) = reader.identified()?;
    let read_method = match oid {
        PBKDF2 => read_pbkdf2,
        SCRYPT => read_scrypt,
        _ => return Err(unsupported("key derivation other than PBKDF2 and scrypt")),
    };
    let mut params = fields.required(SEQUENCE)?.fields();
    Ok(Kdf { salt: params.required(OCTET_STRING)?.content, method: read_method(params)? })
}

fn read_pbkdf2(mut params: Reader<'_>) -> Result<Method, LoadError> {
    let iterations = params.count()?;
    // The key's length, which the cipher already fixes.
    params.optional(INTEGER)?;
    if params.is_empty() {
        return Ok(Method::Pbkdf2 { hash: Hash::Sha1, iterations });
    }
    let hash = match params.identified()?.0.strip_prefix(HMAC_ARC) {
        Some([7]) => Hash::Sha1,
        Some([8]) => Hash::Sha224,
        Some([9]) => Hash::Sha256,
        Some([10]) => Hash::Sha384,
        Some([11]) => Hash::Sha512,
        _ => return Err(unsupported("PBKDF2 with this hash")),
    };
    Ok(Method::Pbkdf2 { hash, iterations })
}

/// RFC 7914 section 7.1.
fn read_scrypt(mut params: Reader<'_>) -> Result<Method, LoadError> {
    let (n, r, p) = (params.count()?, params.count()?, params.count()?);
    if n == 1 || !n.is_power_of_two() {
        return Err(damaged());
    }
    Ok(Method::Scrypt { log_n: n.ilog2() as u8, r, p })
}
