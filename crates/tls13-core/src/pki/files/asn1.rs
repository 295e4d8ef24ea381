//! A cursor over asn1-rs that reads BER, which NSS and Bouncy Castle write, and copies nothing.
//!
//! This cursor is for files only. What a peer sends goes through `crypto::der`.

use x509_parser::asn1_rs::{Any, Err, Error, FromBer};

use super::{LoadError, LoadErrorKind};
use crate::crypto::der::explicit;
pub(super) use crate::crypto::der::{BIT_STRING, INTEGER, OCTET_STRING, OID, SEQUENCE};

pub(super) const UTC_TIME: u8 = 0x17;
pub(super) const GENERALIZED_TIME: u8 = 0x18;
pub(super) const SET: u8 = 0x31;
pub(super) const FIELD_0: u8 = explicit(0);
pub(super) const FIELD_1: u8 = explicit(1);

/// One tag, length and content.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    pub tag: u8,
    pub content: &'a [u8],
    /// The content with its tag and length.
    pub encoded: &'a [u8],
}

impl<'a> Value<'a> {
    pub fn fields(self) -> Reader<'a> {
        Reader(self.content)
    }
}

/// The values that remain in a run of them.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    pub fn any(&mut self) -> Result<Value<'a>, LoadError> {
        let (after, value) = Any::from_ber(self.0).map_err(|error| match error {
            Err::Error(Error::BerMaxDepth) => too_deep(),
            _ => damaged(),
        })?;
        let encoded = &self.0[..self.0.len() - after.len()];
        self.0 = after;
        Ok(Value { tag: encoded[0], content: value.data, encoded })
    }

    pub fn required(&mut self, tag: u8) -> Result<Value<'a>, LoadError> {
        self.optional(tag)?.ok_or_else(damaged)
    }

    pub fn optional(&mut self, tag: u8) -> Result<Option<Value<'a>>, LoadError> {
        (self.0.first() == Some(&tag)).then(|| self.any()).transpose()
    }
}

pub(super) fn too_deep() -> LoadError {
    LoadError::new(LoadErrorKind::TooLarge, "the ASN.1 data is nested too deeply")
}

pub(super) fn damaged() -> LoadError {
    LoadError::malformed("the DER data is cut short or damaged")
}
