//! The layout and the cipher of a sealed value (docs/reference/formats.md).

use super::ticket_keys::{KEY_ID_LEN, TicketKey};
use crate::crypto::{CryptoError, NONCE_LEN, Provider, SecretVec};

/// `version(1) purpose(1) key id(8) nonce(12) ciphertext tag(16)`, under AES-256-GCM-SIV.
const VERSION: u8 = 2;

/// The earlier version has a salt in place of the nonce, from which each value's own AES-256-GCM
/// key is derived.
const SALTED_VERSION: u8 = 1;
const SALT_LEN: usize = 24;

const NONCE_START: usize = 2 + KEY_ID_LEN;
const HEADER_LEN: usize = NONCE_START + NONCE_LEN;
const TAG_LEN: usize = 16;

/// What sealing adds to a plaintext.
pub(super) const OVERHEAD: usize = HEADER_LEN + TAG_LEN;

/// What is sealed for one purpose never opens for another.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Ticket = 1,
    StoredSession = 2,
    Cookie = 3,
}

pub(super) fn seal(
    key: &TicketKey,
    purpose: Purpose,
    binding: &[u8],
    plaintext: &[u8],
    provider: &dyn Provider,
) -> Result<Vec<u8>, CryptoError> {
    let nonce: [u8; NONCE_LEN] = provider.random()?;
    // The buffer must not grow, which would leave the plaintext in freed memory.
    let mut sealed = Vec::with_capacity(OVERHEAD + plaintext.len());
    for part in [&[VERSION, purpose as u8][..], &key.id, &nonce, plaintext] {
        sealed.extend_from_slice(part);
    }
    key.cipher.seal_in_place(nonce, &associated_data(purpose, binding), &mut sealed, HEADER_LEN)?;
    Ok(sealed)
}

/// A sealed value of either version, of which nothing is authenticated yet.
pub(super) struct Envelope<'a> {
    purpose: Purpose,
    header: &'a [u8],
    ciphertext: &'a [u8],
    tag: &'a [u8; TAG_LEN],
}

impl<'a> Envelope<'a> {
    pub(super) fn parse(sealed: &'a [u8], purpose: Purpose) -> Option<Self> {
        let header_len = match *sealed {
            [VERSION, stated, ..] if stated == purpose as u8 => HEADER_LEN,
            [SALTED_VERSION, stated, ..] if stated == purpose as u8 => NONCE_START + SALT_LEN,
            _ => return None,
        };
        let (header, body) = sealed.split_at_checked(header_len)?;
        let (ciphertext, tag) = body.split_last_chunk()?;
        Some(Self { purpose, header, ciphertext, tag })
    }

    pub(super) fn is_under(&self, key: &TicketKey) -> bool {
        self.header[2..NONCE_START] == key.id
    }

    pub(super) fn open(&self, key: &TicketKey, binding: &[u8]) -> Option<SecretVec> {
        let mut text = SecretVec::new(self.ciphertext.into());
        let opened = if self.header[0] == SALTED_VERSION {
            let cipher = key.salted_cipher(self.header).ok()?;
            cipher.open_in_place([0; NONCE_LEN], binding, &mut text, self.tag)
        } else {
            let (nonce, associated) =
                (*self.header.last_chunk()?, associated_data(self.purpose, binding));
            key.cipher.open_in_place(nonce, &associated, &mut text, self.tag)
        };
        opened.is_ok().then_some(text)
    }
}

fn associated_data(purpose: Purpose, binding: &[u8]) -> Vec<u8> {
    [&[VERSION, purpose as u8], binding].concat()
}
