//! Telling HTTP/2's transfers from its PINGs, which hyper does not do for uploads and tunnels.

/// RFC 9113 sections 3.4, 4.1, 6.1 and 6.9.
const PREFACE_LEN: usize = 24;
const HEADER_LEN: usize = 9;
const DATA: u8 = 0;
const WINDOW_UPDATE: u8 = 8;

/// Follows the frame boundaries in one direction of a connection.
#[derive(Default)]
pub(super) struct Frames {
    header: [u8; HEADER_LEN],
    header_len: usize,
    payload_left: usize,
    is_transfer: bool,
}

impl Frames {
    pub(super) fn of_client() -> Self {
        Self { payload_left: PREFACE_LEN, ..Self::default() }
    }

    /// Takes the next `bytes`, and counts those that carry a stream's data or ask for more of it.
    pub(super) fn count_transfer(&mut self, mut bytes: &[u8]) -> usize {
        let mut count = 0;
        loop {
            let skipped = self.payload_left.min(bytes.len());
            self.payload_left -= skipped;
            count += if self.is_transfer { skipped } else { 0 };
            let Some((&byte, rest)) = bytes[skipped..].split_first() else { return count };
            bytes = rest;
            self.header[self.header_len] = byte;
            self.header_len = (self.header_len + 1) % HEADER_LEN;
            if self.header_len == 0 {
                let [high, middle, low, kind, ..] = self.header;
                self.payload_left = u32::from_be_bytes([0, high, middle, low]) as usize;
                self.is_transfer = matches!(kind, DATA | WINDOW_UPDATE);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_data_and_window_updates_count_however_the_bytes_are_cut() {
        let frame =
            |kind, len: u8| [vec![0, 0, len, kind, 0, 0, 0, 0, 1], vec![0; len.into()]].concat();
        let frames =
            [frame(6, 8), frame(DATA, 100), frame(4, 0), frame(WINDOW_UPDATE, 4), frame(1, 30)];
        let bytes = [vec![b'P'; PREFACE_LEN], frames.concat()].concat();
        for len in 1..=bytes.len() {
            let mut frames = Frames::of_client();
            assert_eq!(bytes.chunks(len).map(|cut| frames.count_transfer(cut)).sum::<usize>(), 104);
        }
    }
}
