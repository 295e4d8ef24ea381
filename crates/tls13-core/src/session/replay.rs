//! Accepting each ClientHello's early data at most once (sections 8.2 and 8.3).

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::future::Future;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use crate::crypto::sha256;
use crate::hook::{Answer, BoxError, Hook};
use crate::lock::lock;
use crate::time::Timestamp;

/// Remembers which ClientHellos have had their early data accepted, for all the servers that share
/// ticket keys or pre-shared keys.
pub trait ReplayStore: Send + Sync + 'static {
    /// Records [`ReplayCheck::key`] until [`ReplayCheck::expires`], and says whether it is
    /// certainly new. Recording and answering must be one atomic step.
    ///
    /// Answer `false` if the store may have lost anything recorded since
    /// [`ReplayCheck::earliest_use`]. `false` or an error refuses the early data, and the
    /// handshake goes on.
    fn first_use(&self, check: &ReplayCheck)
    -> impl Future<Output = Result<bool, BoxError>> + Send;
}

/// One ClientHello with early data, whose binder and freshness have been checked.
#[derive(Debug, Clone)]
pub struct ReplayCheck {
    key: [u8; 32],
    earliest_use: Timestamp,
    expires: Timestamp,
    window: Option<Duration>,
    now: Timestamp,
}

impl ReplayCheck {
    /// Gives `None` if the hello is stale. `sent` is when it left the client, by its ticket's age.
    pub(crate) fn for_ticket(
        binder: &[u8],
        issued: Timestamp,
        sent: Timestamp,
        window: Duration,
        now: Timestamp,
    ) -> Option<Self> {
        (now.distance(sent) <= window).then(|| Self {
            key: sha256([binder]),
            earliest_use: issued.max(sent.minus(window)),
            expires: sent.plus(window).plus(Duration::from_millis(1)),
            window: Some(window),
            now,
        })
    }

    /// An external key has no age, so its hellos stay fresh for ever.
    pub(crate) fn for_external_key(binder: &[u8], issued: Timestamp, now: Timestamp) -> Self {
        let key = sha256([binder]);
        Self { key, earliest_use: issued, expires: Timestamp::NEVER, window: None, now }
    }

    /// A hash that identifies the ClientHello, and is not secret.
    pub fn key(&self) -> &[u8; 32] {
        &self.key
    }

    /// The earliest time at which a server could have accepted this ClientHello.
    pub fn earliest_use(&self) -> SystemTime {
        self.earliest_use.into()
    }

    /// From this time on, servers refuse this ClientHello as stale. The time is `None` with an
    /// external pre-shared key, whose record must be kept for as long as the key is in use.
    pub fn expires(&self) -> Option<SystemTime> {
        (self.expires < Timestamp::NEVER).then(|| self.expires.into())
    }

    /// The server's freshness window; `None` with an external pre-shared key.
    pub fn window(&self) -> Option<Duration> {
        self.window
    }
}

pub(crate) enum ReplayGuard {
    Memory(Mutex<MemoryReplayStore>),
    Custom(Hook<ReplayCheck, bool>),
}

impl ReplayGuard {
    pub(crate) fn memory(capacity: usize) -> Self {
        Self::Memory(Mutex::new(MemoryReplayStore { capacity, ..Default::default() }))
    }

    pub(crate) fn custom(store: impl ReplayStore) -> Self {
        Self::Custom(Hook::new(Arc::new(store), |store, check| async move {
            store.first_use(&check).await
        }))
    }

    pub(crate) fn first_use(&self, check: ReplayCheck) -> Answer<bool> {
        match self {
            Self::Memory(store) => Answer::Now(lock(store).first_use(&check)),
            Self::Custom(hook) => hook.ask(check).map(|answer| {
                answer
                    .inspect_err(|error| tracing::warn!(%error, "the replay store failed"))
                    .unwrap_or(false)
            }),
        }
    }
}

/// The built-in store. A cache would not do, because a hello may never be forgotten while it is fresh.
#[derive(Default)]
pub(crate) struct MemoryReplayStore {
    capacity: usize,
    seen: HashSet<[u8; 32]>,
    by_expiry: BinaryHeap<Reverse<(Timestamp, [u8; 32])>>,
    /// The expiry of the last hello that was forgotten. Hellos that expire by then are refused,
    /// even if the clock steps back.
    forgotten: Option<Timestamp>,
}

impl MemoryReplayStore {
    fn first_use(&mut self, check: &ReplayCheck) -> bool {
        while let Some(&Reverse((expires, key))) = self.by_expiry.peek()
            && expires <= check.now
        {
            self.by_expiry.pop();
            self.seen.remove(&key);
            self.forgotten = Some(expires);
        }
        // Tickets under a server's own keys end with this store. An external key outlives both, so its
        // hello may have been accepted before a restart, or by another server.
        let would_know = check.window.is_some() && Some(check.expires) > self.forgotten;
        let is_new = would_know && self.seen.len() < self.capacity && self.seen.insert(check.key);
        if is_new {
            self.by_expiry.push(Reverse((check.expires, check.key)));
        }
        is_new
    }
}
