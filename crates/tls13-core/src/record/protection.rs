//! Sealing and opening records (sections 5.2 to 5.5).

use zeroize::Zeroizing;

use super::{ContentType, HEADER_LEN, RecordLimit, RecordPadding, RecordShape, ech_padded_len};
use crate::crypto::{AeadKey, CipherSuite, CryptoError, NONCE_LEN};
use crate::error::Violation;
use crate::wire::TLS_1_2;

/// A write key and its IV (section 7.3).
struct RecordKey {
    aead: AeadKey,
    iv: Zeroizing<[u8; NONCE_LEN]>,
    suite: CipherSuite,
}

impl RecordKey {
    fn new(suite: CipherSuite, key: &[u8], iv: &[u8]) -> Result<Self, CryptoError> {
        let iv = Zeroizing::new(iv.try_into().map_err(|_| CryptoError)?);
        Ok(Self { aead: AeadKey::new(suite, key)?, iv, suite })
    }

    /// The nonce of the record with this sequence number (section 5.3).
    #[inline]
    fn nonce(&self, sequence: u64) -> [u8; NONCE_LEN] {
        let mut nonce = *self.iv;
        for (byte, count) in nonce[NONCE_LEN - 8..].iter_mut().zip(sequence.to_be_bytes()) {
            *byte ^= count;
        }
        nonce
    }
}

/// A key for sending. Only one [`RecordWriter`] can ever take it, so no two records share a nonce.
pub(crate) struct SealingKey(RecordKey);

impl SealingKey {
    pub(crate) fn new(suite: CipherSuite, key: &[u8], iv: &[u8]) -> Result<Self, CryptoError> {
        RecordKey::new(suite, key, iv).map(Self)
    }
}

/// Seals the records of one key, and counts them.
pub(crate) struct RecordWriter {
    key: RecordKey,
    sequence: u64,
}

impl RecordWriter {
    pub(crate) fn new(key: SealingKey) -> Self {
        Self { key: key.0, sequence: 0 }
    }

    /// The sequence number can only go forward.
    pub(crate) fn advance(&mut self, records: u64) {
        self.sequence = self.sequence.saturating_add(records);
    }

    /// How many more records this key may seal.
    pub(crate) fn records_left(&self) -> u64 {
        self.key.suite.record_limit().saturating_sub(self.sequence)
    }

    /// The size on the wire of a record with `content_len` bytes.
    pub(crate) fn record_len(&self, content_len: usize, shape: RecordShape) -> usize {
        HEADER_LEN + content_len + 1 + shape.padding_after(content_len) + self.key.suite.tag_len()
    }

    /// Appends `content` as records.
    pub(crate) fn seal_all(
        &mut self,
        kind: ContentType,
        mut content: &[u8],
        shape: RecordShape,
        out: &mut Vec<u8>,
    ) -> Result<(), CryptoError> {
        let limit = shape.limit.content_len();
        let Some(slack) = shape.ech_slack.filter(|_| kind == ContentType::Handshake) else {
            return content.chunks(limit).try_for_each(|part| self.seal(kind, part, shape, out));
        };
        // The number of records and their sizes follow from the padded length alone.
        let mut left = ech_padded_len(content.len() + usize::from(slack));
        while !content.is_empty() {
            let size = left.min(limit);
            left -= size;
            // Each later record needs one byte, as a handshake record may not be empty (section 5.1).
            let len = content.len().saturating_sub(left.div_ceil(limit)).clamp(1, size);
            let record = shape.within(size + shape.padding_after(size));
            let (part, rest) = content.split_at(len);
            self.seal(kind, part, RecordShape { padding: RecordPadding::Full, ..record }, out)?;
            content = rest;
        }
        Ok(())
    }

    /// Appends one record, encrypting straight from `content`.
    #[inline]
    pub(crate) fn seal(
        &mut self,
        kind: ContentType,
        content: &[u8],
        shape: RecordShape,
        out: &mut Vec<u8>,
    ) -> Result<(), CryptoError> {
        if shape.padding_after(content.len()) > 0 {
            return self.seal_gathered(kind, content.len(), shape, out, |out| {
                out.extend_from_slice(content)
            });
        }
        self.append(content.len(), shape, out, |aead, nonce, header, out| {
            aead.seal_append(nonce, header, content, &[kind as u8], out)
        })
    }

