//! A handle on a connection, for those who hold neither half.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::key_update::KeyUpdate;
use super::post_handshake_auth::PostHandshakeAuth;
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

/// A cheap, cloneable handle that reads a connection's facts and queues work for its
/// [`Sender`](super::Sender).
#[derive(Clone)]
pub struct Control(pub(super) Arc<Shared>);

impl Control {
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
        self.0.exporter.export(label, context, output)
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

    /// Whether the connection is free of fatal errors.
    ///
    /// # Errors
    /// The error that ended it.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.0.check()
    }
}

debug_fields!(Control, |it| info: it.info());
