//! Text as editors and shells save it.

use zeroize::Zeroizing;

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    /// ASCII, or any encoding that extends it.
    Narrow,
    Utf16Le,
    Utf16Be,
}

/// Drops byte-order marks and turns UTF-16 into UTF-8. Other bytes pass unchanged.
///
/// Joined files may differ in encoding, so it changes at each mark and at each run of dashes, which
/// opens a PEM block. A character beyond 16 bits becomes two U+FFFD.
pub(crate) fn decode_text(bytes: &[u8]) -> Zeroizing<Vec<u8>> {
    use Encoding::{Narrow, Utf16Be, Utf16Le};

    // Two bytes give at most three, so the buffer never moves and leaves a copy behind.
    let mut text = Zeroizing::new(Vec::with_capacity(bytes.len() + bytes.len() / 2));
    let mut encoding = match bytes {
        [1..=0x7f, 0, ..] => Utf16Le,
        [0, 1..=0x7f, ..] => Utf16Be,
        _ => Narrow,
    };
    let mut rest = bytes;
    loop {
        (encoding, rest) = match (encoding, rest) {
            (_, []) => return text,
            (_, [0xef, 0xbb, 0xbf, after @ ..]) => (Narrow, after),
            (_, [0xff, 0xfe, after @ ..]) => (Utf16Le, after),
            (_, [0xfe, 0xff, after @ ..]) => (Utf16Be, after),
            (Narrow | Utf16Be, [b'-', 0, b'-', 0, b'-', 0, ..]) => (Utf16Le, rest),
            (Narrow | Utf16Le, [0, b'-', 0, b'-', 0, b'-', ..]) => (Utf16Be, rest),
            (Utf16Le | Utf16Be, [_] | [_, b'-', b'-', b'-', b'-', ..]) => (Narrow, rest),
            (Utf16Le, [low, high, after @ ..]) | (Utf16Be, [high, low, after @ ..]) => {
                let unit = u16::from_le_bytes([*low, *high]);
                let character = char::from_u32(unit.into()).unwrap_or(char::REPLACEMENT_CHARACTER);
                text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
                (encoding, after)
            }
            (Narrow, [byte, after @ ..]) => {
                text.push(*byte);
                (Narrow, after)
            }
        };
    }
}

/// The offset of the first `needle`, which is short and not empty.
pub(super) fn find(text: &[u8], needle: &[u8]) -> Option<usize> {
    text.windows(needle.len()).position(|window| window[0] == needle[0] && window == needle)
}
