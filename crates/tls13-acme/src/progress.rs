//! A name's unfinished order and its backoff. Both are stored before the CA is asked, so that they
//! hold across crashes and for the whole fleet.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::challenge::Response;
use crate::failure::{Failure, Kind};
use crate::random;
use crate::records::StoredKey;
use crate::time::{DAY, SECOND, Time};

/// The seconds after each order before the next. An hour sees at most five orders, which is Let's
/// Encrypt's limit on failed validations of one name.
const ORDER_PAUSES: [u64; 8] = [5, 60, 600, 1_800, 3_600, 7_200, 14_400, 21_600];

/// The pause after the second certificate in a row, and after each later one. Let's Encrypt issues
/// five a week for one name.
const REISSUE_PAUSE: Duration = Duration::from_secs(3 * DAY.as_secs());

/// A finalized order is given up after this many refusals, which take over eight minutes.
const MAX_REFUSALS: u32 = 10;

/// An attempt that places no order costs the CA little, so it is repeated at least this often.
const MAX_ATTEMPT_PAUSE: Duration = Duration::from_secs(600);

/// A week is the longest window of Let's Encrypt's rate limits.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(7 * DAY.as_secs());

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The number of attempts since the last certificate.
    attempts: u32,
    retry_at: Time,
    /// The number of orders since a certificate last served for a fair part of its life.
    orders: u32,
    next_order_at: Time,
    /// The latest order gave a certificate, and `orders` starts again at this time.
    reset_at: Option<Time>,
    /// The number of certificates that the CA has issued in a row, whether or not we kept them.
    #[serde(default)]
    issued: u32,
    pub(crate) error: Option<String>,
    pub(crate) order: Option<OpenOrder>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct OpenOrder {
    pub(crate) url: String,
    pub(crate) placed: Time,
    /// The key is stored before the CA sees it, so no certificate is issued for a lost key.
    pub(crate) key: StoredKey,
    /// The challenge response that may have been published, and must be withdrawn.
    pub(crate) response: Option<Response>,
    /// The CA may have issued a certificate for `key`.
    #[serde(default)]
    pub(crate) finalized: bool,
    /// The number of refusals since the order was finalized.
    #[serde(default)]
    refusals: u32,
}

impl OpenOrder {
    pub(crate) fn new(url: String, key: StoredKey, placed: Time) -> Self {
        Self { url, placed, key, response: None, finalized: false, refusals: 0 }
    }

    /// Counts `failure`, and tells whether the order is still worth another attempt. An order that
    /// a CA never finishes must not hold the name up for good.
    pub(crate) fn outlasts(&mut self, failure: &Failure, now: Time) -> bool {
        let is_refusal = matches!(failure.kind, Kind::Refused | Kind::UnknownAccount);
        let age = now.since(self.placed);
        if !self.finalized {
            return !is_refusal && age <= DAY;
        }
        // The order has the only copy of its certificate's key.
        if is_refusal || age > 7 * DAY {
            self.refusals = self.refusals.saturating_add(1);
        }
        self.refusals < MAX_REFUSALS
    }
}

impl Progress {
    /// Gives the time of the next attempt, unless that may be `now`.
    pub(crate) fn waits_until(&self, now: Time) -> Option<Time> {
        let time = match self.order {
            Some(_) => self.retry_at,
            None => self.retry_at.max(self.next_order_at),
        };
        // Only a clock that was wrong can have written a time beyond every pause.
        (now < time && time.since(now) <= MAX_RETRY_AFTER + DAY).then_some(time)
    }

    pub(crate) fn count_attempt(&mut self, now: Time) {
        self.attempts = self.attempts.saturating_add(1);
        self.retry_at = now + attempt_pause(self.attempts);
    }

    pub(crate) fn count_order(&mut self, now: Time) {
        if self.reset_at.take().is_some_and(|time| time <= now) {
            self.orders = 0;
        }
        // An order that comes a day later than it could have starts `issued` again.
        if now.since(self.next_order_at) > DAY {
            self.issued = 0;
        }
        let pause = ORDER_PAUSES[(self.orders as usize).min(ORDER_PAUSES.len() - 1)];
        self.next_order_at = now + jittered(Duration::from_secs(pause));
        self.orders = self.orders.saturating_add(1);
    }

    /// Forgets the open order, and counts its certificate if it may have had one.
    pub(crate) fn close_order(&mut self, now: Time) {
        if self.order.take().is_some_and(|open| open.finalized) {
            self.issued = self.issued.saturating_add(1);
            if self.issued >= 2 {
                self.next_order_at = now + jittered(REISSUE_PAUSE);
            }
        }
    }

    pub(crate) fn fail(&mut self, failure: &Failure, now: Time) {
        let asked = failure.retry_at.unwrap_or(now).min(now + MAX_RETRY_AFTER);
        self.retry_at = asked.max(now + attempt_pause(self.attempts));
        self.error = Some(failure.to_string());
    }

