//! Seals tickets, stored sessions and cookies, and chooses the key for each.

use std::sync::{PoisonError, RwLock};
use std::time::Duration;

use super::TicketKeys;
use super::envelope::{self, Envelope, Purpose};
use super::ticket_keys::TicketKey;
use crate::crypto::{CryptoError, SecretVec, random};
#[cfg(any(test, fuzzing))]
use crate::intercept::{self, Site};
use crate::reloadable::Reloadable;
use crate::time::Timestamp;

pub(crate) enum Sealer {
    Shared(Reloadable<TicketKeys>),
    /// Each key seals for one `period`, and opens for one more.
    Rotating {
        period: Duration,
        generations: RwLock<Vec<Generation>>,
    },
}

pub(crate) struct Generation {
    key: TicketKey,
    retires: Timestamp,
}

impl Sealer {
    pub(crate) fn rotating(period: Duration) -> Self {
        Self::Rotating { period, generations: RwLock::default() }
    }

    pub(crate) fn seal(
        &self,
        purpose: Purpose,
        binding: &[u8],
        plaintext: &[u8],
        now: Timestamp,
    ) -> Result<Vec<u8>, CryptoError> {
        #[cfg(any(test, fuzzing))]
        let plaintext = &intercept::edited(Site::ToSeal, plaintext);
        let nonce = random()?;
        let sealed = self
            .with_sealing_key(now, |key| envelope::seal(key, purpose, nonce, binding, plaintext))?;
        #[cfg(any(test, fuzzing))]
        let sealed = intercept::edited(Site::Sealed, &sealed);
        Ok(sealed)
    }

    pub(crate) fn open(
        &self,
        purpose: Purpose,
        binding: &[u8],
        sealed: &[u8],
        now: Timestamp,
    ) -> Option<SecretVec> {
        #[cfg(any(test, fuzzing))]
        let sealed = &intercept::edited(Site::ToOpen, sealed);
        let envelope = Envelope::parse(sealed, purpose)?;
        match self {
            Self::Shared(keys) => {
                let keys = keys.get();
                let mut all = [&keys.sealing].into_iter().chain(&keys.others);
                envelope.open(all.find(|key| envelope.is_under(key))?, binding)
            }
            Self::Rotating { period, generations } => {
                let generations = generations.read().unwrap_or_else(PoisonError::into_inner);
                let opens = |old: &&Generation| {
                    envelope.is_under(&old.key) && now < old.retires.plus(*period)
                };
                envelope.open(&generations.iter().find(opens)?.key, binding)
            }
        }
    }

    fn with_sealing_key<T>(
        &self,
        now: Timestamp,
        using: impl FnOnce(&TicketKey) -> Result<T, CryptoError>,
    ) -> Result<T, CryptoError> {
        let (period, generations) = match self {
            Self::Shared(keys) => return using(&keys.get().sealing),
            Self::Rotating { period, generations } => (*period, generations),
        };
        let is_current = |newest: &&Generation| now < newest.retires;
        let known = generations.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(newest) = known.last().filter(is_current) {
            return using(&newest.key);
        }
        drop(known);
        let mut known = generations.write().unwrap_or_else(PoisonError::into_inner);
        if known.last().filter(is_current).is_none() {
            known.retain(|old| now < old.retires.plus(period));
            known.push(Generation { key: TicketKey::generate()?, retires: now.plus(period) });
        }
        using(&known.last().ok_or(CryptoError)?.key)
    }
}
