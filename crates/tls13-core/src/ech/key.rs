//! A server's private key, and its file (RFC 9934).

use std::path::Path;
use std::sync::Arc;

use base64ct::{Base64, Encoding};
use zeroize::Zeroizing;

use super::MAX_NAME_LEN;
use super::config_list::{EchConfigList, hpke_info, public_name};
use crate::crypto::hpke::{Aead, Kem, KemKey};
use crate::crypto::{AwsLc, SecretVec, random};
use crate::pki::{LoadError, LoadErrorKind, pem_block, read_file};
use crate::wire::{EchConfig, Writer};

/// A longer list would leave no room in EncryptedExtensions. One configuration takes 100 bytes.
const MAX_LIST_LEN: usize = 16 * 1024;

/// A server's private key for Encrypted Client Hello, with the list that publishes it. It is cheap
/// to clone.
///
/// Whoever holds the key can read the names in every hello that was ever encrypted to it, so
/// replace it regularly.
#[derive(Clone)]
pub struct EchKey(pub(super) Arc<Parts>);

pub(super) struct Parts {
    pub(super) key: KemKey,
    /// The configurations in the list that carry this key.
    pub(super) configs: Vec<OwnConfig>,
    pkcs8: SecretVec,
    list: EchConfigList,
}

pub(super) struct OwnConfig {
    pub(super) id: u8,
    pub(super) aeads: Vec<Aead>,
    pub(super) info: Vec<u8>,
}

impl EchKey {
    /// Makes an X25519 key. Clients will send `public_name` in the clear, and the server needs a
    /// certificate for it. Clients will pad the hidden name to 64 bytes.
    ///
    /// # Errors
    /// If `public_name` is not a DNS name.
    pub fn generate(public_name: impl AsRef<str>) -> Result<Self, LoadError> {
        let given = public_name.as_ref();
        let name =
            self::public_name(given.strip_suffix('.').unwrap_or(given)).ok_or_else(|| {
                let detail =
                    format!("the public name {given:?} is not a DNS name like ech.example.com");
                LoadError::new(LoadErrorKind::Malformed, detail)
            })?;
        let failed = || LoadError::new(LoadErrorKind::NoKey, "the cryptographic library failed");
        let pkcs8 = KemKey::generate_pkcs8(&AwsLc).map_err(|_| failed())?;
        let key = KemKey::from_pkcs8(&pkcs8).ok_or_else(failed)?;
        let [id] = random().map_err(|_| failed())?;
        let config = EchConfig {
            id,
            kem: key.kem() as u16,
            public_key: key.public(),
            suites: Aead::ALL.map(Aead::suite).into(),
            max_name_len: MAX_NAME_LEN,
            public_name: name.as_str().as_bytes(),
            extensions: &[],
        };
        let mut list = Vec::new();
        Writer::append(&mut list, |w| config.write_list(w)).map_err(|_| failed())?;
        Self::new(pkcs8, &list)
    }

    /// Reads a PEM file with a `PRIVATE KEY` and an `ECHCONFIG`, as `openssl ech` writes it.
    ///
    /// # Errors
    /// If the file cannot be read, and as for [`from_pem`](Self::from_pem).
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        Self::from_pem(&*read_file(path)?).map_err(|error| error.in_file(path))
    }

    /// Reads the contents of a key file. Needs the feature `pem`.
    ///
    /// # Errors
    /// If a block is missing or damaged, the key is neither X25519 nor P-256, or no configuration
    /// in the list is for the key.
    pub fn from_pem(text: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let block = |label: &str, kind| {
            pem_block(text.as_ref(), label)?.ok_or_else(|| {
                let detail = format!("expected an ECH key file, but found no {label} block");
                LoadError::new(kind, detail)
            })
        };
        let list = block("ECHCONFIG", LoadErrorKind::Malformed)?;
        Self::new(block("PRIVATE KEY", LoadErrorKind::NoKey)?, &list)
    }

    fn new(pkcs8: SecretVec, list: &[u8]) -> Result<Self, LoadError> {
        if list.len() > MAX_LIST_LEN {
            let detail = format!("the ECHConfigList is over the limit of {MAX_LIST_LEN} bytes");
            return Err(LoadError::new(LoadErrorKind::TooLarge, detail));
        }
        let list = EchConfigList::from_bytes(list)?;
        let key = KemKey::from_pkcs8(&pkcs8).ok_or_else(|| {
            let detail = "the ECH private key is not an X25519 or P-256 key in PKCS#8";
            LoadError::new(LoadErrorKind::Unsupported, detail)
        })?;
        let mut configs = Vec::new();
        for (config, encoded) in EchConfig::parse_list(list.as_bytes()).unwrap_or_default() {
            if Kem::from_code(config.kem) != Some(key.kem()) || config.public_key != key.public() {
                continue;
            }
            // A client that chose such a suite would be rejected, and again when it retried.
            let aeads = config.suites.into_iter().map(Aead::from_suite).collect::<Option<_>>();
            let aeads = aeads.ok_or_else(|| {
                let detail = "the ECH configuration lists a suite other than HKDF-SHA256 with \
                              AES-GCM or ChaCha20-Poly1305";
                LoadError::new(LoadErrorKind::Unsupported, detail)
            })?;
            configs.push(OwnConfig { id: config.id, aeads, info: hpke_info(encoded) });
        }
        if configs.is_empty() {
            let detail = "no configuration in the ECHConfigList is for the private key";
            return Err(LoadError::new(LoadErrorKind::KeyMismatch, detail));
        }
        Ok(Self(Arc::new(Parts { key, configs, pkcs8, list })))
    }

    /// The contents of this key's file, which are as secret as the key.
    pub fn to_pem(&self) -> Zeroizing<String> {
        let blocks = [("PRIVATE KEY", &self.0.pkcs8[..]), ("ECHCONFIG", self.0.list.as_bytes())];
        // The text is sized so that growing never leaves a copy behind.
        let capacity = blocks.iter().map(|(_, bytes)| 64 + 2 * bytes.len()).sum();
        let mut pem = Zeroizing::new(String::with_capacity(capacity));
        for (label, bytes) in blocks {
            pem.extend(["-----BEGIN ", label, "-----\n"]);
            for line in bytes.chunks(48) {
                pem.extend([&Zeroizing::new(Base64::encode_string(line)), "\n"]);
            }
            pem.extend(["-----END ", label, "-----\n"]);
        }
        pem
    }

    /// The public half, which displays as the `ech` value of a DNS HTTPS record.
    pub fn config_list(&self) -> &EchConfigList {
        &self.0.list
    }
}

debug_fields!(EchKey, |it| config_list: it.config_list());
