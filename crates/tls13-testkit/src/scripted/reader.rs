//! Reading the TLS presentation language (RFC 8446 section 3).

pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    pub(super) fn int(&mut self, width: usize) -> Option<u32> {
        Some(self.take(width)?.iter().fold(0, |n, &byte| n << 8 | u32::from(byte)))
    }

    pub(super) fn u8(&mut self) -> Option<u8> {
        Some(self.int(1)? as u8)
    }

    pub(super) fn u16(&mut self) -> Option<u16> {
        Some(self.int(2)? as u16)
    }

    /// Bytes behind a length of `width` bytes.
    pub(super) fn vector(&mut self, width: usize) -> Option<Vec<u8>> {
        let len = self.int(width)?;
        Some(self.take(len as usize)?.to_vec())
    }

    /// Items that exactly fill a vector.
    pub(super) fn list<T>(
        &mut self,
        width: usize,
        mut item: impl FnMut(&mut Reader<'_>) -> Option<T>,
    ) -> Option<Vec<T>> {
        let bytes = self.vector(width)?;
        let (mut inner, mut items) = (Reader(&bytes), Vec::new());
        while !inner.0.is_empty() {
            items.push(item(&mut inner)?);
        }
        Some(items)
    }
}
