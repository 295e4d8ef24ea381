//! A cursor over received bytes (section 3). The cursor never allocates and never panics.

use super::Parsed;
use crate::violation::Violation::Malformed;

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// Runs `read`, which must use up `bytes`.
    pub(crate) fn whole<T>(
        bytes: &'a [u8],
        read: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let mut reader = Self(bytes);
        let value = read(&mut reader)?;
        Malformed.unless(reader.is_empty())?;
        Ok(value)
    }

    /// Checks that `list` is a sequence of items, and counts them.
    pub(crate) fn count<T>(list: &'a [u8], item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<usize> {
        let mut reader = Self(list);
        let mut count = 0;
        while !reader.is_empty() {
            item(&mut reader)?;
            count += 1;
        }
        Ok(count)
    }

    /// The items of a list that [`count`](Self::count) has accepted.
    pub(crate) fn items<T>(
        list: &'a [u8],
        item: impl Fn(&mut Self) -> Parsed<T>,
    ) -> impl Iterator<Item = T> {
        let mut reader = Self(list);
        std::iter::from_fn(move || item(&mut reader).ok())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn take(&mut self, len: usize) -> Parsed<&'a [u8]> {
        self.0.split_off(..len).ok_or(Malformed)
    }

    pub(crate) fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        self.take(N)?.try_into().map_err(|_| Malformed)
    }

    pub(crate) fn u8(&mut self) -> Parsed<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Parsed<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u24(&mut self) -> Parsed<usize> {
        self.array().map(|[high, middle, low]| u32::from_be_bytes([0, high, middle, low]) as usize)
    }

    pub(crate) fn u32(&mut self) -> Parsed<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn u64(&mut self) -> Parsed<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// `opaque<0..2^8-1>`.
    pub(crate) fn vec8(&mut self) -> Parsed<&'a [u8]> {
        let len = self.u8()?;
        self.take(len.into())
    }

    /// `opaque<0..2^16-1>`.
    pub(crate) fn vec16(&mut self) -> Parsed<&'a [u8]> {
        let len = self.u16()?;
        self.take(len.into())
    }

    /// `opaque<0..2^24-1>`.
    pub(crate) fn vec24(&mut self) -> Parsed<&'a [u8]> {
        let len = self.u24()?;
        self.take(len)
    }

    /// `opaque<1..2^8-1>`.
    pub(crate) fn non_empty8(&mut self) -> Parsed<&'a [u8]> {
        self.vec8().and_then(non_empty)
    }

    /// `opaque<1..2^16-1>`.
    pub(crate) fn non_empty16(&mut self) -> Parsed<&'a [u8]> {
        self.vec16().and_then(non_empty)
    }

    /// `opaque<1..2^24-1>`.
    pub(crate) fn non_empty24(&mut self) -> Parsed<&'a [u8]> {
        self.vec24().and_then(non_empty)
    }

    /// A non-empty list of 16-bit code points, after an 8-bit length.
    pub(crate) fn codes8(&mut self) -> Parsed<Codes<'a>> {
        self.non_empty8().and_then(Codes::checked)
    }

    /// A non-empty list of 16-bit code points, after a 16-bit length.
    pub(crate) fn codes16(&mut self) -> Parsed<Codes<'a>> {
        self.non_empty16().and_then(Codes::checked)
    }

    /// A non-empty list after a 16-bit length, with every item checked.
    pub(crate) fn list16<T>(&mut self, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<&'a [u8]> {
        let list = self.non_empty16()?;
        Self::count(list, item)?;
        Ok(list)
    }
}

fn non_empty(bytes: &[u8]) -> Parsed<&[u8]> {
    if bytes.is_empty() { Err(Malformed) } else { Ok(bytes) }
}

/// A list of 16-bit code points, known or not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Codes<'a>(pub(super) &'a [u8]);

impl<'a> Codes<'a> {
    fn checked(bytes: &'a [u8]) -> Parsed<Self> {
        Malformed.unless(bytes.len().is_multiple_of(2)).map(|()| Self(bytes))
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = u16> + 'a {
        self.0.as_chunks().0.iter().copied().map(u16::from_be_bytes)
    }

    pub(crate) fn contains(self, code: u16) -> bool {
        self.iter().any(|listed| listed == code)
    }
}
