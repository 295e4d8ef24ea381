//! The encodings of Encrypted Client Hello. Section numbers here are those of RFC 9849.

mod config;
mod inner;

pub(crate) use config::EchConfig;
pub(crate) use inner::{compress_inner, expand_inner};

use super::{Parsed, Reader, Writer};
use crate::violation::Violation;

const OUTER: u8 = 0;
const INNER: u8 = 1;

/// The body of `encrypted_client_hello` in a ClientHelloInner.
pub(crate) const INNER_MARK: &[u8] = &[INNER];

/// The bytes by which a server shows that it accepted (section 7.2).
pub(crate) type Confirmation = [u8; 8];

/// The body of `encrypted_client_hello` in a ClientHelloOuter (section 5).
#[derive(Clone, Copy)]
pub(crate) struct OuterEch<'a> {
    /// The identifiers of the KDF and the AEAD.
    pub(crate) suite: [u16; 2],
    pub(crate) config_id: u8,
    pub(crate) enc: &'a [u8],
    pub(crate) payload: &'a [u8],
}

impl<'a> OuterEch<'a> {
    /// Refuses the `inner` variant, which never comes straight from the network to a server with
    /// keys (section 7).
    pub(crate) fn parse(body: &'a [u8]) -> Parsed<Self> {
        Reader::whole(body, |r| {
            Violation::EchNotOuter.unless(r.u8()? == OUTER)?;
            Ok(Self {
                suite: [r.u16()?, r.u16()?],
                config_id: r.u8()?,
                enc: r.vec16()?,
                payload: r.non_empty16()?,
            })
        })
    }

    pub(crate) fn write(&self, w: &mut Writer<'_>) {
        w.u8(OUTER);
        w.codes(self.suite);
        w.u8(self.config_id);
        w.vec16(self.enc);
        w.vec16(self.payload);
    }
}

/// Copies `message` with zeros in place of `field`, which must be a slice of it.
pub(crate) fn with_zeros(message: &[u8], field: &[u8]) -> Vec<u8> {
    let start = field.as_ptr().addr() - message.as_ptr().addr();
    let mut copy = message.to_vec();
    copy[start..][..field.len()].fill(0);
    copy
}

fn extension<'a>(r: &mut Reader<'a>) -> Parsed<(u16, &'a [u8])> {
    Ok((r.u16()?, r.vec16()?))
}
