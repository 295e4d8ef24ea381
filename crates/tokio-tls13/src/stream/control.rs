//! A handle on a stream that someone else owns.

use std::fmt;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tls13_core::{Counters, Error, Info, KeyUpdate, PeerCertificates, Stage};

use super::waiters::Waiters;
use crate::deadline::Deadline;

/// A handle that still reaches a connection after its stream has been given away, to hyper for one.
///
/// The handle is cheap to clone. A request wakes the stream's task, and is sent when the stream is
/// next polled. A handle keeps the exporter secret in memory, but does not keep the stream open.
#[derive(Clone)]
pub struct Control {
    pub(super) core: tls13_core::Control,
    pub(super) waiters: Arc<Waiters>,
    /// The `handshake_timeout`, which a hook has again after the handshake.
    pub(super) timeout: Option<Duration>,
}

impl Control {
    /// What the handshake negotiated.
    pub fn info(&self) -> &Info {
        self.core.info()
    }

    /// The bytes, key updates and tickets so far.
    pub fn counters(&self) -> Counters {
        self.core.counters()
    }

    /// Asks for new keys (section 4.6.3), ahead of any data that is written after this.
    ///
    /// Requests that come before the update is sent share it, and a key that has protected no data
    /// yet is replaced only when there is some.
    pub fn request_key_update(&self, which: KeyUpdate) {
        self.core.request_key_update(which);
        self.waiters.wake_all();
    }

    /// Fills `output` with keying material that the peer can derive too (section 7.5).
    ///
    /// # Errors
    /// If `label` is not 1 to 249 bytes, `output` is over 255 hash lengths, or the connection has
    /// failed.
    pub fn export_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> io::Result<()> {
        Ok(self.core.export_keying_material(label, context, output)?)
    }

    /// Like [`export_keying_material`](Self::export_keying_material), from the early exporter,
    /// which has no protection against replay.
    ///
    /// # Errors
    /// Also if no early data was accepted.
    pub fn export_early_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> io::Result<()> {
        Ok(self.core.export_early_keying_material(label, context, output)?)
    }

    /// On a server, asks for the client's certificate and waits for it (section 4.6.2). Gives
    /// `None` if the client declines.
    ///
    /// The client is asked once, and not at all if its certificate is known. Up to 1 MiB of data
    /// that arrives first is kept for later reads. The stream's owner must go on polling it, as
    /// hyper does; if you own it, use [`TlsStream::request_client_certificate`].
    ///
    /// # Errors
    /// If the server has no `client_auth`, the client did not offer to authenticate, the protocol is
    /// h2, or the handshake timeout passes; the connection goes on after those. A certificate that
    /// is refused ends the connection. A verifier that takes longer than the handshake timeout is
    /// cancelled, and the client then stays unknown.
    ///
    /// [`TlsStream::request_client_certificate`]: super::TlsStream::request_client_certificate
    pub async fn request_client_certificate(&self) -> io::Result<Option<PeerCertificates>> {
        let mut answer = self.ask_for_certificate()?;
        poll_fn(|cx| answer(cx)).await
    }

    /// Asks for the client's certificate, and gives a function that polls for the answer.
    pub(super) fn ask_for_certificate(
        &self,
    ) -> io::Result<impl FnMut(&mut Context<'_>) -> Poll<Answer> + use<>> {
        self.core.request_client_certificate()?;
        self.waiters.wake_all();
        let (core, mut deadline) = (self.core.clone(), Deadline::new(self.timeout));
        Ok(move |cx: &mut Context<'_>| match core.poll_client_certificate(cx) {
            Poll::Pending if deadline.has_passed(cx) => {
                Poll::Ready(Err(Error::TimedOut(Stage::ClientCertificate).into()))
            }
            outcome => outcome.map_err(io::Error::from),
        })
    }
}

type Answer = io::Result<Option<PeerCertificates>>;

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.core.fmt(f)
    }
}
