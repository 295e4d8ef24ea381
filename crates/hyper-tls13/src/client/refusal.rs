//! Getting a server's refusal of our certificate to the request that it fails.
//!
//! That alert arrives after the client's handshake has ended. hyper passes an error on only to
//! requests that are open by then, and under HTTP/2 only if a read gave it. Otherwise a request
//! fails as "canceled" or "broken pipe". So until the server has answered, writes keep quiet about
//! a refusal, and reads keep it until a request has been written.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::time::{Sleep, sleep};
use tokio_tls13::{Error, Info};

use crate::is_http2;

/// RFC 9113 sections 3.4, 4.1 and 6.2.
const PREFACE_LEN: usize = 24;
const FRAME_HEADER_LEN: usize = 9;
const HEADERS: u8 = 1;

/// A connection on which the server has sent no data yet.
#[derive(Debug)]
pub(super) struct Unanswered {
    /// It is `None` under HTTP/1.1, where the first byte starts a request.
    frames: Option<Frames>,
    has_request: bool,
    /// How long an alert waits for a request. A client may be set to send none before SETTINGS.
    timeout: Option<Duration>,
    timer: Option<Pin<Box<Sleep>>>,
    reader: Option<Waker>,
}

impl Unanswered {
    pub(super) fn new(info: &Info, timeout: Option<Duration>) -> Self {
        Self {
            frames: is_http2(info.alpn()).then(Frames::new),
            has_request: false,
            timeout,
            timer: None,
            reader: None,
        }
    }

    /// Whether a read must wait instead of reporting `error`. The stream will give it again.
    pub(super) fn holds_back(&mut self, error: &io::Error, cx: &mut Context<'_>) -> bool {
        if !is_alert(error) || self.has_request {
            return false;
        }
        self.reader = Some(cx.waker().clone());
        let Some(timeout) = self.timeout else { return true };
        self.timer.get_or_insert_with(|| Box::pin(sleep(timeout))).as_mut().poll(cx).is_pending()
    }

    /// Takes the outcome of writing `slices`. After a refusal they count as written.
    pub(super) fn wrote(
        &mut self,
        slices: &[IoSlice<'_>],
        outcome: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        let len = match outcome {
            Poll::Ready(Ok(len)) => len,
            Poll::Ready(Err(error)) if may_be_refusal(&error) => {
                slices.iter().map(|slice| slice.len()).sum()
            }
            other => return other,
        };
        let written = slices.iter().flat_map(|slice| slice.iter()).take(len);
        self.has_request = self.has_request
            || self.frames.as_mut().map_or(len > 0, |frames| frames.finds_request(written));
        if self.has_request
            && let Some(reader) = self.reader.take()
        {
            reader.wake();
        }
        Poll::Ready(Ok(len))
    }
}

/// A write can meet the server's reset before its alert has been read. The read tells which it was.
pub(super) fn may_be_refusal(error: &io::Error) -> bool {
    is_alert(error)
        || matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset)
}

fn is_alert(error: &io::Error) -> bool {
    matches!(Error::find(error), Some(Error::AlertReceived(_)))
}

/// Follows what a client writes, as far as its first HEADERS frame.
#[derive(Debug)]
struct Frames {
    /// Bytes that are left of the preface, or of a frame's payload.
    to_skip: usize,
    header: Vec<u8>,
}

impl Frames {
    fn new() -> Self {
        Self { to_skip: PREFACE_LEN, header: Vec::new() }
    }

    fn finds_request<'a>(&mut self, bytes: impl IntoIterator<Item = &'a u8>) -> bool {
        for &byte in bytes {
            if self.to_skip > 0 {
                self.to_skip -= 1;
                continue;
            }
            self.header.push(byte);
            if let [high, middle, low, kind, ..] = self.header[..]
                && self.header.len() == FRAME_HEADER_LEN
            {
                self.to_skip = u32::from_be_bytes([0, high, middle, low]) as usize;
                self.header.clear();
                if kind == HEADERS {
                    return true;
                }
            }
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_request_is_seen_however_the_bytes_are_cut() {
        // The payload of the SETTINGS frame looks like the header of a HEADERS frame.
        let headers = [0, 0, 0, HEADERS, 0, 0, 0, 0, 1];
        let before = [&[b'P'; PREFACE_LEN][..], &[0, 0, 9, 4, 0, 0, 0, 0, 0], &headers].concat();
        for len in 1..50 {
            let mut frames = Frames::new();
            assert!(!before.chunks(len).any(|piece| frames.finds_request(piece)));
            assert!(headers.chunks(len).any(|piece| frames.finds_request(piece)));
        }
    }
}
