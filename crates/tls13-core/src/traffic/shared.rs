//! What the two halves and the control handles share.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::post_handshake_auth::PostHandshakeAuth;
use super::signals::{Signal, Signals};
use crate::config::Settings;
use crate::error::{Error, Result};
use crate::info::Info;
use crate::keys::ExporterSecret;

/// Only one half ever adds to a counter, so a load and a store are enough.
#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount as u64), Ordering::Relaxed);
    }

    pub(super) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// What has passed in one direction.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) bytes: Counter,
    pub(super) key_updates: Counter,
    pub(super) tickets: Counter,
}

pub(super) struct Shared {
    pub(super) settings: Arc<Settings>,
    pub(super) info: Info,
    pub(super) exporter: ExporterSecret,
    pub(super) early_exporter: Option<Box<ExporterSecret>>,
    pub(super) auth: PostHandshakeAuth,
    /// Why a client declined the handshake's request for a certificate, though it had one.
    pub(super) withheld: Option<Box<str>>,
    pub(super) sent: Tally,
    pub(super) received: Tally,
    /// How many of the peer's KeyUpdates our own can have caused.
    pub(super) key_updates_invited: Counter,
    pub(super) signals: Signals,
    pub(super) failure: OnceLock<Box<Error>>,
}

impl Shared {
    /// Ends the connection both ways. The first failure is the one that every call reports.
    pub(super) fn fail(&self, mut error: Error) -> Error {
        if let Error::AlertReceived { withheld, .. } = &mut error {
            *withheld = self.auth.withheld().or_else(|| self.withheld.clone());
        }
        let error = Error::clone(self.failure.get_or_init(|| Box::new(error)));
        tracing::debug!(%error, "the connection failed");
        self.signals.raise(Signal::ALERT);
        self.auth.abandon(&self.signals, &error);
        error
    }

    /// Whether a sound connection waits for the client's Finished, its certificate, or a hook.
    #[inline]
    pub(super) fn is_authenticating(&self) -> bool {
        self.signals.is_raised(Signal::AUTHENTICATING | Signal::EARLY)
            && self.failure.get().is_none()
    }

    #[inline]
    pub(super) fn check(&self) -> Result<()> {
        match self.failure.get() {
            None => Ok(()),
            Some(error) => Err(Error::clone(error)),
        }
    }
}
