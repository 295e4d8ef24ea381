//! The parameters of password-based encryption: PBES2 (RFC 8018) and PKCS#12's (RFC 7292).

use pkcs12::kdf::Pkcs12KeyType;
use x509_parser::asn1_rs::{Oid, oid};
use x509_parser::oid_registry as oids;

use super::cipher::Cipher;
use super::kdf::{Hash, Kdf, Method, Password};
use super::{
    INTEGER, LoadError, OCTET_STRING, Reader, SEQUENCE, SecretBytes, damaged, unsupported,
};
use crate::crypto::der::look_up;

const PBES2: &[u8] = &oid!(raw 1.2.840.113549.1.5.13);
const PBKDF2: &[u8] = &oid!(raw 1.2.840.113549.1.5.12);
const SCRYPT: &[u8] = &oid!(raw 1.3.6.1.4.1.11591.4.11);

const PKCS12_CIPHERS: &[(Oid<'_>, Cipher)] = &[
    (oids::OID_PKCS12_PBE_SHA1_128RC4, Cipher::Rc4With128Bits),
    (oids::OID_PKCS12_PBE_SHA1_40RC4, Cipher::Rc4With40Bits),
    (oids::OID_PKCS12_PBE_SHA1_3K_3DES_CBC, Cipher::TripleDes),
    (oids::OID_PKCS12_PBE_SHA1_2K_3DES_CBC, Cipher::TwoKeyTripleDes),
    (oids::OID_PKCS12_PBE_SHA1_128RC2_CBC, Cipher::Rc2With128Bits),
    (oids::OID_PKCS12_PBE_SHA1_40RC2_CBC, Cipher::Rc2With40Bits),
];

const PBES2_CIPHERS: &[(Oid<'_>, Cipher)] = &[
    (oid!(2.16.840.1.101.3.4.1.2), Cipher::Aes128),
    (oid!(2.16.840.1.101.3.4.1.22), Cipher::Aes192),
    (oids::OID_NIST_ENC_AES256_CBC, Cipher::Aes256),
    (oid!(1.2.840.113549.3.7), Cipher::TripleDes),
];

const PBKDF2_HASHES: &[(Oid<'_>, Hash)] = &[
    (oid!(1.2.840.113549.2.7), Hash::Sha1),
    (oid!(1.2.840.113549.2.8), Hash::Sha224),
    (oid!(1.2.840.113549.2.9), Hash::Sha256),
    (oid!(1.2.840.113549.2.10), Hash::Sha384),
    (oid!(1.2.840.113549.2.11), Hash::Sha512),
];

pub(super) struct Scheme<'a> {
    pub kdf: Kdf<'a>,
    pub cipher: Cipher,
    /// The IV is `None` where it is derived from the password.
    iv: Option<&'a [u8]>,
}

impl<'a> Scheme<'a> {
    /// Reads an AlgorithmIdentifier.
    pub fn read(reader: &mut Reader<'a>) -> Result<Self, LoadError> {
        let (oid, mut fields) = reader.identified()?;
        if oid == PBES2 {
            return Self::read_pbes2(fields.required(SEQUENCE)?.fields());
        }
        let cipher = look_up(PKCS12_CIPHERS, oid)
            .ok_or_else(|| unsupported("encryption other than PBES2 and PKCS#12's"))?;
        let mut params = fields.required(SEQUENCE)?.fields();
        let salt = params.required(OCTET_STRING)?.content;
        let method = Method::Pkcs12 { hash: Hash::Sha1, iterations: params.count()? };
        Ok(Self { kdf: Kdf { salt, method }, cipher, iv: None })
    }

    fn read_pbes2(mut params: Reader<'a>) -> Result<Self, LoadError> {
        let kdf = read_kdf(&mut params)?;
        let (oid, mut fields) = params.identified()?;
        let cipher = look_up(PBES2_CIPHERS, oid)
            .ok_or_else(|| unsupported("PBES2 with a cipher other than AES-CBC and 3DES"))?;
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
    // The key's length is skipped, because the cipher already fixes it.
    params.optional(INTEGER)?;
    if params.is_empty() {
        return Ok(Method::Pbkdf2 { hash: Hash::Sha1, iterations });
    }
    let hash = look_up(PBKDF2_HASHES, params.identified()?.0)
        .ok_or_else(|| unsupported("PBKDF2 with this hash"))?;
    Ok(Method::Pbkdf2 { hash, iterations })
}

/// Reads scrypt-params (RFC 7914 section 7.1).
fn read_scrypt(mut params: Reader<'_>) -> Result<Method, LoadError> {
    let (n, r, p) = (params.count()?, params.count()?, params.count()?);
    if n == 1 || !n.is_power_of_two() {
        return Err(damaged());
    }
    Ok(Method::Scrypt { log_n: n.ilog2() as u8, r, p })
}
