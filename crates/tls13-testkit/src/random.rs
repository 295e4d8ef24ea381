//! Reproducible randomness and test data.

use std::ops::Range;

/// A small seeded generator (SplitMix64). Not for secrets.
#[derive(Clone, Debug)]
pub struct Rng(u64);

impl Rng {
    /// The same seed gives the same sequence.
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// The next 64 bits.
    pub fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let x = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        x ^ (x >> 31)
    }

    /// A number in `range`, which must not be empty.
    pub fn range(&mut self, range: Range<usize>) -> usize {
        range.start + (self.next_u64() % range.len() as u64) as usize
    }

    /// True once in `n` calls, on average.
    pub fn one_in(&mut self, n: usize) -> bool {
        self.range(0..n) == 0
    }

    /// A size from 1 to `max`, spread over all magnitudes so that tiny ones are common.
    pub fn size(&mut self, max: usize) -> usize {
        let magnitude = 1 << self.range(0..max.ilog2() as usize + 2);
        self.range(0..max.min(magnitude)) + 1
    }

    /// `len` random bytes.
    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.next_u64() as u8).collect()
    }
}

/// The first `len` bytes of an endless pattern in which a lost, repeated or moved run shows.
pub fn pattern(len: usize) -> Vec<u8> {
    pattern_at(0, len)
}

/// `len` bytes of the [`pattern`], from `offset`.
pub fn pattern_at(offset: usize, len: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(len + 16);
    for word in offset / 8..(offset + len).div_ceil(8) {
        bytes.extend_from_slice(&Rng::new(word as u64).next_u64().to_le_bytes());
    }
    bytes.drain(..offset % 8);
    bytes.truncate(len);
    bytes
}

/// Panics, naming the first wrong offset, unless `bytes` is the [`pattern`] from `offset`.
#[track_caller]
pub fn assert_pattern(offset: usize, bytes: &[u8]) {
    let expected = pattern_at(offset, bytes.len());
    if bytes != expected {
        let right = bytes.iter().zip(&expected).take_while(|(a, b)| a == b).count();
        panic!("the data leaves the pattern at offset {}", offset + right);
    }
}
