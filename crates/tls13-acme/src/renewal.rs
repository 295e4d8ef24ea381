//! The task that keeps one name's certificate current.
//!
//! Every server runs one for each name. The task serves what the store has, and when that is
//! missing or due, whichever server gets the name's lock makes an attempt.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use crate::ca::Advice;
use crate::failure::{Failure, Result};
use crate::hex_digest;
use crate::issued::{CertificateRecord, Issued};
use crate::lock::Lock;
use crate::name::Name;
use crate::on_demand::Policy;
use crate::order::Attempt;
use crate::progress::{Progress, attempt_pause};
use crate::records::Key;
use crate::report;
use crate::schedule::Schedule;
use crate::settings::Settings;
use crate::status::Status;
use crate::time::{MINUTE, Time};

/// The store is read at least this often, for what other servers have done. Short sleeps also keep
/// to the calendar on a machine that was suspended.
const MAX_SLEEP: Duration = MINUTE;

/// The store is read this often while another server is making an attempt.
const WATCH_PAUSE: Duration = Duration::from_millis(500);

/// A wait that is no longer than a handshake's usual deadline is not worth an error.
const SHORT_WAIT: Duration = Duration::from_secs(10);

pub(crate) struct Renewal {
    settings: Arc<Settings>,
    /// The on-demand policy is `None` for a configured name.
    on_demand: Option<Arc<Policy>>,
    name: Name,
    status: watch::Sender<Status>,
    current: Option<(Issued, Schedule)>,
    /// The number of failures in a row, which sets the pause when the store cannot record one.
    failures: u32,
}

enum Next {
    At(Time),
    Stop,
}

impl Renewal {
    pub(crate) fn new(
        settings: Arc<Settings>,
        on_demand: Option<Arc<Policy>>,
        name: Name,
    ) -> (Self, watch::Receiver<Status>) {
        let (status, receiver) = watch::channel(Status::new(name.clone()));
        (Self { settings, on_demand, name, status, current: None, failures: 0 }, receiver)
    }

    /// Runs until nobody watches the status. An attempt that has begun is finished first.
    pub(crate) async fn run(mut self) {
        loop {
            let next = match self.turn().await {
                Ok(Next::At(time)) => time,
                Ok(Next::Stop) => return,
                Err(failure) => self.back_off(&failure).await,
            };
            tokio::select! {
                biased;
                () = self.status.closed() => return,
                () = next.min(Time::now() + MAX_SLEEP).reached() => {}
            }
            // A name that never worked is tried again only if a client asks for it again.
            if self.is_new_on_demand() && self.status.borrow().error.is_some() {
                return;
            }
        }
    }

    async fn turn(&mut self) -> Result<Next> {
        self.reload().await?;
        match self.seek_advice().await {
            Ok(Some(next)) => return Ok(next),
            Ok(None) => {}
            // A renewal does not depend on advice.
            Err(failure) => self.take_advice(Err(failure)),
        }
        if let Some((_, schedule)) = &self.current
            && Time::now() < schedule.renew_at()
        {
            let failure = schedule.failure();
            self.status.send_modify(|status| status.set(schedule.renew_at(), failure.as_ref()));
            self.failures = 0;
            return Ok(Next::At(schedule.next_event()));
        }
        let progress = self.progress().await?;
        if let Some(time) = progress.waits_until(Time::now()) {
            return Ok(Next::At(self.wait_for(time, progress.error)));
        }
        if let Some(policy) = &self.on_demand
            && self.current.is_some()
            && !policy.allows(&self.name).await?
        {
            tracing::info!(name = %self.name, "`on_demand` no longer allows this name");
            return Ok(Next::Stop);
        }
        self.try_to_renew().await
    }

    /// Gives the time at which to look again.
    fn wait_for(&self, time: Time, error: Option<String>) -> Time {
        let now = Time::now();
        let failure = match error {
            Some(error) => Failure::temporary(error),
            None if time > now + SHORT_WAIT => Failure::temporary(
                "the name was ordered a short while ago, and must wait before the next order",
            ),
            None => return time.min(now + WATCH_PAUSE),
        };
        self.status.send_modify(|status| status.set(time, Some(&failure)));
        time
    }

    async fn try_to_renew(&mut self) -> Result<Next> {
        let (settings, name) = (Arc::clone(&self.settings), self.name.clone());
        let _slot = tokio::select! {
            slot = settings.order_slots.acquire() => slot,
            () = self.status.closed() => return Ok(Next::Stop),
        };
        if let (Some(policy), None) = (&self.on_demand, &self.current) {
            policy.rate.check(&settings.records).await?;
        }
        match Lock::try_take(&settings.records, Key::Progress(&name)).await? {
            Some(lock) => lock.during(self.renew()).await.map(|()| Next::At(Time::now())),
            None => Ok(Next::At(Time::now() + WATCH_PAUSE)),
        }
    }

