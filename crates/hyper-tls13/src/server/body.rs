//! A response's body, which reports its progress to the connection's [`Activity`].

use std::io::IoSlice;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use hyper::body::{Body, Buf, Frame, SizeHint};

use super::activity::{Activity, AwaitingRoom, OpenBody, Unsent};

pin_project_lite::pin_project! {
    pub(super) struct TrackedBody<B> {
        // The server's own refusals have no body.
        #[pin]
        inner: Option<B>,
        open: OpenBody,
        // hyper asks for the next frame as soon as it has room, so until then the client is at fault.
        awaiting_room: Option<AwaitingRoom>,
    }
}

/// hyper advances and drops a chunk as it writes it out.
pub(super) struct TrackedChunk<D> {
    data: D,
    unsent: Unsent,
}

impl<B> TrackedBody<B> {
    pub(super) fn new(inner: Option<B>, activity: Arc<Activity>) -> Self {
        let awaiting_room = Some(AwaitingRoom::new(&activity));
        Self { inner, open: OpenBody::new(activity), awaiting_room }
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
        let (activity, awaiting_room) = (&this.open.0, this.awaiting_room.take());
        let Some(inner) = this.inner.as_pin_mut() else { return Poll::Ready(None) };
        let Some(frame) = ready!(inner.poll_frame(cx)) else { return Poll::Ready(None) };
        *this.awaiting_room = awaiting_room.or_else(|| Some(AwaitingRoom::new(activity)));
        let track = |data| TrackedChunk { data, unsent: Unsent::new(activity) };
        let frame = frame.inspect_err(|_| activity.note_failed_body());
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
        self.unsent.note_sent(len);
        self.data.advance(len);
    }
}
