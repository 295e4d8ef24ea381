//! A client that the listener does not serve itself.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tls13_core::ClientHello;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::connection::{ConnectionInfo, Transport};
use crate::incoming::Rewound;

/// A client's transport, as [`hand_over`](super::ListenerBuilder::hand_over) gives it.
///
/// Nothing has been written to it, and it reads from the client's first byte, after any PROXY
/// header. It counts towards `max_connections` from the end of the hook until it is dropped.
pub struct HandedOver {
    pub(super) stream: Rewound<Transport>,
    pub(super) info: ConnectionInfo,
    pub(super) hello: Option<ClientHello>,
}

impl HandedOver {
    /// The client's address and route, for [`Connection::foreign`](crate::Connection::foreign).
    pub fn info(&self) -> &ConnectionInfo {
        &self.info
    }

    /// What the client offers, or `None` if it speaks plain HTTP. Under ECH this is the outer hello,
    /// which the bytes show.
    pub fn client_hello(&self) -> Option<&ClientHello> {
        self.hello.as_ref()
    }
}

impl AsyncRead for HandedOver {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buf)
    }
}

impl AsyncWrite for HandedOver {
    forward_writes!(stream);
}

debug_fields!(HandedOver, |it| info: it.info);
