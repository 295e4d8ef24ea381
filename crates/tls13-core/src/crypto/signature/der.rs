//! Just enough DER to walk to a field without allocating.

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
        reader.take(tag).filter(|_| reader.is_empty())
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The contents of the next element, if it has this tag.
    pub(crate) fn take(&mut self, tag: u8) -> Option<&'a [u8]> {
        let [found, first, rest @ ..] = self.0 else { return None };
        if *found != tag {
            return None;
        }
        let (len, rest) = match *first {
            0..=0x7f => (usize::from(*first), rest),
            0x81..=0x84 => {
                let (digits, rest) = rest.split_at_checked(usize::from(first & 0x7f))?;
                let len = digits.iter().fold(0, |len, &digit| len << 8 | usize::from(digit));
                // DER allows only the shortest form.
                (digits[0] != 0 && len > 0x7f).then_some((len, rest))?
            }
            _ => return None,
        };
        let (contents, rest) = rest.split_at_checked(len)?;
        self.0 = rest;
        Some(contents)
    }

    /// The next element with its header, if it has this tag.
    pub(crate) fn take_whole(&mut self, tag: u8) -> Option<&'a [u8]> {
        let before = self.0;
        self.take(tag)?;
        Some(&before[..before.len() - self.0.len()])
    }

    /// The next element with its header, whatever its tag.
    pub(crate) fn take_any(&mut self) -> Option<&'a [u8]> {
        self.take_whole(*self.0.first()?)
    }
}

/// One element whose contents are `parts`, joined.
pub(crate) fn encode(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let len: usize = parts.iter().map(|part| part.len()).sum();
    let mut element = vec![tag];
    if len > 0x7f {
        let digits = &len.to_be_bytes()[len.leading_zeros() as usize / 8..];
        element.push(0x80 | digits.len() as u8);
        element.extend_from_slice(digits);
    } else {
        element.push(len as u8);
    }
    parts.iter().for_each(|part| element.extend_from_slice(part));
    element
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
