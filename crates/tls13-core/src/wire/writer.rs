//! Appends fields, and fills in the lengths of the vectors around them (section 3).
//!
//! In test builds the harness may edit what is written, before it enters the transcript.

use super::{Extension, ExtensionSet, HandshakeType};
#[cfg(any(test, fuzzing))]
use crate::harness::intercept::{self, Site};

/// A vector outgrew its length field.
#[derive(Debug)]
pub(crate) struct TooLong;

pub(crate) struct Writer<'a> {
    bytes: &'a mut Vec<u8>,
    overflowed: bool,
    extensions: ExtensionSet,
}

impl Writer<'_> {
    /// Runs `write`, and fails if any vector outgrew its length field.
    pub(crate) fn append<T>(
        bytes: &mut Vec<u8>,
        write: impl FnOnce(&mut Writer<'_>) -> T,
    ) -> Result<T, TooLong> {
        let mut writer = Writer { bytes, overflowed: false, extensions: ExtensionSet::EMPTY };
        let value = write(&mut writer);
        if writer.overflowed { Err(TooLong) } else { Ok(value) }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub(crate) fn zeros(&mut self, count: usize) {
        self.bytes.resize(self.len() + count, 0);
    }

    pub(crate) fn u8(&mut self, value: u8) {
        self.bytes.push(value);
    }

    pub(crate) fn u16(&mut self, value: u16) {
        self.bytes(&value.to_be_bytes());
    }

    pub(crate) fn u24(&mut self, value: usize) {
        self.overflowed |= value >> 24 != 0;
        self.bytes(&(value as u32).to_be_bytes()[1..]);
    }

    pub(crate) fn u32(&mut self, value: u32) {
        self.bytes(&value.to_be_bytes());
    }

    pub(crate) fn u64(&mut self, value: u64) {
        self.bytes(&value.to_be_bytes());
    }

    pub(crate) fn codes(&mut self, codes: impl IntoIterator<Item = u16>) {
        codes.into_iter().for_each(|code| self.u16(code));
    }

    pub(crate) fn vec8(&mut self, bytes: &[u8]) {
        self.nest8(|w| w.bytes(bytes));
    }

    pub(crate) fn vec16(&mut self, bytes: &[u8]) {
        self.nest16(|w| w.bytes(bytes));
    }

    pub(crate) fn vec24(&mut self, bytes: &[u8]) {
        self.nest24(|w| w.bytes(bytes));
    }

    pub(crate) fn nest8(&mut self, body: impl FnOnce(&mut Self)) {
        self.nest::<1>(body);
    }

    pub(crate) fn nest16(&mut self, body: impl FnOnce(&mut Self)) {
        self.nest::<2>(body);
    }

    pub(crate) fn nest24(&mut self, body: impl FnOnce(&mut Self)) {
        self.nest::<3>(body);
    }

    pub(crate) fn message(&mut self, kind: HandshakeType, body: impl FnOnce(&mut Self)) {
        #[cfg(any(test, fuzzing))]
        let start = self.len();
        self.u8(kind.0);
        self.nest24(body);
        #[cfg(any(test, fuzzing))]
        intercept::edit(Site::Message, self.bytes, start);
    }

    pub(crate) fn extension(&mut self, kind: Extension, body: impl FnOnce(&mut Self)) {
        self.extensions = self.extensions.with(kind);
        #[cfg(any(test, fuzzing))]
        let start = self.len();
        self.u16(kind.code());
        self.nest16(body);
        #[cfg(any(test, fuzzing))]
        intercept::edit(Site::Extension, self.bytes, start);
    }

    /// Writes an extension with no body, if `present`.
    pub(crate) fn flag(&mut self, kind: Extension, present: bool) {
        if present {
            self.extension(kind, |_| {});
        }
    }

    /// The extensions written so far: the only ones that the peer may answer (section 4.2).
    pub(crate) fn extensions_written(&self) -> ExtensionSet {
        self.extensions
    }

    fn nest<const WIDTH: usize>(&mut self, body: impl FnOnce(&mut Self)) {
        self.bytes(&[0; WIDTH]);
        let start = self.len();
        body(self);
        #[cfg(any(test, fuzzing))]
        intercept::edit(Site::Vector, self.bytes, start);
        let len = (self.len() - start) as u64;
        self.overflowed |= len >> (8 * WIDTH) != 0;
        self.bytes[start - WIDTH..start].copy_from_slice(&len.to_be_bytes()[8 - WIDTH..]);
    }
}
