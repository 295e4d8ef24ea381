//! Encrypted PKCS#8 and PKCS#12.
//!
//! Every cipher and key derivation is RustCrypto's. The containers are walked here, so that BER is
//! read, work is counted before it is done, and keys and plaintext stay in buffers that are wiped.

mod cipher;
mod kdf;
mod pkcs12;
mod scheme;

use rustls_pki_types::PrivateKeyDer;
use zeroize::Zeroizing;

use super::asn1::{INTEGER, OCTET_STRING, OID, Reader, SEQUENCE, Value, damaged, too_deep};
use super::der::Format;
use super::limits::MAX_DEPTH;
use super::{Keys, LoadError, LoadErrorKind, Loader};
pub(super) use kdf::Budget;
use kdf::Password;
use scheme::Scheme;

type SecretBytes = Zeroizing<Vec<u8>>;

/// The bit of a tag that marks a value made of others.
pub(super) const CONSTRUCTED: u8 = 0x20;

impl Loader<'_> {
    pub(super) fn add_encrypted_key(&mut self, info: Value<'_>) -> Result<(), LoadError> {
        self.add_key_with(info, &Password::spellings(self.password()))
    }

    /// Opens an EncryptedPrivateKeyInfo (RFC 5958 section 3).
    fn add_key_with(&mut self, info: Value<'_>, passwords: &[Password]) -> Result<(), LoadError> {
        let mut fields = info.fields();
        let scheme = Scheme::read(&mut fields)?;
        let key = self.decrypt(&scheme, &fields.octets(OCTET_STRING)?, passwords, plain_key)?;
        self.contents.keys.push(key);
        Ok(())
    }

    /// These ciphers do not authenticate, and one wrong password in 256 gives valid padding. So a
    /// password is right only if `accept` can make sense of the plaintext.
    fn decrypt<T>(
        &mut self,
        scheme: &Scheme<'_>,
        ciphertext: &[u8],
        passwords: &[Password],
        accept: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<T, LoadError> {
        scheme.cipher.check_ciphertext(ciphertext)?;
        self.budget.spend(&scheme.kdf)?;
        let tries = if scheme.kdf.takes_utf16() { passwords.len() } else { 1 };
        (passwords.iter().take(tries))
            .find_map(|password| accept(&scheme.decrypt(password, ciphertext)?))
            .ok_or_else(|| self.password_error())
    }

    /// Without a password the empty one is tried, which is how tools write an unprotected store.
    fn password(&self) -> &str {
        match self.keys {
            Keys::Load { password: Some(password) } => password,
            Keys::Load { password: None } | Keys::Skip => "",
        }
    }

    fn password_error(&self) -> LoadError {
        match self.keys {
            Keys::Load { password: Some(_) } => LoadError::new(
                LoadErrorKind::WrongPassword,
                "wrong password (or the encrypted data is damaged)",
            ),
            Keys::Load { password: None } => LoadError::new(
                LoadErrorKind::PasswordRequired,
                "the data is encrypted and needs a password, but none was given",
            ),
            Keys::Skip => LoadError::new(
                LoadErrorKind::PasswordRequired,
                "the certificates in this PKCS#12 store need a password; extract them with \
                 `openssl pkcs12 -legacy -nokeys -in FILE -out certs.pem`",
            ),
        }
    }
}

fn plain_key(der: &[u8]) -> Option<Zeroizing<PrivateKeyDer<'static>>> {
    Format::of(sole_sequence(der).ok()?).ok()?.key(der)
}

fn sole_sequence(bytes: &[u8]) -> Result<Value<'_>, LoadError> {
    let mut reader = Reader(bytes);
    let value = reader.required(SEQUENCE)?;
    if reader.is_empty() { Ok(value) } else { Err(damaged()) }
}

fn check_depth(depth: usize) -> Result<(), LoadError> {
    if depth < MAX_DEPTH { Ok(()) } else { Err(too_deep()) }
}

fn unsupported(what: &str) -> LoadError {
    LoadError::unsupported(format!(
        "{what} is not supported; convert a key with `openssl pkcs8 -topk8 -provider legacy \
         -provider default -in FILE -out new.pem`, or PKCS#12 with `openssl pkcs12 -legacy -in \
         FILE -out new.pem`"
    ))
}

impl<'a> Reader<'a> {
    /// A SEQUENCE that opens with an OID: the OID, and the fields that it explains.
    fn identified(&mut self) -> Result<(&'a [u8], Reader<'a>), LoadError> {
        let mut fields = self.required(SEQUENCE)?.fields();
        Ok((fields.required(OID)?.content, fields))
    }

    /// An INTEGER above zero. A huge one saturates, and so is over every limit.
    fn count(&mut self) -> Result<u64, LoadError> {
        let digits = self.required(INTEGER)?.content;
        let count = digits.iter().fold(0, |n: u64, &d| n.saturating_mul(256) | u64::from(d));
        if count > 0 && digits[0] < 0x80 { Ok(count) } else { Err(damaged()) }
    }

    /// An octet string under `tag`. BER may split it into pieces, which asn1-rs does not join.
    fn octets(&mut self, tag: u8) -> Result<SecretBytes, LoadError> {
        fn join(
            value: Value<'_>,
            tag: u8,
            depth: usize,
            out: &mut Vec<u8>,
        ) -> Result<(), LoadError> {
            check_depth(depth)?;
            if value.tag == tag {
                out.extend_from_slice(value.content);
            } else if value.tag == tag | CONSTRUCTED {
                let mut pieces = value.fields();
                while !pieces.is_empty() {
                    join(pieces.any()?, OCTET_STRING, depth + 1, out)?;
                }
            } else {
                return Err(damaged());
            }
            Ok(())
        }
        let value = self.any()?;
        let mut joined = Zeroizing::new(Vec::with_capacity(value.content.len()));
        join(value, tag, 0, &mut joined)?;
        Ok(joined)
    }
}
