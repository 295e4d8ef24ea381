//! The limits on names that clients ask for: the application's hook, a rate and a cache.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::watch::Receiver;

use crate::Boxed;
use crate::failure::{Failure, Kind, Result};
use crate::lock::Lock;
use crate::name::Name;
use crate::records::{Key, Records};
use crate::status::Status;
use crate::time::{MINUTE, Time};

pub(crate) type Hook = Box<dyn Fn(String) -> Boxed<'static, bool> + Send + Sync>;

pub(crate) struct Policy {
    pub(crate) hook: Hook,
    pub(crate) rate: Rate,
}

impl Policy {
    pub(crate) async fn allows(&self, name: &Name) -> Result<bool> {
        match tokio::time::timeout(MINUTE, (self.hook)(name.to_string())).await {
            Ok(verdict) => verdict.map_err(|error| Failure::caused("`on_demand` failed", &*error)),
            Err(_) => Err(Failure::temporary("`on_demand` did not answer in time")),
        }
    }
}

/// How many attempts may be made for names that have no certificate yet. Attempts are counted in
/// the store, so neither more servers nor restarts add to them.
#[derive(Clone, Copy)]
pub(crate) struct Rate {
    pub(crate) attempts: usize,
    pub(crate) period: Duration,
}

#[derive(Default, Serialize, Deserialize)]
struct Recent {
    attempts: Vec<Time>,
}

impl Rate {
    /// Checks the rate and writes nothing, so that a flood of names leaves no trace in the store.
    pub(crate) async fn check(self, records: &Records) -> Result<()> {
        self.with_room(records).await.map(drop)
    }

    pub(crate) async fn count(self, records: &Records) -> Result<()> {
        let counting = async {
            let mut recent = self.with_room(records).await?;
            recent.attempts.push(Time::now());
            records.put(Key::OnDemand, &recent).await
        };
        Lock::take(records, Key::OnDemand).await?.during(counting).await
    }

    async fn with_room(self, records: &Records) -> Result<Recent> {
        let mut recent: Recent = records.get(Key::OnDemand).await?.unwrap_or_default();
        let now = Time::now();
        // A time far ahead came from a clock that was wrong.
        recent.attempts.retain(|&time| now.since(time).max(time.since(now)) < self.period);
        if recent.attempts.len() >= self.attempts {
            return Err(Failure::new(Kind::OverRate, "new names have used up `on_demand_rate`"));
        }
        Ok(recent)
    }
}

/// The on-demand names that have a renewal task. A name's task ends once its entry and the
/// handshakes that wait for it are gone, and an entry whose task has ended counts as absent.
pub(crate) struct Cache {
    entries: Mutex<HashMap<Name, Entry>>,
    capacity: usize,
}

struct Entry {
    status: Receiver<Status>,
    used: Instant,
}

impl Entry {
    fn is_running(&self) -> bool {
        self.status.has_changed().is_ok()
    }
}

impl Cache {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { entries: Mutex::default(), capacity }
    }

    pub(crate) fn get(&self, name: &Name) -> Option<Receiver<Status>> {
        let mut entries = self.entries();
        let entry = entries.get_mut(name).filter(|entry| entry.is_running())?;
        entry.used = Instant::now();
        Some(entry.status.clone())
    }

    /// Names without a certificate give way first, so that a flood cannot push the others out.
    pub(crate) fn get_or_start(
        &self,
        name: &Name,
        start: impl FnOnce() -> Receiver<Status>,
    ) -> Receiver<Status> {
        let mut entries = self.entries();
        entries.retain(|_, entry| entry.is_running());
        if !entries.contains_key(name) && entries.len() >= self.capacity {
            let worth = |entry: &Entry| (entry.status.borrow().identity.is_some(), entry.used);
            let least = entries.iter().min_by_key(|(_, entry)| worth(entry));
            if let Some(least) = least.map(|(name, _)| name.clone()) {
                entries.remove(&least);
            }
        }
        let entry = entries.entry(name.clone());
        entry.or_insert_with(|| Entry { status: start(), used: Instant::now() }).status.clone()
    }

    pub(crate) fn statuses(&self) -> Vec<Status> {
        let entries = self.entries();
        let running = entries.values().filter(|entry| entry.is_running());
        running.map(|entry| entry.status.borrow().clone()).collect()
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<Name, Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
