//! From a ClientHelloInner to its EncodedClientHelloInner, and back (RFC 9849 section 5.1).

use super::extension;
use crate::violation::Violation;
use crate::wire::{Extension, HandshakeType, MESSAGE_HEADER_LEN, Parsed, Reader, TooLong, Writer};

const ECH_OUTER_EXTENSIONS: u16 = 0xfd00;

/// A ClientHello's body, cut where the encoding changes it.
struct Parts<'a> {
    version_and_random: &'a [u8],
    session_id: &'a [u8],
    suites: &'a [u8],
    compression: &'a [u8],
    extensions: &'a [u8],
}

impl<'a> Parts<'a> {
    fn read(r: &mut Reader<'a>) -> Parsed<Self> {
        let parts = Self {
            version_and_random: r.take(2 + 32)?,
            session_id: r.vec8()?,
            suites: r.vec16()?,
            compression: r.vec8()?,
            extensions: r.vec16()?,
        };
        Reader::count(parts.extensions, extension)?;
        Ok(parts)
    }

    fn of_message(message: &'a [u8]) -> Parsed<Self> {
        Reader::whole(message.get(MESSAGE_HEADER_LEN..).unwrap_or_default(), Self::read)
    }

    fn extensions(&self) -> impl Iterator<Item = (u16, &'a [u8])> + use<'a> {
        Reader::items(self.extensions, extension)
    }
}

/// Encodes our message `inner`, without its padding. The `shared` extensions must be next to each
/// other in it, and the same in the outer hello.
pub(crate) fn compress_inner(inner: &[u8], shared: &[Extension]) -> Result<Vec<u8>, TooLong> {
    let inner = Parts::of_message(inner).or(Err(TooLong))?;
    let is_shared = |code: &u16| shared.iter().any(|extension| extension.code() == *code);
    let references: Vec<_> = inner.extensions().map(|(code, _)| code).filter(is_shared).collect();
    let mut encoded = Vec::new();
    Writer::append(&mut encoded, |w| {
        w.bytes(inner.version_and_random);
        w.vec8(&[]);
        w.vec16(inner.suites);
        w.vec8(inner.compression);
        w.nest16(|w| {
            for (code, body) in inner.extensions() {
                if references.first() == Some(&code) {
                    w.u16(ECH_OUTER_EXTENSIONS);
                    w.nest16(|w| w.nest8(|w| w.codes(references.iter().copied())));
                } else if !is_shared(&code) {
                    w.u16(code);
                    w.vec16(body);
                }
            }
        });
    })?;
    Ok(encoded)
}

/// Rebuilds the ClientHelloInner message that came in the message `outer`.
pub(crate) fn expand_inner(encoded: &[u8], outer: &[u8]) -> Parsed<Vec<u8>> {
    let (outer, mut r) = (Parts::of_message(outer)?, Reader::new(encoded));
    let inner = Parts::read(&mut r)?;
    Violation::EchPadding.unless(r.rest().iter().all(|&byte| byte == 0))?;
    Violation::EchInvalidInner.unless(inner.session_id.is_empty())?;

    let mut message = vec![0; MESSAGE_HEADER_LEN];
    message.extend_from_slice(inner.version_and_random);
    append_vector::<1>(&mut message, outer.session_id)?;
    append_vector::<2>(&mut message, inner.suites)?;
    append_vector::<1>(&mut message, inner.compression)?;
    append_vector::<2>(&mut message, &expand_extensions(&inner, &outer)?)?;
    let [_, high, middle, low] = ((message.len() - MESSAGE_HEADER_LEN) as u32).to_be_bytes();
    message[..MESSAGE_HEADER_LEN].copy_from_slice(&[
        HandshakeType::CLIENT_HELLO.0,
        high,
        middle,
        low,
    ]);
    Ok(message)
}

/// One cursor passes over the outer extensions once, so the time is linear and none is copied twice
/// (RFC 9849 appendix A).
fn expand_extensions(inner: &Parts<'_>, outer: &Parts<'_>) -> Parsed<Vec<u8>> {
    let mut block = Vec::new();
    let mut append = |(code, body): (u16, &[u8])| {
        block.extend_from_slice(&code.to_be_bytes());
        append_vector::<2>(&mut block, body)
    };
    let mut cursor = Some(outer.extensions());
    for (code, body) in inner.extensions() {
        if code != ECH_OUTER_EXTENSIONS {
            append((code, body))?;
            continue;
        }
        let mut unread = cursor.take().ok_or(Violation::RepeatedExtension)?;
        for wanted in Reader::whole(body, Reader::codes8)?.iter() {
            if [Extension::EncryptedClientHello.code(), ECH_OUTER_EXTENSIONS].contains(&wanted) {
                return Err(Violation::EchOuterReference);
            }
            append(unread.find(|&(code, _)| code == wanted).ok_or(Violation::EchOuterReference)?)?;
        }
    }
    Ok(block)
}

/// Appends a vector of the peer's message. A [`Writer`] would not do, because the test harness
/// edits what that writes.
fn append_vector<const WIDTH: usize>(out: &mut Vec<u8>, contents: &[u8]) -> Parsed<()> {
    let len = contents.len() as u64;
    Violation::MessageTooLarge.unless(len >> (8 * WIDTH) == 0)?;
    out.extend_from_slice(&len.to_be_bytes()[8 - WIDTH..]);
    out.extend_from_slice(contents);
    Ok(())
}