    /// Appends one record, whose `content_len` bytes `gather` appends.
    pub(crate) fn seal_gathered(
        &mut self,
        kind: ContentType,
        content_len: usize,
        shape: RecordShape,
        out: &mut Vec<u8>,
        gather: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), CryptoError> {
        self.append(content_len, shape, out, |aead, nonce, header, out| {
            let start = out.len();
            gather(out);
            out.push(kind as u8);
            out.resize(out.len() + shape.padding_after(content_len), 0);
            aead.seal_in_place(nonce, header, out, start)
        })
    }

    #[inline]
    fn append(
        &mut self,
        content_len: usize,
        shape: RecordShape,
        out: &mut Vec<u8>,
        encrypt: impl FnOnce(&AeadKey, [u8; NONCE_LEN], &[u8], &mut Vec<u8>) -> Result<(), CryptoError>,
    ) -> Result<(), CryptoError> {
        if self.records_left() == 0 {
            return Err(CryptoError);
        }
        let body_len = self.record_len(content_len, shape) - HEADER_LEN;
        let header = ContentType::ApplicationData.header(TLS_1_2, body_len);
        let (nonce, start) = (self.key.nonce(self.sequence), out.len());
        out.extend_from_slice(&header);
        // Nothing of a record that failed to encrypt may reach the wire.
        encrypt(&self.key.aead, nonce, &header, out).inspect_err(|_| out.truncate(start))?;
        self.advance(1);
        Ok(())
    }
}

/// An opened record's true type, and the length of its content without padding.
#[derive(Clone, Copy)]
pub(crate) struct Inner {
    pub(crate) kind: ContentType,
    pub(crate) len: usize,
}

pub(crate) struct OpeningKey(RecordKey);

impl OpeningKey {
    pub(crate) fn new(suite: CipherSuite, key: &[u8], iv: &[u8]) -> Result<Self, CryptoError> {
        RecordKey::new(suite, key, iv).map(Self)
    }
}

/// Opens the records of one key, and counts them.
pub(crate) struct RecordReader {
    key: RecordKey,
    sequence: u64,
}

impl RecordReader {
    pub(crate) fn new(key: OpeningKey) -> Self {
        Self { key: key.0, sequence: 0 }
    }

    /// The sequence number can only go forward, and may not wrap (section 5.3).
    pub(crate) fn advance(&mut self, records: u64) -> Result<(), Violation> {
        self.sequence = self.sequence.checked_add(records).ok_or(Violation::BadRecordMac)?;
        Ok(())
    }

    /// The room that opening a record of `record_len` bytes takes: content, type and padding.
    pub(crate) fn opened_len(&self, record_len: usize) -> usize {
        record_len.saturating_sub(HEADER_LEN + self.key.suite.tag_len())
    }

    /// Decrypts one whole record, leaving its content after the header.
    pub(crate) fn open_in_place(
        &mut self,
        record: &mut [u8],
        limit: RecordLimit,
    ) -> Result<Inner, Violation> {
        let opened_len = self.opened_len(record.len());
        let (header, body) = record.split_at_mut(HEADER_LEN);
        let (text, tag) = body.split_at_mut(opened_len);
        self.check_tag_len(tag)?;
        let nonce = self.key.nonce(self.sequence);
        let opened = self.key.aead.open_in_place(nonce, header, text, tag);
        self.accept(opened, text, limit)
    }

    /// Decrypts one whole record into `text`, which is [`opened_len`](Self::opened_len) long.
    #[inline]
    pub(crate) fn open_into(
        &mut self,
        record: &[u8],
        text: &mut [u8],
        limit: RecordLimit,
    ) -> Result<Inner, Violation> {
        let (header, body) = record.split_at(HEADER_LEN);
        let (ciphertext, tag) = body.split_at(text.len());
        self.check_tag_len(tag)?;
        let nonce = self.key.nonce(self.sequence);
        let opened = self.key.aead.open_into(nonce, header, ciphertext, tag, text);
        self.accept(opened, text, limit)
    }

    /// A record shorter than a tag must not be checked against a shortened one.
    fn check_tag_len(&self, tag: &[u8]) -> Result<(), Violation> {
        Violation::BadRecordMac.unless(tag.len() == self.key.suite.tag_len())
    }

    #[inline]
    fn accept(
        &mut self,
        opened: Result<(), CryptoError>,
        text: &[u8],
        limit: RecordLimit,
    ) -> Result<Inner, Violation> {
        opened.map_err(|_| Violation::BadRecordMac)?;
        self.advance(1)?;
        Violation::RecordOverflow.unless(text.len() <= limit.size_limit().into())?;
        let len = text.iter().rposition(|&byte| byte != 0).ok_or(Violation::NoContentType)?;
        Ok(Inner { kind: ContentType::from_code(text[len])?, len })
    }
}
