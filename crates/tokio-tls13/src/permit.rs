//! The link between a listener's worker and a client that it has accepted.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncReadExt, ReadBuf};
use tokio::sync::{mpsc, oneshot};

/// An ordinary client's whole handshake fits, with a post-quantum key share and a ticket.
const UNRESERVED_BYTES: u64 = 4096;

/// Clients are numbered in order of arrival.
pub(crate) type ClientId = u64;

/// What other tasks tell the worker. The worker replies on a sender when the client may go on.
pub(crate) enum Notice {
    Reserve(ClientId, usize, oneshot::Sender<()>),
    Routing(ClientId),
    Queued(ClientId, oneshot::Sender<()>),
    Closed(ClientId),
    Claimed,
    Yielded,
}

/// A client counts towards the listener's limits until its permit is dropped. The worker, the
/// client's task and the transport share the permit.
pub(crate) struct Permit {
    pub(crate) id: ClientId,
    notices: mpsc::UnboundedSender<Notice>,
    pub(crate) direct_peer: SocketAddr,
    /// The client that a PROXY header named.
    pub(crate) proxied_peer: OnceLock<SocketAddr>,
    is_established: AtomicBool,
}

impl Permit {
    pub(crate) fn new(
        id: ClientId,
        peer: SocketAddr,
        notices: mpsc::UnboundedSender<Notice>,
    ) -> Self {
        let (proxied_peer, is_established) = Default::default();
        Self { id, notices, direct_peer: peer, proxied_peer, is_established }
    }

    pub(crate) fn peer(&self) -> SocketAddr {
        *self.proxied_peer.get().unwrap_or(&self.direct_peer)
    }

    /// A connection may outlive its listener, and then nobody needs the notice.
    pub(crate) fn notify(&self, notice: Notice) {
        _ = self.notices.send(notice);
    }

    /// Lets the client's transport read without reserving.
    pub(crate) fn establish(&self) {
        self.is_established.store(true, Relaxed);
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.notify(Notice::Closed(self.id));
    }
}

/// How much a transport may read during its handshake. The transport asks the worker before it reads
/// more, since thousands of tasks could fill their buffers before a report reached the worker.
pub(crate) struct ReadAllowance {
    permit: Arc<Permit>,
    read: u64,
    limit: u64,
    reply: Option<oneshot::Receiver<()>>,
}

impl ReadAllowance {
    pub(crate) fn new(permit: Arc<Permit>) -> Self {
        Self { permit, read: 0, limit: UNRESERVED_BYTES, reply: None }
    }

    pub(crate) fn poll_read(
        &mut self,
        mut io: impl AsyncRead + Unpin,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.permit.is_established.load(Relaxed) {
            return Pin::new(&mut io).poll_read(cx, buf);
        }
        if self.read == self.limit {
            let reply = self.reply.get_or_insert_with(|| {
                let (sender, reply) = oneshot::channel();
                self.permit.notify(Notice::Reserve(self.permit.id, self.limit as usize, sender));
                reply
            });
            _ = ready!(Pin::new(reply).poll(cx));
            (self.limit, self.reply) = (self.limit.saturating_mul(2), None);
        }
        let mut limited = io.take(self.limit - self.read);
        let outcome = Pin::new(&mut limited).poll_read(cx, buf);
        self.read = self.limit - limited.limit();
        outcome
    }
}
