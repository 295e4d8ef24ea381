//! A response's body, which tells the connection's timeouts what is still to be sent.

use std::io::IoSlice;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use hyper::body::{Body, Buf, Frame, SizeHint};
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::activity::OpenExchange;

pin_project_lite::pin_project! {
    pub(super) struct TrackedBody<B> {
        // The server's own refusals have no body.
        #[pin]
        inner: Option<B>,
        exchange: OpenExchange,
        blocked: Option<TaskTrackerToken>,
    }
}

/// hyper drops a chunk once it has written it, which under HTTP/2 can be after the body has gone.
pub(super) struct TrackedChunk<D> {
    data: D,
    _unsent: TaskTrackerToken,
}

impl<B> TrackedBody<B> {
    pub(super) fn new(inner: Option<B>, exchange: OpenExchange) -> Self {
        Self { inner, blocked: Some(exchange.0.counts.blocked_bodies.token()), exchange }
    }
}

impl<B: Body> Body for TrackedBody<B> {
    type Data = TrackedChunk<B::Data>;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Self::Data>, B::Error>>> {
        let this = self.project();
        let activity = &this.exchange.0;
        let Some(inner) = this.inner.as_pin_mut() else { return Poll::Ready(None) };
        let polled = inner.poll_frame(cx);
        *this.blocked = polled.is_ready().then(|| activity.counts.blocked_bodies.token());
        let Some(frame) = ready!(polled) else { return Poll::Ready(None) };
        let track = |data| TrackedChunk { data, _unsent: activity.counts.unsent_chunks.token() };
        let frame = frame.inspect_err(|_| activity.counts.has_failed_body.store(true, Relaxed));
        Poll::Ready(Some(frame.map(|frame| frame.map_data(track))))
    }

    fn is_end_stream(&self) -> bool {
        self.inner.as_ref().is_none_or(B::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.as_ref().map_or(SizeHint::with_exact(0), B::size_hint)
    }
}

impl<D: Buf> Buf for TrackedChunk<D> {
    fn remaining(&self) -> usize {
        self.data.remaining()
    }

    fn chunk(&self) -> &[u8] {
        self.data.chunk()
    }

    fn chunks_vectored<'a>(&'a self, slices: &mut [IoSlice<'a>]) -> usize {
        self.data.chunks_vectored(slices)
    }

    fn advance(&mut self, len: usize) {
        self.data.advance(len);
    }
}
