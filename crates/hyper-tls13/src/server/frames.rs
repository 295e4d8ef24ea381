//! Telling HTTP/2's transfers from its PINGs, which hyper does not do for uploads and tunnels.

/// RFC 9113 sections 3.4, 4.1, 6.1 and 6.9.
const PREFACE_LEN: usize = 24;
const HEADER_LEN: usize = 9;
const DATA: u8 = 0;
const WINDOW_UPDATE: u8 = 8;

/// What some frames carried: bytes of DATA, and the sum of their window increments.
#[derive(Default)]
pub(super) struct Transfer {
    pub(super) data: u64,
    pub(super) window: u64,
}

/// Follows the frame boundaries in one direction of a connection.
#[derive(Default)]
pub(super) struct Frames {
    header: [u8; HEADER_LEN],
    header_len: usize,
    payload_left: usize,
    kind: Option<u8>,
}

impl Frames {
    pub(super) fn of_client() -> Self {
        Self { payload_left: PREFACE_LEN, ..Self::default() }
    }

    /// Takes the connection's next `bytes`.
    pub(super) fn count(&mut self, mut bytes: &[u8]) -> Transfer {
        let mut transfer = Transfer::default();
        loop {
            let (payload, rest) = bytes.split_at(self.payload_left.min(bytes.len()));
            self.payload_left -= payload.len();
            if self.kind == Some(DATA) {
                transfer.data += payload.len() as u64;
            } else if self.kind == Some(WINDOW_UPDATE) {
                // An increment has four bytes, highest first, and may arrive in pieces.
                for (&byte, place) in payload.iter().rev().zip(self.payload_left..4) {
                    transfer.window += u64::from(byte) << (8 * place);
                }
            }
            let Some((&byte, rest)) = rest.split_first() else { return transfer };
            bytes = rest;
            self.header[self.header_len] = byte;
            self.header_len = (self.header_len + 1) % HEADER_LEN;
            if self.header_len == 0 {
                let [high, middle, low, kind, ..] = self.header;
                self.payload_left = u32::from_be_bytes([0, high, middle, low]) as usize;
                self.kind = Some(kind);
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
            |kind, len: u8| [vec![0, 0, len, kind, 0, 0, 0, 0, 1], (1..=len).collect()].concat();
        let frames =
            [frame(6, 8), frame(DATA, 100), frame(4, 0), frame(WINDOW_UPDATE, 4), frame(1, 30)];
        let bytes = [vec![b'P'; PREFACE_LEN], frames.concat()].concat();
        for len in 1..=bytes.len() {
            let mut frames = Frames::of_client();
            let counts = bytes.chunks(len).map(|cut| frames.count(cut));
            let sums = counts.fold((0, 0), |sums, cut| (sums.0 + cut.data, sums.1 + cut.window));
            assert_eq!(sums, (100, 0x0102_0304));
        }
    }
}
