//! Certificate compression (RFC 8879).

/// An algorithm that shrinks the Certificate message. Each needs the feature of its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CertificateCompression {
    /// zlib (RFC 1950).
    #[cfg(feature = "zlib")]
    Zlib,
    /// Brotli (RFC 7932).
    #[cfg(feature = "brotli")]
    Brotli,
}

impl CertificateCompression {
    /// Every algorithm in this build, most preferred first.
    pub const ALL: &[Self] = &[
        #[cfg(feature = "brotli")]
        Self::Brotli,
        #[cfg(feature = "zlib")]
        Self::Zlib,
    ];

    pub(crate) fn code(self) -> u16 {
        self.codec().code
    }

    pub(crate) fn compress(self, data: &[u8]) -> Option<Vec<u8>> {
        (self.codec().compress)(data)
    }

    /// Succeeds only if `data` is one whole stream of exactly `expected_len` bytes.
    ///
    /// The output grows only as the stream fills it, up to `expected_len`, which the caller caps.
    pub(crate) fn decompress(self, data: &[u8], expected_len: usize) -> Option<Vec<u8>> {
        // Real chains shrink by less than half, so they need no second try.
        let mut room = data.len().max(1024);
        loop {
            room = room.saturating_mul(4).min(expected_len);
            let mut out = vec![0; room];
            match (self.codec().fill)(data, &mut out, expected_len) {
                Filled::Exactly if room == expected_len => return Some(out),
                Filled::WithMoreToCome if room < expected_len => {}
                _ => return None,
            }
        }
    }

    fn codec(self) -> Codec {
        match self {
            #[cfg(feature = "zlib")]
            Self::Zlib => zlib::CODEC,
            #[cfg(feature = "brotli")]
            Self::Brotli => brotli::CODEC,
        }
    }
}

struct Codec {
    code: u16,
    compress: fn(&[u8]) -> Option<Vec<u8>>,
    /// Decompresses the start of a stream that is said to have this length.
    fill: fn(&[u8], &mut [u8], usize) -> Filled,
}

#[derive(Debug, PartialEq)]
#[cfg_attr(not(any(feature = "brotli", feature = "zlib")), allow(dead_code))]
enum Filled {
    /// The stream ended just as its input ran out and the output became full.
    Exactly,
    WithMoreToCome,
    Not,
}

#[cfg(feature = "zlib")]
mod zlib {
    use miniz_oxide::deflate::compress_to_vec_zlib;
    use miniz_oxide::inflate::TINFLStatus;
    use miniz_oxide::inflate::core::{DecompressorOxide, decompress, inflate_flags};

    use super::Filled;

    const LEVEL: u8 = 6;

    pub(super) const CODEC: super::Codec =
        super::Codec { code: 1, compress: |data| Some(compress_to_vec_zlib(data, LEVEL)), fill };

    fn fill(data: &[u8], out: &mut [u8], _: usize) -> Filled {
        // Parsing the header also turns on the Adler-32 check.
        let flags = inflate_flags::TINFL_FLAG_PARSE_ZLIB_HEADER
            | inflate_flags::TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF;
        match decompress(&mut Box::<DecompressorOxide>::default(), data, out, 0, flags) {
            outcome if outcome == (TINFLStatus::Done, data.len(), out.len()) => Filled::Exactly,
            (TINFLStatus::HasMoreOutput, ..) => Filled::WithMoreToCome,
            _ => Filled::Not,
        }
    }
}

#[cfg(feature = "brotli")]
mod brotli {
    use brotli::enc::{BrotliEncoderParams, StandardAlloc};
    use brotli::{Allocator, BrotliCompress, BrotliDecompressStream, BrotliResult, BrotliState};

    use super::Filled;

    const QUALITY: i32 = 4;
    /// A window of 128 KiB holds any chain, so the peer need not allocate more.
    const WINDOW_BITS: i32 = 17;
    /// Beside the window, the decoder's largest byte buffer is the literal context map.
    const MAX_CONTEXT_MAP_LEN: usize = 256 * 64;
    /// The decoder allocates a little past the end of its window.
    const WINDOW_SLACK: usize = 4096;

    type Decoder = BrotliState<CappedAlloc, StandardAlloc, StandardAlloc>;

    pub(super) const CODEC: super::Codec = super::Codec { code: 2, compress, fill };

    fn compress(mut data: &[u8]) -> Option<Vec<u8>> {
        let params = BrotliEncoderParams {
            quality: QUALITY,
            lgwin: WINDOW_BITS,
            size_hint: data.len(),
            ..Default::default()
        };
        let mut out = Vec::new();
        BrotliCompress(&mut data, &mut out, &params).ok()?;
        Some(out)
    }

    /// A few bytes can announce a 16 MiB block, and the decoder would size its window for that.
    /// The window is therefore held to the output's length, rounded up to a power of two. The
    /// format itself limits the Huffman tables, to about 3 MiB.
    pub(super) fn bounded_decoder(output_len: usize) -> Decoder {
        let window = output_len.next_power_of_two();
        let bytes = CappedAlloc { max_len: window.max(MAX_CONTEXT_MAP_LEN) + WINDOW_SLACK };
        let mut state = BrotliState::new_strict(bytes, StandardAlloc {}, StandardAlloc {});
        // Otherwise the decoder may grow its window by more than the data needs.
        state.set_initial_ring_buffer_size(u32::try_from(window).unwrap_or(u32::MAX));
        state
    }

    fn fill(data: &[u8], out: &mut [u8], expected_len: usize) -> Filled {
        run(&mut bounded_decoder(expected_len), data, out)
    }

