//! The keys under which a server seals what it hands out, and their file format.

use std::path::Path;

use zeroize::Zeroizing;

use crate::crypto::{AeadKey, CipherSuite, CryptoError, HashAlgorithm, MacKey, Provider};
use crate::pki::{LoadError, LoadErrorKind, decode_text, read_file};

const SECRET_LEN: usize = 32;
const MAX_KEYS: usize = 1024;
pub(super) const KEY_ID_LEN: usize = 8;

pub(super) struct TicketKey {
    pub(super) id: [u8; KEY_ID_LEN],
    pub(super) cipher: AeadKey,
    mac: MacKey,
}

impl TicketKey {
    fn new(secret: &[u8; SECRET_LEN]) -> Result<Self, CryptoError> {
        let mac = MacKey::new(HashAlgorithm::Sha256, secret);
        let id = *mac.mac(b"key id")?.expose().first_chunk().ok_or(CryptoError)?;
        let cipher = AeadKey::for_random_nonces(mac.mac(b"sealing key")?.expose())?;
        Ok(Self { id, cipher, mac })
    }

    pub(super) fn generate(provider: &dyn Provider) -> Result<Self, CryptoError> {
        let mut secret = Zeroizing::new([0; SECRET_LEN]);
        provider.fill_random(&mut *secret)?;
        Self::new(&secret)
    }

    /// Derives the key that sealed one value of version 1, from the value's header.
    pub(super) fn salted_cipher(&self, header: &[u8]) -> Result<AeadKey, CryptoError> {
        AeadKey::new(CipherSuite::Aes256GcmSha384, self.mac.mac(header)?.expose())
    }
}

/// Ticket keys that several servers share, so that each resumes the others' sessions.
///
/// A file of keys has one secret on each line, as `openssl rand -hex 32` prints it. The first key
/// seals new tickets, and every key opens them. Blank lines, and anything after a `#`, are ignored.
pub struct TicketKeys {
    pub(super) sealing: TicketKey,
    pub(super) others: Vec<TicketKey>,
}

impl TicketKeys {
    /// Reads a file of keys.
    ///
    /// # Errors
    /// If the file cannot be read, holds no key, or has a line that is not a key.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        Self::from_text(&*read_file(path)?).map_err(|error| error.in_file(path))
    }

    /// Reads the contents of a file of keys.
    ///
    /// # Errors
    /// If the text holds no key, or has a line that is not a key.
    pub fn from_text(text: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let text = decode_text(text.as_ref())?;
        let count = key_lines(&text).count();
        if count > MAX_KEYS {
            let detail = format!("there are more than {MAX_KEYS} ticket keys");
            return Err(LoadError::new(LoadErrorKind::TooLarge, detail));
        }
        let mut keys = key_lines(&text).map(|(number, line)| {
            parse_key(line).ok_or_else(|| {
                let detail = format!(
                    "line {number}: expected a ticket key of 64 hex digits, as \
                     `openssl rand -hex 32` prints"
                );
                LoadError::new(LoadErrorKind::Malformed, detail)
            })
        });
        let none = || LoadError::new(LoadErrorKind::NoKey, "expected a ticket key, but found none");
        let sealing = keys.next().ok_or_else(none)??;
        // The list is sized so that growing never leaves a copy behind.
        let mut others = Vec::with_capacity(count - 1);
        for key in keys {
            others.push(key?);
        }
        Ok(Self { sealing, others })
    }
}

/// The lines that hold more than a comment, with their numbers. Line ends may be mixed.
fn key_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().flat_map(|line| line.split('\r'));
    let lines = lines.map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

fn parse_key(line: &str) -> Option<TicketKey> {
    let mut buffer = Zeroizing::new([0; SECRET_LEN]);
    TicketKey::new(base16ct::mixed::decode(line, &mut *buffer).ok()?.try_into().ok()?).ok()
}

debug_fields!(TicketKeys, |it| len: 1 + it.others.len());
