//! From a password to a key, at a bounded cost.

use hmac::{Hmac, KeyInit, Mac};
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use zeroize::Zeroizing;

use super::super::limits::{MAX_ITERATIONS, MAX_SALT_LEN, MAX_SCRYPT_COST, MIN_COUNTED_SCRYPT_N};
use super::{LoadError, LoadErrorKind, SecretBytes};

/// One way in which a tool may have turned a password into bytes.
pub(super) struct Password {
    utf8: SecretBytes,
    /// The password in big-endian UTF-16 and terminated, for PKCS#12's own derivation (RFC 7292 appendix B.1).
    utf16: SecretBytes,
}

impl Password {
    /// The standard spelling, then at most one other.
    pub fn spellings(text: &str) -> Vec<Self> {
        let spell = |units: &mut dyn Iterator<Item = u16>| {
            let mut utf16 = Zeroizing::new(Vec::with_capacity(2 * text.len() + 2));
            utf16.extend(units.flat_map(u16::to_be_bytes));
            Self { utf8: Zeroizing::new(text.into()), utf16 }
        };
        let mut spellings = vec![spell(&mut text.encode_utf16().chain([0]))];
        if text.is_empty() {
            // Some tools leave out the terminator as well.
            spellings.push(spell(&mut text.encode_utf16()));
        } else if !text.is_ascii() {
            // OpenSSL before 1.1 widened each byte.
            spellings.push(spell(&mut text.bytes().map(u16::from).chain([0])));
        }
        spellings
    }
}

#[derive(Clone, Copy)]
pub(super) enum Hash {
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

/// Evaluates `$body` with `$digest` naming the type that implements `$hash`.
macro_rules! with_digest {
    ($hash:expr, $digest:ident => $body:expr) => {
        with_digest!($hash, $digest => $body;
            sha1::Sha1, sha2::Sha224, sha2::Sha256, sha2::Sha384, sha2::Sha512)
    };
    ($hash:expr, $digest:ident => $body:expr; $($krate:ident::$name:ident),*) => {
        match $hash {
            $(Hash::$name => {
                type $digest = $krate::$name;
                $body
            })*
        }
    };
}

impl Hash {
    pub fn output_len(self) -> usize {
        with_digest!(self, D => <D as sha2::Digest>::output_size())
    }

    /// Compares in constant time.
    pub fn verify_hmac(self, key: &[u8], message: &[u8], tag: &[u8]) -> bool {
        with_digest!(self, D => Hmac::<D>::new_from_slice(key)
            .is_ok_and(|mac| mac.chain_update(message).verify_slice(tag).is_ok()))
    }
}

pub(super) struct Kdf<'a> {
    pub salt: &'a [u8],
    pub method: Method,
}

/// How a key is derived from a password. Every count is at least 1.
#[derive(Clone, Copy)]
pub(super) enum Method {
    Pbkdf2 { hash: Hash, iterations: u64 },
    Pkcs12 { hash: Hash, iterations: u64 },
    Scrypt { log_n: u8, r: u64, p: u64 },
}

impl Kdf<'_> {
    pub fn takes_utf16(&self) -> bool {
        matches!(self.method, Method::Pkcs12 { .. })
    }

    /// Call [`Budget::spend`] first: that also keeps scrypt's own arithmetic from overflowing.
    /// Only PKCS#12's method looks at `purpose`.
    pub fn derive(
        &self,
        password: &Password,
        purpose: Pkcs12KeyType,
        len: usize,
    ) -> Option<SecretBytes> {
        let mut key = Zeroizing::new(vec![0; len]);
        match self.method {
            Method::Pbkdf2 { hash, iterations } => {
                let rounds = iterations.try_into().ok()?;
                with_digest!(hash, D =>
                    pbkdf2::pbkdf2_hmac::<D>(&password.utf8, self.salt, rounds, &mut key));
            }
            Method::Pkcs12 { hash, iterations } => {
                let rounds = iterations.try_into().ok()?;
                *key = with_digest!(hash, D =>
                    derive_key::<D>(&password.utf16, self.salt, purpose, rounds, len);
                    pkcs12_sha1::Sha1, pkcs12_sha2::Sha224, pkcs12_sha2::Sha256,
                    pkcs12_sha2::Sha384, pkcs12_sha2::Sha512);
            }
            Method::Scrypt { log_n, r, p } => {
                let params = scrypt::Params::new(log_n, r.try_into().ok()?, p.try_into().ok()?);
                scrypt::scrypt(&password.utf8, self.salt, &params.ok()?, &mut key).ok()?;
            }
        }
        Some(key)
    }
}

/// The work that one file has asked for so far.
#[derive(Default)]
pub(in super::super) struct Budget {
    iterations: u64,
    scrypt_cost: u64,
}

impl Budget {
    /// Counts the cost that the file states, once, however many spellings are then tried.
    pub(super) fn spend(&mut self, kdf: &Kdf<'_>) -> Result<(), LoadError> {
        match kdf.method {
            Method::Pbkdf2 { iterations, .. } | Method::Pkcs12 { iterations, .. } => {
                self.iterations = self.iterations.saturating_add(iterations);
            }
            Method::Scrypt { log_n, r, p } => {
                let cost = MIN_COUNTED_SCRYPT_N.max(1 << log_n).saturating_mul(r).saturating_mul(p);
                self.scrypt_cost = self.scrypt_cost.saturating_add(cost);
            }
        }
        #[cfg(fuzzing)]
        if crate::fuzzing::CHEAP_PASSWORDS.get() && self.iterations.max(self.scrypt_cost / 16) > 512
        {
            return Err(LoadError::new(LoadErrorKind::TooLarge, "too slow to fuzz"));
        }
        let detail = if self.iterations > MAX_ITERATIONS {
            format!("the file asks for more than the limit of {MAX_ITERATIONS} password iterations")
        } else if self.scrypt_cost > MAX_SCRYPT_COST {
            format!("the file's scrypt cost (N * r * p) is over the limit of {MAX_SCRYPT_COST}")
        } else if kdf.salt.len() > MAX_SALT_LEN {
            format!("a salt is longer than the limit of {MAX_SALT_LEN} bytes")
        } else {
            return Ok(());
        };
        Err(LoadError::new(LoadErrorKind::TooLarge, detail))
    }
}