    /// Another server may have acted before we got the lock, so both records are read again.
    async fn renew(&mut self) -> Result<()> {
        if self.reload().await? {
            return Ok(());
        }
        let progress = self.progress().await?;
        if progress.waits_until(Time::now()).is_some() {
            return Ok(());
        }
        if let (Some(policy), None) = (&self.on_demand, &self.current) {
            policy.rate.count(&self.settings.records).await?;
        }
        // RFC 9773 section 5: `replaces` is only for a CA that has renewal information.
        let replaces = match &self.current {
            Some((issued, schedule)) if schedule.is_advised() => issued.id.clone(),
            _ => None,
        };
        let issued = Attempt::new(&self.settings, &self.name, progress, replaces).run().await?;
        report::obtained(&self.name);
        self.serve(issued);
        Ok(())
    }

    /// Serves the stored certificate, and tells whether it is new to us. If the store has lost it,
    /// the one in memory stays.
    async fn reload(&mut self) -> Result<bool> {
        let (records, key) = (&self.settings.records, Key::Certificate(&self.name));
        let Some(record) = records.get::<CertificateRecord>(key).await? else { return Ok(false) };
        if self.current.as_ref().is_some_and(|(issued, _)| issued.chain == record.chain) {
            return Ok(false);
        }
        let issued = Issued::load(&record, &self.name).map_err(|how| records.damaged(key, how))?;
        self.serve(issued);
        Ok(true)
    }

    fn serve(&mut self, issued: Issued) {
        let schedule = Schedule::new(
            hex_digest(&issued.chain),
            issued.not_before..issued.not_after,
            issued.jitter,
        );
        if self.on_demand.is_none() {
            report::serving(&self.name, issued.not_after);
        }
        self.status.send_modify(|status| {
            (status.identity, status.expires) = (Some(issued.identity.clone()), issued.not_after);
            status.set(schedule.renew_at(), None);
        });
        self.current = Some((issued, schedule));
    }

    /// Asks the CA about the certificate, if that is due. Gives the task's next step if the caller
    /// should not go on to renew.
    async fn seek_advice(&mut self) -> Result<Option<Next>> {
        if !self.needs_advice().await? {
            return Ok(None);
        }
        let (settings, name) = (Arc::clone(&self.settings), self.name.clone());
        let _slot = tokio::select! {
            slot = settings.order_slots.acquire() => slot,
            () = self.status.closed() => return Ok(Some(Next::Stop)),
        };
        match Lock::try_take(&settings.records, Key::RenewalInfo(&name)).await? {
            Some(lock) => lock.during(self.ask_for_advice()).await.map(|()| None),
            None => Ok(Some(Next::At(Time::now() + WATCH_PAUSE))),
        }
    }

    /// Tells whether the CA must be asked, since the store has no answer that still holds.
    async fn needs_advice(&mut self) -> Result<bool> {
        let Some((_, schedule)) = &mut self.current else { return Ok(false) };
        if schedule.should_ask(Time::now())
            && let Some(stored) = self.settings.records.get(Key::RenewalInfo(&self.name)).await?
        {
            schedule.adopt(stored, Time::now());
        }
        Ok(schedule.should_ask(Time::now()))
    }

    /// Another server may have asked before we got the lock, so the record is read again.
    async fn ask_for_advice(&mut self) -> Result<()> {
        if !self.needs_advice().await? {
            return Ok(());
        }
        let answer = match self.current.as_ref().and_then(|(issued, _)| issued.id.as_ref()) {
            Some(id) => self.settings.ca.advice(id).await,
            None => Ok(None),
        };
        self.take_advice(answer);
        let Some((_, schedule)) = &self.current else { return Ok(()) };
        self.settings.records.put(Key::RenewalInfo(&self.name), schedule.asked()).await
    }

    fn take_advice(&mut self, answer: Result<Option<Advice>>) {
        match answer.as_ref().map(|advice| advice.as_ref()?.explanation.as_ref()) {
            Ok(Some(url)) => tracing::info!(name = %self.name, ?url, "the CA explains its advice"),
            Ok(None) => {}
            Err(failure) => report::failed(&self.name, failure),
        }
        if let Some((_, schedule)) = &mut self.current {
            schedule.update(answer, Time::now());
        }
    }

    /// Gives the time at which to look again.
    async fn back_off(&mut self, failure: &Failure) -> Time {
        report::failed(&self.name, failure);
        self.failures = self.failures.saturating_add(1);
        let stored = self.progress().await.ok().and_then(|stored| stored.waits_until(Time::now()));
        let time = stored.unwrap_or_else(|| Time::now() + attempt_pause(self.failures));
        self.status.send_modify(|status| status.set(time, Some(failure)));
        time
    }

    async fn progress(&self) -> Result<Progress> {
        Ok(self.settings.records.get(Key::Progress(&self.name)).await?.unwrap_or_default())
    }

    fn is_new_on_demand(&self) -> bool {
        self.on_demand.is_some() && self.current.is_none()
    }
}
