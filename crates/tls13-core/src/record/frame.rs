//! Record headers and unprotected records (section 5.1).

use crate::error::{Error, Violation};

pub(crate) const HEADER_LEN: usize = 5;
pub(crate) const MAX_CONTENT_LEN: usize = 1 << 14;
const MAX_CIPHERTEXT_LEN: usize = MAX_CONTENT_LEN + 256;

/// The longest record on the wire, with its header. An input buffer must be able to hold one.
pub const MAX_RECORD_LEN: usize = HEADER_LEN + MAX_CIPHERTEXT_LEN;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ContentType {
    ChangeCipherSpec = 20,
    Alert = 21,
    Handshake = 22,
    ApplicationData = 23,
}

impl ContentType {
    pub(super) fn from_code(code: u8) -> Result<Self, Violation> {
        match code {
            20 => Ok(Self::ChangeCipherSpec),
            21 => Ok(Self::Alert),
            22 => Ok(Self::Handshake),
            23 => Ok(Self::ApplicationData),
            _ => Err(Violation::UnknownRecordType),
        }
    }

    pub(super) fn header(self, version: u16, body_len: usize) -> [u8; HEADER_LEN] {
        let ([major, minor], [high, low]) =
            (version.to_be_bytes(), (body_len as u16).to_be_bytes());
        [self as u8, major, minor, high, low]
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) kind: ContentType,
    /// The length of the whole record, this header included.
    pub(crate) record_len: usize,
}

impl Header {
    /// The header of the first record in `input`, once all of that record is there.
    ///
    /// A bad header is refused without waiting for its body. The header's version is ignored.
    #[inline]
    pub(crate) fn of_whole_record(input: &[u8]) -> Result<Option<Self>, Violation> {
        let Some(&[code, _, _, high, low]) = input.first_chunk() else { return Ok(None) };
        let kind = ContentType::from_code(code)?;
        let limit = match kind {
            ContentType::ApplicationData => MAX_CIPHERTEXT_LEN,
            _ => MAX_CONTENT_LEN,
        };
        let body_len = usize::from(u16::from_be_bytes([high, low]));
        Violation::RecordOverflow.unless(body_len <= limit)?;
        let record_len = HEADER_LEN + body_len;
        Ok((input.len() >= record_len).then_some(Self { kind, record_len }))
    }

    /// Like [`of_whole_record`](Self::of_whole_record), for a connection's first bytes, which may
    /// belong to another protocol.
    pub(crate) fn of_first_record(input: &[u8]) -> Result<Option<Self>, Error> {
        const HTTP: [&[u8]; 11] = [
            b"GET ", b"HEAD ", b"POST ", b"PUT ", b"DELET", b"CONNE", b"OPTIO", b"TRACE", b"PATCH",
            b"PRI *", b"HTTP/",
        ];
        Self::of_whole_record(input).map_err(|violation| match violation {
            _ if HTTP.iter().any(|start| input.starts_with(start)) => Error::PlainHttp,
            Violation::UnknownRecordType => Error::NotTls,
            other => other.into(),
        })
    }
}

/// Appends `content` as unprotected records of at most `max_len` bytes each.
pub(crate) fn write_plaintext(
    kind: ContentType,
    version: u16,
    content: &[u8],
    max_len: usize,
    out: &mut Vec<u8>,
) {
    for fragment in content.chunks(max_len) {
        out.extend_from_slice(&kind.header(version, fragment.len()));
        out.extend_from_slice(fragment);
    }
}
