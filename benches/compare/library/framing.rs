//! The floor for data: AEAD records of TLS's size, with no state machine and no spare copy.

use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::coop;

use super::Stream;
use crate::setup::Setup;
use crate::transport::Io;

const HEADER_LEN: usize = 2;
const TAG_LEN: usize = 16;
const MAX_PLAINTEXT: usize = 16_384;
const RECORDS_PER_CALL: usize = 8;
const MAX_INPUT: usize = RECORDS_PER_CALL * (HEADER_LEN + MAX_PLAINTEXT + TAG_LEN);

pub struct Framed {
    io: Io,
    key: LessSafeKey,
    resumed: bool,
    sealed: Sequence,
    opened: Sequence,
    output: Vec<u8>,
    sent: usize,
    input: Vec<u8>,
    /// The part of `input` that has been opened, but not yet read.
    plaintext: Range<usize>,
    next_record: usize,
}

/// The directions share a key, and count in different halves of the nonces.
struct Sequence(u64);

impl Sequence {
    const CLIENT: Self = Self(0);
    const SERVER: Self = Self(1 << 63);

    fn next_nonce(&mut self) -> Nonce {
        self.0 += 1;
        let mut nonce = [0; aead::NONCE_LEN];
        nonce[4..].copy_from_slice(&self.0.to_be_bytes());
        Nonce::assume_unique_for_key(nonce)
    }
}

impl Framed {
    pub fn client(io: Io, secret: &[u8], resumed: bool) -> Self {
        let key = UnboundKey::new(&aead::AES_128_GCM, &secret[..16]).expect("a key");
        Self {
            io,
            key: LessSafeKey::new(key),
            resumed,
            sealed: Sequence::CLIENT,
            opened: Sequence::SERVER,
            output: Vec::new(),
            sent: 0,
            input: Vec::with_capacity(256),
            plaintext: 0..0,
            next_record: 0,
        }
    }

    pub fn server(io: Io, secret: &[u8], resumed: bool) -> Self {
        let client = Self::client(io, secret, resumed);
        Self { sealed: Sequence::SERVER, opened: Sequence::CLIENT, ..client }
    }

    /// Opens the next record, into `buf` if it fits, and says whether there was one.
    fn open(&mut self, buf: &mut ReadBuf<'_>) -> bool {
        let Some((header, body)) = self.input[self.next_record..].split_first_chunk_mut() else {
            return false;
        };
        let len = usize::from(u16::from_be_bytes(*header));
        let Some(body) = body.get_mut(..len + TAG_LEN) else { return false };
        let (text, tag) = body.split_at_mut(len);
        let (nonce, aad) = (self.opened.next_nonce(), Aad::from(*header));
        let start = self.next_record + HEADER_LEN;
        if len <= buf.remaining() {
            let out = buf.initialize_unfilled_to(len);
            self.key.open_separate_gather(nonce, aad, text, tag, out).expect("a good record");
            buf.advance(len);
        } else {
            self.key.open_in_place_separate_tag(nonce, aad, tag, text).expect("a good record");
            self.plaintext = start..start + len;
        }
        self.next_record = start + len + TAG_LEN;
        true
    }

    fn poll_drain(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.sent < self.output.len() {
            self.sent += ready!(Pin::new(&mut self.io).poll_write(cx, &self.output[self.sent..]))?;
        }
        self.output.clear();
        self.sent = 0;
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Framed {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (this, room) = (self.get_mut(), buf.remaining());
        loop {
            let len = this.plaintext.len().min(buf.remaining());
            if len > 0 {
                buf.put_slice(&this.input[this.plaintext.start..][..len]);
                this.plaintext.start += len;
            }
            if buf.remaining() > 0 && this.open(buf) {
                continue;
            }
            if buf.remaining() < room || room == 0 {
                return Poll::Ready(Ok(()));
            }
            this.input.drain(..std::mem::take(&mut this.next_record));
            if this.input.len() == this.input.capacity() {
                this.input.reserve_exact(MAX_INPUT - this.input.len());
            }
            let io = Pin::new(&mut this.io);
            if ready!(tokio_util::io::poll_read_buf(io, cx, &mut this.input))? == 0 {
                return Poll::Ready(Ok(()));
            }
        }
    }
}

impl AsyncWrite for Framed {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        ready!(this.poll_drain(cx))?;
        let taken = &buf[..buf.len().min(RECORDS_PER_CALL * MAX_PLAINTEXT)];
        for text in taken.chunks(MAX_PLAINTEXT) {
            let (header, nonce) = ((text.len() as u16).to_be_bytes(), this.sealed.next_nonce());
            this.output.extend_from_slice(&header);
            this.key
                .seal_out_of_place_append(nonce, Aad::from(header), text, &[], &mut this.output)
                .expect("a sealed record");
        }
        let _sent_now_or_later = this.poll_drain(cx)?;
        // Yielding as often as tokio-tls13 does keeps the bytes in the cache for the reader.
        for _ in (0..taken.len() / 2048).take_while(|_| coop::has_budget_remaining()) {
            let _spent = coop::poll_proceed(cx).map(|unit| unit.made_progress());
        }
        Poll::Ready(Ok(taken.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().poll_drain(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_drain(cx))?;
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

impl Stream for Framed {
    fn negotiated(&self, _: Setup) -> bool {
        self.key.algorithm() == &aead::AES_128_GCM
    }

    fn resumed(&self) -> bool {
        self.resumed
    }
}
