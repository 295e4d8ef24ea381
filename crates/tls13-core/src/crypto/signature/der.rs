//! A cursor over asn1-rs, for the few structures that x509-parser has no type for.

use x509_parser::asn1_rs::{Any, FromDer, Length, Oid, ToDer};

pub(crate) const BOOLEAN: u8 = 0x01;
pub(crate) const INTEGER: u8 = 0x02;
pub(crate) const BIT_STRING: u8 = 0x03;
pub(crate) const OCTET_STRING: u8 = 0x04;
pub(crate) const OID: u8 = 0x06;
pub(crate) const SEQUENCE: u8 = 0x30;

/// The tag of an `[number] EXPLICIT` field.
pub(crate) const fn explicit(number: u8) -> u8 {
    0xa0 | number
}

/// The elements that are still to be read. A read that fails consumes nothing.
#[derive(Clone, Copy)]
pub(crate) struct Der<'a>(pub(crate) &'a [u8]);

impl<'a> Der<'a> {
    /// The contents of `bytes`, which must be exactly one element with this tag.
    pub(crate) fn only(tag: u8, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let mut reader = Self(bytes);
        let contents = reader.take(tag)?;
        reader.is_empty().then_some(contents)
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The contents of the next element, if it has this tag.
    pub(crate) fn take(&mut self, tag: u8) -> Option<&'a [u8]> {
        if self.0.first() == Some(&tag) { Some(self.next()?.1) } else { None }
    }

    /// The next element with its header, whatever its tag.
    pub(crate) fn take_any(&mut self) -> Option<&'a [u8]> {
        Some(self.next()?.0)
    }

    /// The next element with its header, and its contents.
    fn next(&mut self) -> Option<(&'a [u8], &'a [u8])> {
        let (rest, Any { data, .. }) = Any::from_der(self.0).ok()?;
        let len = self.0.len() - rest.len();
        // asn1-rs takes a length in any form, and DER allows only the shortest.
        if len != 1 + Length::Definite(data.len()).to_der_len().ok()? + data.len() {
            return None;
        }
        Some((self.0.split_off(..len)?, data))
    }
}

/// One element whose contents are `parts`, joined.
pub(crate) fn encode(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let contents = parts.concat();
    let length = Length::Definite(contents.len()).to_der_vec().expect("a Vec takes any write");
    [&[tag], &length[..], &contents].concat()
}

/// What `table` has for the identifier whose contents are `oid`.
pub(crate) fn look_up<T: Copy>(table: &[(Oid<'_>, T)], oid: &[u8]) -> Option<T> {
    table.iter().find(|(known, _)| known.as_bytes() == oid).map(|&(_, value)| value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_at_each_boundary_round_trip() {
        for len in [0, 0x7f, 0x80, 0xff, 0x100, 0xffff, 0x1_0000] {
            let contents = vec![7; len];
            assert_eq!(Der::only(SEQUENCE, &encode(SEQUENCE, &[&contents])), Some(&contents[..]));
        }
    }

    #[test]
    fn anything_but_one_shortest_form_element_is_refused() {
        let padded = [&[0x30, 0x82, 0x00, 0x80][..], &[0; 0x80]].concat();
        let cases: [&[u8]; 8] = [
            &[],
            &[0x30],
            &[0x31, 0],
            &[0x30, 1],
            &[0x30, 0, 0],
            &[0x30, 0x80, 0, 0],
            &[0x30, 0x81, 1, 0],
            &padded,
        ];
        for bytes in cases {
            assert_eq!(Der::only(SEQUENCE, bytes), None, "{bytes:02x?}");
        }
    }
}