    pub(super) fn run(decoder: &mut Decoder, data: &[u8], out: &mut [u8]) -> Filled {
        let (mut unread, mut unfilled) = (data.len(), out.len());
        let result = BrotliDecompressStream(
            &mut unread,
            &mut 0,
            data,
            &mut unfilled,
            &mut 0,
            out,
            &mut 0,
            decoder,
        );
        match result {
            BrotliResult::ResultSuccess if unread == 0 && unfilled == 0 => Filled::Exactly,
            BrotliResult::NeedsMoreOutput => Filled::WithMoreToCome,
            _ => Filled::Not,
        }
    }

    /// Answers a request above `max_len` with an empty buffer, which fails the decoder.
    pub(super) struct CappedAlloc {
        max_len: usize,
    }

    impl Allocator<u8> for CappedAlloc {
        type AllocatedMemory = <StandardAlloc as Allocator<u8>>::AllocatedMemory;

        fn alloc_cell(&mut self, len: usize) -> Self::AllocatedMemory {
            StandardAlloc {}.alloc_cell(if len <= self.max_len { len } else { 0 })
        }

        fn free_cell(&mut self, _: Self::AllocatedMemory) {}
    }
}

#[cfg(all(test, any(feature = "brotli", feature = "zlib")))]
mod tests {
    use super::CertificateCompression;

    fn sample(len: usize) -> Vec<u8> {
        (0..len).map(|i| (i * i / 7 % 251) as u8).collect()
    }

    /// `b"certificate "` 20 times, compressed by the algorithm's reference library.
    fn reference_stream(algorithm: CertificateCompression) -> (u16, &'static [u8]) {
        match algorithm {
            #[cfg(feature = "zlib")]
            CertificateCompression::Zlib => (1, b"\x78\x9c\x4b\x4e\x2d\x2a\xc9\x4c\xcb\x4c\x4e\x2c\x49\x55\x48\x1e\x01\x6c\x00\xca\x7d\x5c\xbd"),
            #[cfg(feature = "brotli")]
            CertificateCompression::Brotli => (2, b"\x1b\xef\x00\xf8\x25\x00\x0a\x98\xc1\x6a\x01\x6f\x4c\xf5\x00"),
        }
    }

    #[test]
    fn reads_the_reference_libraries_streams() {
        for &algorithm in CertificateCompression::ALL {
            let (code, stream) = reference_stream(algorithm);
            assert_eq!(algorithm.code(), code);
            assert_eq!(algorithm.decompress(stream, 240), Some(b"certificate ".repeat(20)));
        }
    }

    #[test]
    fn round_trips_up_to_the_largest_message() {
        for &algorithm in CertificateCompression::ALL {
            for len in [0, 1, 1000, 16_384, 16_385, 128 * 1024] {
                let packed = algorithm.compress(&sample(len)).unwrap();
                assert!(algorithm.decompress(&packed, len) == Some(sample(len)), "{len}");
            }
        }
    }

    #[test]
    fn refuses_a_wrong_length_trailing_input_and_truncation() {
        for &algorithm in CertificateCompression::ALL {
            let (_, stream) = reference_stream(algorithm);
            for len in [0, 239, 241] {
                assert_eq!(algorithm.decompress(stream, len), None);
            }
            assert_eq!(algorithm.decompress(&[stream, &[0]].concat(), 240), None);
            for cut in 0..stream.len() {
                assert_eq!(algorithm.decompress(&stream[..cut], 240), None);
            }
        }
    }

    #[test]
    fn a_flipped_bit_never_panics_or_changes_the_length() {
        for &algorithm in CertificateCompression::ALL {
            let (_, stream) = reference_stream(algorithm);
            for bit in 0..stream.len() * 8 {
                let mut damaged = stream.to_vec();
                damaged[bit / 8] ^= 1 << (bit % 8);
                assert!(algorithm.decompress(&damaged, 240).is_none_or(|out| out.len() == 240));
            }
        }
    }

    #[cfg(feature = "zlib")]
    #[test]
    fn zlib_refuses_a_wrong_checksum() {
        let mut stream = reference_stream(CertificateCompression::Zlib).1.to_vec();
        *stream.last_mut().unwrap() ^= 1;
        assert_eq!(CertificateCompression::Zlib.decompress(&stream, 240), None);
    }

    #[cfg(feature = "brotli")]
    #[test]
    fn brotli_refuses_a_huge_block_without_allocating_its_window() {
        // 16 MiB of zeros under a 16 MiB window.
        let bomb = b"\x9f\xff\xff\xff\x00\x24\x00\xe2\xb1\x40\x72\xef\xff\x01";
        let mut decoder = super::brotli::bounded_decoder(1000);
        assert_eq!(super::brotli::run(&mut decoder, bomb, &mut [0; 1000]), super::Filled::Not);
        assert_eq!(brotli::SliceWrapper::slice(&decoder.ringbuffer).len(), 0);
        assert!(CertificateCompression::Brotli.decompress(bomb, 1 << 24).is_some());
    }

    #[cfg(feature = "brotli")]
    #[test]
    fn brotli_reads_many_blocks_under_any_standard_window() {
        use std::io::Write;

        let data = sample(100_000);
        for window_bits in [10, 16, 18, 19, 20, 24] {
            let mut writer = brotli::CompressorWriter::new(Vec::new(), 4096, 2, window_bits);
            for block in data.chunks(9000) {
                writer.write_all(block).unwrap();
                writer.flush().unwrap();
            }
            let out = CertificateCompression::Brotli.decompress(&writer.into_inner(), data.len());
            assert!(out.as_ref() == Some(&data), "{window_bits}");
        }
    }
}
