//! Walks ASN.1 values without copying them. It reads BER, which NSS and Bouncy Castle write.
//!
//! It is for files only. What a peer sends goes through `crypto::der`, which takes nothing but DER.

use super::limits::MAX_DEPTH;
use super::{LoadError, LoadErrorKind};
use crate::crypto::der::explicit;
pub(super) use crate::crypto::der::{BIT_STRING, INTEGER, OCTET_STRING, OID, SEQUENCE};

pub(super) const UTC_TIME: u8 = 0x17;
pub(super) const GENERALIZED_TIME: u8 = 0x18;
pub(super) const SET: u8 = 0x31;
pub(super) const FIELD_0: u8 = explicit(0);
pub(super) const FIELD_1: u8 = explicit(1);
pub(super) const CONSTRUCTED: u8 = 0x20;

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
        self.any_at_depth(0)
    }

    pub fn required(&mut self, tag: u8) -> Result<Value<'a>, LoadError> {
        self.optional(tag)?.ok_or_else(damaged)
    }

    pub fn optional(&mut self, tag: u8) -> Result<Option<Value<'a>>, LoadError> {
        (self.0.first() == Some(&tag)).then(|| self.any()).transpose()
    }

    fn any_at_depth(&mut self, depth: usize) -> Result<Value<'a>, LoadError> {
        check_depth(depth)?;
        let &[tag, length, ref body @ ..] = self.0 else { return Err(damaged()) };
        let (content, after) = match length {
            // No format here has the end marker's tag, or a tag of several bytes.
            _ if tag == 0 || tag & 0x1f == 0x1f => None,
            0..=0x7f => body.split_at_checked(length.into()),
            0x80 if tag & CONSTRUCTED != 0 => {
                let mut inner = Reader(body);
                while !inner.0.starts_with(&[0, 0]) {
                    inner.any_at_depth(depth + 1)?;
                }
                Some((&body[..body.len() - inner.0.len()], &inner.0[2..]))
            }
            0x81..=0x84 => {
                body.split_at_checked((length & 0x7f).into()).and_then(|(digits, body)| {
                    body.split_at_checked(digits.iter().fold(0, |n, &d| n << 8 | usize::from(d)))
                })
            }
            _ => None,
        }
        .ok_or_else(damaged)?;
        let encoded = &self.0[..self.0.len() - after.len()];
        self.0 = after;
        Ok(Value { tag, content, encoded })
    }
}

pub(super) fn check_depth(depth: usize) -> Result<(), LoadError> {
    if depth < MAX_DEPTH {
        return Ok(());
    }
    let detail = format!("the ASN.1 data is nested deeper than the limit of {MAX_DEPTH} levels");
    Err(LoadError::new(LoadErrorKind::TooLarge, detail))
}

pub(super) fn damaged() -> LoadError {
    LoadError::malformed("the DER data is cut short or damaged")
}
