//! What the two halves and the control handles share.

use std::ops::BitOr;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::PostHandshakeAuth;
use crate::config::Settings;
use crate::error::{Error, Result};
use crate::info::Info;
use crate::keys::ExporterSecret;

/// A set of flags.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Signals(u8);

impl Signals {
    pub(super) const NONE: Self = Self(0);
    /// The peer asked for a KeyUpdate. However often it asked, it gets one.
    pub(super) const UPDATE_REPLY: Self = Self(1);
    /// The application wants our key updated.
    pub(super) const UPDATE_OURS: Self = Self(1 << 1);
    /// The application wants both keys updated.
    pub(super) const UPDATE_BOTH: Self = Self(1 << 2);
    pub(super) const TICKETS: Self = Self(1 << 3);
    /// Post-handshake authentication has messages to send.
    pub(super) const AUTH_MESSAGES: Self = Self(1 << 4);
    pub(super) const ALERT: Self = Self(1 << 5);
    /// All that the sender acts on.
    pub(super) const OWED: Self = Self((1 << 6) - 1);
    /// We asked for a KeyUpdate and have had none since.
    pub(super) const AWAITING_UPDATE: Self = Self(1 << 6);
    /// Post-handshake authentication waits for the peer or for a hook.
    pub(super) const AUTHENTICATING: Self = Self(1 << 7);

    pub(super) fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }

    pub(super) fn only(self, these: Self) -> Self {
        Self(self.0 & these.0)
    }

    pub(super) fn without(self, these: Self) -> Self {
        Self(self.0 & !these.0)
    }
}

impl BitOr for Signals {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Only one half ever adds to each, so it needs no locked instruction.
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
    pub(super) post_handshake_auth: PostHandshakeAuth,
    pub(super) sent: Tally,
    pub(super) received: Tally,
    signals: AtomicU8,
    failure: OnceLock<Box<Error>>,
}

impl Shared {
    pub(super) fn new(
        settings: Arc<Settings>,
        info: Info,
        exporter: ExporterSecret,
        early_exporter: Option<Box<ExporterSecret>>,
        post_handshake_auth: PostHandshakeAuth,
    ) -> Self {
        let (sent, received, signals, failure) = Default::default();
        Self {
            settings,
            info,
            exporter,
            early_exporter,
            post_handshake_auth,
            sent,
            received,
            signals,
            failure,
        }
    }

    pub(super) fn raise(&self, signals: Signals) {
        self.signals.fetch_or(signals.0, Ordering::SeqCst);
    }

    pub(super) fn is_raised(&self, any: Signals) -> bool {
        Signals(self.signals.load(Ordering::SeqCst)).has(any)
    }

    /// Lowers `signals`, and gives those that were raised.
    pub(super) fn take(&self, signals: Signals) -> Signals {
        Signals(self.signals.fetch_and(!signals.0, Ordering::SeqCst) & signals.0)
    }

    /// Ends the connection both ways. The first failure is the one that every call reports.
    pub(super) fn fail(&self, error: Error) -> Error {
        let error = Error::clone(self.failure.get_or_init(|| Box::new(error)));
        tracing::debug!(%error, "the connection failed");
        self.raise(Signals::ALERT);
        self.post_handshake_auth.abandon(self, &error);
        error
    }

    pub(super) fn check(&self) -> Result<()> {
        match self.failure.get() {
            None => Ok(()),
            Some(error) => Err(repeat(error)),
        }
    }
}

/// Out of line, so that the check before every record is one load and one branch.
fn repeat(error: &Error) -> Error {
    error.clone()
}
