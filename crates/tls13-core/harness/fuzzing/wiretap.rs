//! Opens one end's records with the secrets from its key log, and seals what a fuzzer makes of
//! them. The end under test then runs the real ciphers on edited plaintext.

use crate::CipherSuite;
use crate::crypto::{AeadKey, NONCE_LEN, Secret};
use crate::record::HEADER_LEN;

/// Follows one direction of one connection.
pub struct Wiretap {
    suite: CipherSuite,
    keys: Vec<Key>,
    /// The index of the key that opened the latest record.
    current: usize,
}

struct Key {
    secret: Secret,
    aead: AeadKey,
    iv: Vec<u8>,
    /// The two counts part as records are dropped or added.
    opened: u64,
    sealed: u64,
}

impl Wiretap {
    /// Starts with no keys.
    pub fn new(suite: CipherSuite) -> Self {
        Self { suite, keys: Vec::new(), current: 0 }
    }

    /// Adds a traffic secret. Those that follow it by KeyUpdate are derived as they are needed.
    pub fn learn(&mut self, secret: &[u8]) {
        let secret = Secret::from_slice(secret).expect("a secret is one hash long");
        let key = self.expand(&secret, b"key", self.suite.key_len());
        let (aead, iv) =
            (AeadKey::new(self.suite, &key).unwrap(), self.expand(&secret, b"iv", NONCE_LEN));
        self.keys.push(Key { secret, aead, iv, opened: 0, sealed: 0 });
    }

    /// Gives the content, type and padding of the sender's next protected record.
    pub fn open(&mut self, record: &[u8]) -> Vec<u8> {
        let (header, body) = record.split_at(HEADER_LEN);
        let (ciphertext, tag) = body.split_at(body.len() - self.suite.tag_len());
        let mut text = vec![0; ciphertext.len()];
        let opens = |key: &Key| {
            key.aead.open_into(key.nonce(key.opened), header, ciphertext, tag, &mut text).is_ok()
        };
        self.current = self.keys.iter().rposition(opens).expect("the sender logs all its secrets");
        self.keys[self.current].opened += 1;
        if let Key { secret, opened: 1, .. } = &self.keys[self.current] {
            self.learn(&self.expand(secret, b"traffic upd", self.suite.hash().len()));
        }
        text
    }

    /// Makes the receiver's next record from `text`, under the key of the latest that was opened.
    pub fn seal(&mut self, text: &[u8]) -> Vec<u8> {
        let [high, low] = ((text.len() + self.suite.tag_len()) as u16).to_be_bytes();
        let (header, key) = ([23, 3, 3, high, low], &mut self.keys[self.current]);
        let mut record = [&header, text].concat();
        key.aead.seal_in_place(key.nonce(key.sealed), &header, &mut record, HEADER_LEN).unwrap();
        key.sealed += 1;
        record
    }

    fn expand(&self, secret: &Secret, label: &[u8], len: usize) -> Vec<u8> {
        let info = [&[0, len as u8, 6 + label.len() as u8][..], b"tls13 ", label, &[0]].concat();
        let mut output = vec![0; len];
        self.suite.hash().hkdf_expand(secret, &info, &mut output).unwrap();
        output
    }
}

impl Key {
    fn nonce(&self, sequence: u64) -> [u8; NONCE_LEN] {
        let padded = u128::from(sequence).to_be_bytes();
        std::array::from_fn(|at| self.iv[at] ^ padded[padded.len() - NONCE_LEN + at])
    }
}

impl std::fmt::Debug for Wiretap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Wiretap").finish_non_exhaustive()
    }
}