    /// Orders stay counted for a while, so that a CA that calls each new certificate due at once
    /// is not asked without end.
    pub(crate) fn succeed(&mut self, expires: Time, now: Time) {
        self.close_order(now);
        let reset_at = now + expires.since(now) / 4;
        *self = Self {
            orders: self.orders,
            issued: self.issued,
            next_order_at: self.next_order_at.min(reset_at),
            reset_at: Some(reset_at),
            ..Self::default()
        };
    }
}

/// The pause doubles from a second.
pub(crate) fn attempt_pause(attempts: u32) -> Duration {
    jittered((SECOND * 2_u32.saturating_pow(attempts.saturating_sub(1))).min(MAX_ATTEMPT_PAUSE))
}

/// Adds up to a tenth, so that names that failed together do not come back together.
fn jittered(pause: Duration) -> Duration {
    pause + pause / 10 * u32::from(random::<1>()[0]) / 255
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::{HOUR, MINUTE};

    /// Counts the orders of a process that starts again at once, with only what it had stored.
    fn orders_within(period: Duration, after_order: impl Fn(&mut Progress, Time)) -> usize {
        let (mut progress, mut now, mut orders) = (Progress::default(), Time::now(), 0);
        let end = now + period;
        while now < end {
            progress.count_attempt(now);
            progress.count_order(now);
            after_order(&mut progress, now);
            orders += 1;
            progress = serde_json::from_slice(&serde_json::to_vec(&progress).unwrap()).unwrap();
            now = progress.waits_until(now).unwrap();
        }
        orders
    }

    #[test]
    fn a_crash_loop_places_five_orders_in_its_first_hour_and_then_four_a_day() {
        assert_eq!(orders_within(HOUR, |_, _| {}), 5);
        assert_eq!(orders_within(DAY, |_, _| {}), 10);
        assert!(orders_within(11 * DAY, |_, _| {}) <= 10 + 4 * 10);
    }

    fn finalized(now: Time) -> OpenOrder {
        let key = StoredKey::generate().unwrap();
        OpenOrder { finalized: true, ..OpenOrder::new(String::new(), key, now) }
    }

    #[test]
    fn certificates_that_are_due_at_once_or_unusable_stay_within_a_week_s_limit() {
        let due_at_once = |progress: &mut Progress, now| {
            progress.order = Some(finalized(now));
            progress.succeed(now + 90 * DAY, now);
        };
        let unusable = |progress: &mut Progress, now| {
            progress.order = Some(finalized(now));
            progress.close_order(now);
        };
        for (period, orders) in [(2 * DAY, 2), (7 * DAY, 4)] {
            assert_eq!(orders_within(period, due_at_once), orders);
            assert_eq!(orders_within(period, unusable), orders);
        }
    }

    #[test]
    fn ordinary_renewals_are_not_a_run_of_certificates() {
        let (mut progress, mut now) = (Progress::default(), Time::now());
        for _ in 0..3 {
            progress.count_order(now);
            progress.order = Some(finalized(now));
            progress.succeed(now + 6 * DAY, now);
            assert_eq!(progress.waits_until(now + MINUTE), None);
            now = now + 3 * DAY;
        }
    }

    #[test]
    fn a_finalized_order_is_given_up_only_after_repeated_refusals_or_a_week() {
        let now = Time::now();
        let outlasted = |failure: Failure, age| {
            let mut open = finalized(now);
            (0..100).take_while(|_| open.outlasts(&failure, now + age)).count()
        };
        assert_eq!(outlasted(Failure::refused(""), MINUTE), 9);
        assert_eq!(outlasted(Failure::temporary(""), 2 * DAY), 100);
        assert_eq!(outlasted(Failure::temporary(""), 8 * DAY), 9);
        let mut pending = OpenOrder { finalized: false, ..finalized(now) };
        assert!(!pending.outlasts(&Failure::refused(""), now));
        assert!(!pending.outlasts(&Failure::temporary(""), now + 2 * DAY));
    }

    #[test]
    fn an_ordinary_renewal_starts_the_count_again() {
        let (mut progress, now) = (Progress { orders: 7, ..Progress::default() }, Time::now());
        progress.succeed(now + 6 * DAY, now);
        let later = now + 3 * DAY;
        progress.count_order(later);
        assert!(progress.waits_until(later).unwrap() < later + 6 * SECOND);
    }

    #[test]
    fn no_retry_after_and_no_wrong_clock_stops_a_name_for_good() {
        let (mut progress, now) = (Progress::default(), Time::now());
        progress.fail(&Failure::temporary("").until(Some(now + Duration::MAX)), now);
        assert_eq!(progress.waits_until(now), Some(now + 7 * DAY));
        progress.count_attempt(now + 365 * DAY);
        assert_eq!(progress.waits_until(now), None);
        assert!(attempt_pause(u32::MAX) <= 11 * MINUTE);
    }
}
