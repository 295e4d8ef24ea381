//! The flags by which the two halves and the control handles tell each other of work.

use std::ops::BitOr;
use std::sync::atomic::{AtomicU8, Ordering};

/// A set of flags.
#[derive(Clone, Copy)]
pub(super) struct Signal(u8);

impl Signal {
    /// The peer asked for a KeyUpdate. All of its requests so far share one reply.
    pub(super) const UPDATE_REPLY: Self = Self(1);
    /// The application wants our key updated.
    pub(super) const UPDATE_OURS: Self = Self(1 << 1);
    /// The application wants both keys updated.
    pub(super) const UPDATE_BOTH: Self = Self(1 << 2);
    /// A batch of tickets is due.
    pub(super) const TICKETS: Self = Self(1 << 3);
    /// Authentication has messages to send, or has released some.
    pub(super) const AUTH_MESSAGES: Self = Self(1 << 4);
    /// The flags above each call for handshake messages.
    pub(super) const MESSAGES: Self = Self((1 << 5) - 1);
    /// The connection has failed, and its alert is due.
    pub(super) const ALERT: Self = Self(1 << 5);
    /// The sender acts on all of the flags above.
    pub(super) const OWED: Self = Self((1 << 6) - 1);
    /// Post-handshake authentication waits for the peer or for a hook.
    pub(super) const AUTHENTICATING: Self = Self(1 << 6);
    /// A server has accepted early data, and the client's Finished has yet to come.
    pub(super) const EARLY: Self = Self(1 << 7);

    pub(super) fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }
}

impl BitOr for Signal {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The flags that are raised on one connection.
#[derive(Default)]
pub(super) struct Signals(AtomicU8);

impl Signals {
    pub(super) fn raise(&self, signal: Signal) {
        self.0.fetch_or(signal.0, Ordering::SeqCst);
    }

    #[inline]
    pub(super) fn is_raised(&self, any: Signal) -> bool {
        Signal(self.0.load(Ordering::SeqCst)).has(any)
    }

    /// Lowers these flags, and gives those among them that were raised.
    pub(super) fn take(&self, signal: Signal) -> Signal {
        Signal(self.0.fetch_and(!signal.0, Ordering::SeqCst) & signal.0)
    }
}
