//! Text as editors and shells save it.

use encoding_rs::{CoderResult, UTF_8};
use zeroize::Zeroizing;

use super::LoadError;

/// The shortest text that matters, a ticket key, reads as 32 code units if it is taken for UTF-16.
const MIN_MISREAD_UNITS: usize = 24;

/// Decodes UTF-8, or UTF-16 that starts with a byte-order mark.
///
/// Bytes that are not UTF-8 become U+FFFD, so that a comment in a legacy code page does no harm.
/// Text that would be read only in part is refused.
pub(crate) fn decode_text(bytes: &[u8]) -> Result<Zeroizing<String>, LoadError> {
    let mut decoder = UTF_8.new_decoder();
    // The buffer never grows, which would leave a copy of a key behind. Two bytes of UTF-16 give at
    // most three, and the rest is room for comments in a legacy code page.
    let mut text = Zeroizing::new(String::with_capacity(bytes.len() + bytes.len() / 2 + 16 * 1024));
    let (outcome, _, has_errors) = decoder.decode_to_string(bytes, &mut text, true);

    // Joined files each bring a mark, and a C string ends in a zero.
    text.retain(|character| character != '\u{feff}');
    let len = text.trim_end_matches('\0').len();
    text.truncate(len);
    let cause = if decoder.encoding() != UTF_8 && has_der(bytes) {
        "the data is UTF-16 text and DER joined"
    } else if text.contains('\0') {
        "the text has zero bytes: it is UTF-16 without a byte-order mark, UTF-32, two encodings \
         joined, or not text"
    } else if outcome == CoderResult::OutputFull {
        "most of the data is not text in UTF-8 or UTF-16"
    } else if decoder.encoding() != UTF_8 && (has_errors || has_misread_ascii(&text)) {
        "the text starts as UTF-16 and goes on otherwise: it is two encodings joined, or cut short"
    } else {
        return Ok(text);
    };
    Err(LoadError::malformed(format!("{cause}; save it as UTF-8")))
}

/// Whether `bytes` have a DER structure that opens with an OID, as certificates, CRLs and keys do.
/// In UTF-16, DER reads mostly as valid CJK text, but no real text has these four bytes.
fn has_der(bytes: &[u8]) -> bool {
    bytes.windows(4).any(|window| matches!(window, [0x30 | 0xa0, 3..0x80, 0x06, 3..=10]))
}

/// Whether UTF-16 `text` has a run of what is really ASCII, in single bytes or the other byte order.
fn has_misread_ascii(text: &str) -> bool {
    let is_misread = |character| {
        matches!(u32::from(character).to_be_bytes(), [0, 0, b'\n' | b'\r' | b' '..=b'~', 0..0x80])
    };
    text.split(|character| !is_misread(character))
        .any(|run| run.chars().count() >= MIN_MISREAD_UNITS)
}

/// The offset of the first `needle`, which is short and not empty.
#[cfg(any(test, feature = "pem"))]
pub(super) fn find(text: &[u8], needle: &[u8]) -> Option<usize> {
    text.windows(needle.len()).position(|window| window[0] == needle[0] && window == needle)
}
