//! How large records may be, and how much they are padded (section 5.4, RFC 6066, RFC 8449).

use super::MAX_CONTENT_LEN;
use crate::error::Violation;

/// How encrypted records are padded to hide the length of what they carry.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecordPadding {
    /// No padding.
    #[default]
    None,
    /// Pad to the next multiple of this many bytes, or to the record size limit if that is less.
    Multiple(u16),
    /// Pad every record to the size limit.
    Full,
}

/// The most content and padding that one record may hold.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RecordLimit(u16);

impl RecordLimit {
    pub(crate) const FULL: Self = Self(MAX_CONTENT_LEN as u16);

    /// Reads a `record_size_limit`, which counts the content type too.
    pub(crate) fn from_size_limit(limit: u16) -> Result<Self, Violation> {
        Violation::InvalidRecordSizeLimit.unless(limit >= 64)?;
        Ok(Self((limit - 1).min(Self::FULL.0)))
    }

    pub(crate) fn size_limit(self) -> u16 {
        self.0 + 1
    }

    /// Reads a `max_fragment_length` code.
    pub(crate) fn from_fragment_code(code: u8) -> Result<Self, Violation> {
        Violation::InvalidRecordSizeLimit.unless((1..=4).contains(&code))?;
        Ok(Self(256 << code))
    }

    pub(crate) fn content_len(self) -> usize {
        self.0.into()
    }
}

/// The length to which ECH pads what is encrypted or sealed. Certificates for different names or
/// clients mostly differ by less than one step.
pub(crate) fn ech_padded_len(len: usize) -> usize {
    len.next_multiple_of(1024)
}

/// How much shorter `alpn` is than the longest protocol. Counting that before rounding a length up
/// keeps the protocol from showing when the length is near a step.
pub(crate) fn alpn_slack(alpn: Option<&[u8]>) -> u16 {
    255 - alpn.map_or(0, <[u8]>::len) as u16
}

/// How we cut and pad the records that we send.
#[derive(Clone, Copy)]
pub(crate) struct RecordShape {
    pub(crate) limit: RecordLimit,
    pub(crate) padding: RecordPadding,
    /// Under ECH, handshake messages count as this much longer, and are padded to
    /// [`ech_padded_len`] before `padding` applies (RFC 9849 section 6.1.3).
    pub(crate) ech_slack: Option<u16>,
}

impl RecordShape {
    /// Narrows the shape for a record whose content and padding may take at most `budget` bytes.
    pub(crate) fn within(self, budget: usize) -> Self {
        Self { limit: RecordLimit(budget.min(self.limit.content_len()) as u16), ..self }
    }

    pub(crate) fn padding_after(self, content_len: usize) -> usize {
        let padded = match self.padding {
            RecordPadding::None => return 0,
            RecordPadding::Multiple(block) => content_len.next_multiple_of(block.max(1).into()),
            RecordPadding::Full => usize::MAX,
        };
        padded.min(self.limit.content_len()).saturating_sub(content_len)
    }
}
