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
    /// It is `None` only in a handle that was made before the client's Finished.
    pub(super) exporter: Option<ExporterSecret>,
    pub(super) early_exporter: Option<Box<ExporterSecret>>,
    pub(super) auth: PostHandshakeAuth,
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
    pub(super) fn fail(&self, error: Error) -> Error {
        let error = Error::clone(self.failure.get_or_init(|| Box::new(error)));
        tracing::debug!(%error, "the connection failed");
        self.signals.raise(Signal::ALERT);
        self.auth.abandon(&self.signals, &error);
        error
    }

    #[inline]
    pub(super) fn check(&self) -> Result<()> {
        match self.failure.get() {
            None => Ok(()),
            Some(error) => Err(Error::clone(error)),
        }
    }
}
