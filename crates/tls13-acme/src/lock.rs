//! Doing work while no other server does it.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::failure::{Failure, Result};
use crate::records::{Key, Records};
use crate::{hex_digest, random};

/// A dead server holds others up for this long. The lifetime outlasts the pause between extensions
/// and the store's timeout together, so an owner that cannot extend its lock stops before the lock
/// expires.
const LIFETIME: Duration = Duration::from_secs(20);
const EXTENSION_PAUSE: Duration = Duration::from_secs(5);

const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// The lock on one record.
pub(crate) struct Lock<'a> {
    records: &'a Records,
    key: Key<'a>,
    owner: String,
}

impl<'a> Lock<'a> {
    pub(crate) async fn try_take(records: &'a Records, key: Key<'a>) -> Result<Option<Self>> {
        let lock = Self { records, key, owner: hex_digest(random::<16>()) };
        Ok(lock.extend().await?.then_some(lock))
    }

    /// Waits long enough for a dead owner's lock to expire.
    pub(crate) async fn take(records: &'a Records, key: Key<'a>) -> Result<Self> {
        let deadline = Instant::now() + 2 * LIFETIME;
        while Instant::now() < deadline {
            if let Some(lock) = Self::try_take(records, key).await? {
                return Ok(lock);
            }
            sleep(RETRY_PAUSE).await;
        }
        Err(Failure::temporary("another server keeps a lock in the store"))
    }

    /// Runs `work` and then frees the lock. If the lock is lost, `work` is cancelled.
    pub(crate) async fn during<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let outcome = tokio::select! {
            biased;
            failure = self.keep() => Err(failure),
            outcome = work => outcome,
        };
        if let Err(failure) = self.records.unlock(self.key, &self.owner).await {
            tracing::debug!(%failure, "a lock is left to expire");
        }
        outcome
    }

    async fn keep(&self) -> Failure {
        loop {
            sleep(EXTENSION_PAUSE).await;
            match self.extend().await {
                Ok(true) => {}
                Ok(false) => return Failure::temporary("another server has taken over the lock"),
                Err(failure) => return failure,
            }
        }
    }

    async fn extend(&self) -> Result<bool> {
        self.records.lock(self.key, &self.owner, LIFETIME).await
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

    use tokio_tls13::BoxError;

    use super::*;
    use crate::store::Store;

    /// A store that grants a lock a given number of times, and has no values.
    struct Grants(AtomicU32);

    impl Store for Grants {
        async fn get(&self, _: &str) -> Result<Option<Vec<u8>>, BoxError> {
            Ok(None)
        }

        async fn put(&self, _: &str, _: &[u8]) -> Result<(), BoxError> {
            pending().await
        }

        async fn delete(&self, _: &str) -> Result<(), BoxError> {
            Ok(())
        }

        async fn lock(&self, _: &str, _: &str, _: Duration) -> Result<bool, BoxError> {
            Ok(self.0.fetch_sub(1, Relaxed) > 0)
        }

        async fn unlock(&self, _: &str, _: &str) -> Result<(), BoxError> {
            Ok(())
        }
    }

    #[tokio::test(start_paused = true)]
    async fn work_goes_on_while_the_lock_is_extended_and_stops_when_it_is_lost() {
        let (records, started) = (Records::new(Box::new(Grants(9.into())), ""), Instant::now());
        let lock = Lock::take(&records, Key::Account).await.unwrap();
        let failure = lock.during(pending::<Result<()>>()).await.unwrap_err();
        assert_eq!(failure.to_string(), "another server has taken over the lock");
        assert_eq!(started.elapsed(), 9 * EXTENSION_PAUSE);
    }

    #[tokio::test(start_paused = true)]
    async fn a_store_that_hangs_is_given_up_on_before_the_lock_could_expire() {
        let (records, started) = (Records::new(Box::new(Grants(9.into())), ""), Instant::now());
        let failure = records.put(Key::Account, &()).await.unwrap_err();
        assert_eq!(failure.to_string(), "the store did not answer in time");
        assert!(EXTENSION_PAUSE + started.elapsed() < LIFETIME);
    }
}
