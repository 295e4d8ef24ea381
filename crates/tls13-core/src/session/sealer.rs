//! Seals tickets, stored sessions and cookies, and chooses the key for each.

use std::panic::RefUnwindSafe;
use std::sync::{PoisonError, RwLock};
use std::time::Duration;

use super::TicketKeys;
use super::envelope::{self, Envelope, Purpose};
use super::ticket_keys::TicketKey;
use crate::crypto::{CryptoError, Provider, SecretVec};
use crate::reloadable::Reloadable;
use crate::time::Timestamp;

/// What is sealed opens only for the same purpose and binding.
pub(crate) trait Sealer: Send + Sync + RefUnwindSafe {
    fn seal(
        &self,
        purpose: Purpose,
        binding: &[u8],
        plaintext: &[u8],
        now: Timestamp,
        provider: &dyn Provider,
    ) -> Result<Vec<u8>, CryptoError>;

    fn open(
        &self,
        purpose: Purpose,
        binding: &[u8],
        sealed: &[u8],
        now: Timestamp,
    ) -> Option<SecretVec>;
}

impl Sealer for Reloadable<TicketKeys> {
    fn seal(
        &self,
        purpose: Purpose,
        binding: &[u8],
        plaintext: &[u8],
        _: Timestamp,
        provider: &dyn Provider,
    ) -> Result<Vec<u8>, CryptoError> {
        envelope::seal(&self.get().sealing, purpose, binding, plaintext, provider)
    }

    fn open(
        &self,
        purpose: Purpose,
        binding: &[u8],
        sealed: &[u8],
        _: Timestamp,
    ) -> Option<SecretVec> {
        let (envelope, keys) = (Envelope::parse(sealed, purpose)?, self.get());
        let mut all = [&keys.sealing].into_iter().chain(&keys.others);
        envelope.open(all.find(|key| envelope.is_under(key))?, binding)
    }
}

/// The ticket keys that a server makes for itself. Each key seals for one `period`, and opens for
/// one more.
pub(crate) struct RotatingKeys {
    period: Duration,
    generations: RwLock<Vec<Generation>>,
}

struct Generation {
    key: TicketKey,
    retires: Timestamp,
}

impl RotatingKeys {
    pub(crate) fn new(period: Duration) -> Self {
        Self { period, generations: RwLock::default() }
    }
}

impl Sealer for RotatingKeys {
    fn seal(
        &self,
        purpose: Purpose,
        binding: &[u8],
        plaintext: &[u8],
        now: Timestamp,
        provider: &dyn Provider,
    ) -> Result<Vec<u8>, CryptoError> {
        let seal = |newest: &Generation| {
            envelope::seal(&newest.key, purpose, binding, plaintext, provider)
        };
        let is_current = |newest: &&Generation| now < newest.retires;
        let known = self.generations.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(newest) = known.last().filter(is_current) {
            return seal(newest);
        }
        drop(known);
        let mut known = self.generations.write().unwrap_or_else(PoisonError::into_inner);
        // Another thread may have made the next key while no lock was held.
        if known.last().filter(is_current).is_none() {
            known.retain(|old| now < old.retires.plus(self.period));
            known.push(Generation {
                key: TicketKey::generate(provider)?,
                retires: now.plus(self.period),
            });
        }
        seal(known.last().ok_or(CryptoError)?)
    }

    fn open(
        &self,
        purpose: Purpose,
        binding: &[u8],
        sealed: &[u8],
        now: Timestamp,
    ) -> Option<SecretVec> {
        let envelope = Envelope::parse(sealed, purpose)?;
        let known = self.generations.read().unwrap_or_else(PoisonError::into_inner);
        let opens =
            |old: &&Generation| envelope.is_under(&old.key) && now < old.retires.plus(self.period);
        envelope.open(&known.iter().find(opens)?.key, binding)
    }
}
