//! A handle on a connection, for those who hold neither half.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::key_update::KeyUpdate;
use super::post_handshake_auth::{HookTimer, PostHandshakeAuth};
use super::shared::Shared;
use super::signals::Signal;
use crate::error::{Result, UsageError};
use crate::info::Info;
use crate::pki::PeerCertificates;

/// What a connection has done since its handshake. Early data is not counted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Application bytes encrypted.
    pub bytes_sent: u64,
    /// Application bytes decrypted, whether or not they have been read.
    pub bytes_received: u64,
    /// KeyUpdate messages sent.
    pub key_updates_sent: u64,
    /// KeyUpdate messages received.
    pub key_updates_received: u64,
    /// Session tickets sent.
    pub tickets_sent: u64,
    /// Session tickets received.
    pub tickets_received: u64,
}

/// Reads a connection's facts and queues work for its [`Sender`](super::Sender). It is cheap to clone.
#[derive(Clone)]
pub struct Control(pub(super) Arc<Shared>);

impl Control {
    /// Stands in for the handle of a connection that is still in its early data. It has `info` and
    /// nothing more: its other calls fail with [`UsageError::WrongStage`] or do nothing.
    pub fn before_finished(info: Info) -> Self {
        Self(Arc::new(Shared {
            settings: Arc::default(),
            info,
            exporter: None,
            early_exporter: None,
            auth: PostHandshakeAuth::BeforeFinished,
            withheld: None,
            sent: Default::default(),
            received: Default::default(),
            key_updates_invited: Default::default(),
            signals: Default::default(),
            failure: Default::default(),
        }))
    }

    /// What the handshake negotiated.
    pub fn info(&self) -> &Info {
        &self.0.info
    }

    /// The counts so far.
    pub fn counters(&self) -> Counters {
        let Shared { sent, received, .. } = &*self.0;
        Counters {
            bytes_sent: sent.bytes.get(),
            bytes_received: received.bytes.get(),
            key_updates_sent: sent.key_updates.get(),
            key_updates_received: received.key_updates.get(),
            tickets_sent: sent.tickets.get(),
            tickets_received: received.tickets.get(),
        }
    }

    /// Fills `output` with keying material that the peer can derive too (section 7.5).
    ///
    /// # Errors
    /// If `label` or `output` is out of range, or the connection has failed.
    pub fn export_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> Result<()> {
        // Section 6: a failed connection gives up its secrets.
        self.check()?;
        self.0.exporter.as_ref().ok_or(UsageError::WrongStage)?.export(label, context, output)
    }

    /// Like [`export_keying_material`](Self::export_keying_material), from the early exporter.
    ///
    /// # Errors
    /// Also if no early data was accepted.
    pub fn export_early_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> Result<()> {
        self.check()?;
        self.0.early_exporter.as_ref().ok_or(UsageError::WrongStage)?.export(label, context, output)
    }

    /// Queues a KeyUpdate. Requests that come before it is sent share it.
    pub fn request_key_update(&self, which: KeyUpdate) {
        self.0.signals.raise(match which {
            KeyUpdate::Ours => Signal::UPDATE_OURS,
            KeyUpdate::Both => Signal::UPDATE_BOTH,
        });
    }

    /// Queues a request for the client's certificate (section 4.6.2), unless one was made or the
    /// certificate is known.
    ///
    /// # Errors
    /// If the configuration, the client or the application protocol does not allow it.
    pub fn request_client_certificate(&self) -> Result<()> {
        self.0.auth.request(&self.0.info, &self.0.signals)
    }

    /// Waits for the answer to [`request_client_certificate`](Self::request_client_certificate);
    /// `None` if the client declined.
    ///
    /// # Errors
    /// If no request was made, the certificate is refused, or the connection ends first.
    pub fn poll_client_certificate(
        &self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<PeerCertificates>>> {
        if let PostHandshakeAuth::AlreadyKnown = self.0.auth {
            self.check()?;
        } else {
            ready!(self.0.auth.server()?.poll_outcome(cx))?;
        }
        Poll::Ready(Ok(self.info().peer_certificates().cloned()))
    }

    /// Why this client sent no certificate when it was asked, though it has an identity. The I/O
    /// layer should add it to the alert that a server may answer with.
    pub fn withheld_certificate(&self) -> Option<String> {
        self.0.auth.withheld().or_else(|| self.0.withheld.as_deref().map(String::from))
    }

    /// The time that the I/O layer should allow authentication, and each [`Chore`](super::Chore).
    pub fn handshake_timeout(&self) -> Option<Duration> {
        self.0.settings.handshake_timeout
    }

    /// Whether [`Sender::send_owed`](super::Sender::send_owed) has something to do.
    #[inline]
    pub fn owes_records(&self) -> bool {
        self.0.signals.is_raised(Signal::OWED)
    }

    /// Whether post-handshake authentication is waiting, so that the I/O layer should keep reading
    /// and calling [`poll_hooks`](Self::poll_hooks).
    #[inline]
    pub fn is_authenticating(&self) -> bool {
        self.0.signals.is_raised(Signal::AUTHENTICATING)
    }

    /// Drives the signer or verifier of post-handshake authentication. A failure ends the connection.
    pub fn poll_hooks(&self, cx: &mut Context<'_>) {
        if let Err(error) = self.0.auth.poll_hooks(&self.0.info, &self.0.signals, cx) {
            self.0.fail(error);
        }
    }

    /// Gives each hook of post-handshake authentication a deadline, `limit` after it first waits.
    /// `sleep` is the I/O layer's timer. A verifier that is late is
    /// [cancelled](Self::cancel_verifier), and a client's late hook ends the connection.
    pub fn set_hook_timeout(
        &self,
        limit: Duration,
        sleep: fn(Duration) -> Pin<Box<dyn Future<Output = ()> + Send>>,
    ) {
        self.0.auth.set_timer(HookTimer(Some((sleep, limit))));
    }

    /// Reports that the wait for the client's certificate has passed its deadline. A verifier that
    /// is at work is dropped, and every wait then ends in [`Error::TimedOut`](crate::Error::TimedOut).
    /// A client that has yet to answer still may.
    pub fn cancel_verifier(&self) {
        if let Ok(mut server) = self.0.auth.server() {
            server.cancel_verifier(&self.0.signals);
        }
    }

    /// Whether the connection is free of fatal errors.
    ///
    /// # Errors
    /// The error that ended it.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.0.check()
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Control").field("info", self.info()).finish_non_exhaustive()
    }
}
