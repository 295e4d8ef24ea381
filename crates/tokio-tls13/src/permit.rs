//! The link between a listener's worker and a client that it has accepted.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncReadExt, ReadBuf};
use tokio::sync::{mpsc, oneshot};

/// How much a handshake may read before each grant of memory. An ordinary one needs no grant, even
/// with a post-quantum key share and a ticket. After the last, the limits on messages still hold.
pub(crate) const READ_LIMITS: [u64; 3] = [4 << 10, 16 << 10, u64::MAX];

/// Clients are numbered in order of arrival.
pub(crate) type ClientId = u64;

/// What the admission policy is told. `Id` names a client, which gets one `Accepted` and one `Closed`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Event<Id> {
    Accepted(Id),
    /// The client has reached one of the [`READ_LIMITS`], and waits for a grant.
    NeedsMemory(Id),
    /// The ClientHello is whole, and the route hooks have been asked about it.
    Routing(Id),
    /// The client waits to be answered.
    Queued(Id),
    /// The client's task has ended.
    Finished(Id),
    /// The client's transport has been dropped, in any phase.
    Closed(Id),
    /// A source could not accept, for want of a descriptor.
    OutOfDescriptors,
    /// The runtime has made the turn that the policy asked for.
    Yielded,
}

/// Sends an event to the worker, and with it the means to resume a client that waits.
pub(crate) type Notifier = mpsc::UnboundedSender<(Event<ClientId>, Option<oneshot::Sender<()>>)>;

/// A client counts towards the listener's limits until its permit is dropped. The worker, the
/// client's task and the transport share the permit.
pub(crate) struct Permit {
    id: ClientId,
    notifier: Notifier,
    pub(crate) direct_peer: SocketAddr,
    /// The client that a PROXY header named.
    pub(crate) proxied_peer: OnceLock<SocketAddr>,
    /// The transport reads without a grant once this is set.
    pub(crate) reads_freely: AtomicBool,
}

impl Permit {
    pub(crate) fn new(id: ClientId, direct_peer: SocketAddr, notifier: Notifier) -> Self {
        let (proxied_peer, reads_freely) = Default::default();
        Self { id, notifier, direct_peer, proxied_peer, reads_freely }
    }

    pub(crate) fn peer(&self) -> SocketAddr {
        *self.proxied_peer.get().unwrap_or(&self.direct_peer)
    }

    /// A connection may outlive its listener, and then nobody needs the event.
    pub(crate) fn tell(&self, event: fn(ClientId) -> Event<ClientId>) {
        _ = self.notifier.send((event(self.id), None));
    }

    /// The reply comes when the client may go on.
    pub(crate) fn ask(&self, event: fn(ClientId) -> Event<ClientId>) -> oneshot::Receiver<()> {
        let (sender, reply) = oneshot::channel();
        _ = self.notifier.send((event(self.id), Some(sender)));
        reply
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.tell(Event::Closed);
    }
}

/// How much a transport may read during its handshake. The transport asks the worker before it reads
/// more, since thousands of tasks could fill their buffers before a report reached the worker.
pub(crate) struct ReadAllowance {
    permit: Arc<Permit>,
    read: u64,
    grants: usize,
    reply: Option<oneshot::Receiver<()>>,
}

impl ReadAllowance {
    pub(crate) fn new(permit: Arc<Permit>) -> Self {
        Self { permit, read: 0, grants: 0, reply: None }
    }

    pub(crate) fn poll_read(
        &mut self,
        mut io: impl AsyncRead + Unpin,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.permit.reads_freely.load(Relaxed) {
            return Pin::new(&mut io).poll_read(cx, buf);
        }
        if self.read == READ_LIMITS[self.grants] {
            let reply = self.reply.get_or_insert_with(|| self.permit.ask(Event::NeedsMemory));
            _ = ready!(Pin::new(reply).poll(cx));
            (self.grants, self.reply) = (self.grants + 1, None);
        }
        let mut limited = io.take(READ_LIMITS[self.grants] - self.read);
        let outcome = Pin::new(&mut limited).poll_read(cx, buf);
        self.read = READ_LIMITS[self.grants] - limited.limit();
        outcome
    }
}
