//! When a certificate is renewed, and when the CA is next asked about that (RFC 9773).

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::ca::Advice;
use crate::failure::{Failure, Kind, Result};
use crate::time::{DAY, HOUR, MINUTE, Time};

/// RFC 9773 section 4.3.3 gives this pause after a long-term error.
const LONG_PAUSE: Duration = Duration::from_secs(6 * HOUR.as_secs());

/// After this many temporary errors in a row, the next counts as a long-term one.
const MAX_TEMPORARY_ERRORS: u32 = 3;

pub(crate) struct Schedule {
    validity: Range<Time>,
    /// The point in any window at which to renew, from 0 to 1.
    jitter: f64,
    asked: Asked,
}

/// What came of asking the CA about one certificate. The answer is stored, so that a new task, a
/// restart or another server does not ask again.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Asked {
    /// The hash of the certificate's chain.
    certificate: String,
    /// The latest valid renewal window that the CA suggested.
    window: Option<Range<Time>>,
    ask_at: Time,
    errors: u32,
    error: Option<String>,
}

impl Schedule {
    pub(crate) fn new(certificate: String, validity: Range<Time>, jitter: f64) -> Self {
        Self { validity, jitter, asked: Asked { certificate, ..Asked::default() } }
    }

    pub(crate) fn asked(&self) -> &Asked {
        &self.asked
    }

    /// Takes a stored answer, if it is about this certificate and no older than ours.
    pub(crate) fn adopt(&mut self, stored: Asked, now: Time) {
        // Only a clock that was wrong can have written a time beyond every pause.
        let is_plausible = stored.ask_at <= now + DAY + MINUTE;
        if stored.certificate == self.asked.certificate
            && stored.ask_at >= self.asked.ask_at
            && is_plausible
        {
            self.asked = stored;
        }
    }

    /// Tells why the latest request for advice failed.
    pub(crate) fn failure(&self) -> Option<Failure> {
        self.asked.error.as_ref().map(Failure::temporary)
    }

    /// Without the CA's advice, between 40% and a third of the lifetime is left. No advice can leave
    /// less than a twentieth.
    pub(crate) fn renew_at(&self) -> Time {
        let Range { start, end } = self.validity;
        let sixtieths = |count: u32| start + end.since(start) / 60 * count;
        let window = self.asked.window.clone().unwrap_or(sixtieths(36)..sixtieths(40));
        (window.start + window.end.since(window.start).mul_f64(self.jitter)).min(sixtieths(57))
    }

    /// RFC 9773 section 4.3 forbids asking about a certificate that has expired.
    pub(crate) fn should_ask(&self, now: Time) -> bool {
        self.asked.ask_at <= now && now < self.validity.end
    }

    pub(crate) fn next_event(&self) -> Time {
        self.asked.ask_at.min(self.renew_at())
    }

    pub(crate) fn is_advised(&self) -> bool {
        self.asked.window.is_some()
    }

    /// Takes the CA's answer, which is `None` if it has no renewal information at all.
    pub(crate) fn update(&mut self, answer: Result<Option<Advice>>, now: Time) {
        let error = answer.as_ref().err();
        self.asked.error = error.map(|why| format!("there is no renewal information: {why}"));
        let pause = match answer {
            Ok(Some(advice)) => {
                (self.asked.window, self.asked.errors) = (Some(advice.window), 0);
                advice.ask_at.map_or(LONG_PAUSE, |time| time.since(now))
            }
            Ok(None) => LONG_PAUSE,
            Err(failure) if failure.kind == Kind::Refused => LONG_PAUSE,
            Err(failure) => {
                let backoff = match self.asked.errors {
                    errors @ ..MAX_TEMPORARY_ERRORS => MINUTE * (1 << errors),
                    _ => LONG_PAUSE,
                };
                self.asked.errors = self.asked.errors.saturating_add(1);
                backoff.max(failure.retry_at.unwrap_or(now).since(now))
            }
        };
        // RFC 9773 section 4.3.2 suggests these limits.
        self.asked.ask_at = now + pause.clamp(MINUTE, DAY);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::SECOND;

    fn advice(window: Range<Time>, ask_at: Option<Time>) -> Result<Option<Advice>> {
        Ok(Some(Advice { window, ask_at, explanation: None }))
    }

    #[test]
    fn without_advice_at_least_a_third_of_the_lifetime_is_left() {
        let now = Time::now();
        let due = |days, jitter| {
            Schedule::new(String::new(), now..now + DAY * days, jitter).renew_at().since(now)
        };
        assert_eq!((due(90, 0.0), due(90, 0.5), due(90, 1.0)), (54 * DAY, 57 * DAY, 60 * DAY));
        assert_eq!(due(6, 1.0), 4 * DAY);
    }

    #[test]
    fn advice_moves_the_renewal_either_way_but_never_past_the_expiry() {
        let now = Time::now();
        let mut schedule = Schedule::new(String::new(), now..now + 60 * DAY, 0.5);
        for (start, end, due) in [(0, 2, 1), (48, 52, 50), (59, u32::MAX, 57)] {
            schedule.update(advice(now + DAY * start..now + DAY * end, None), now);
            assert_eq!(schedule.renew_at(), now + DAY * due);
        }
        assert!(schedule.should_ask(now + 59 * DAY) && !schedule.should_ask(now + 60 * DAY));
    }

    #[test]
    fn the_ca_is_asked_again_when_it_says_within_limits_and_less_often_after_errors() {
        let now = Time::now();
        let mut schedule = Schedule::new(String::new(), now..now + 90 * DAY, 0.0);
        let mut pause_after = |answer| {
            schedule.update(answer, now);
            schedule.next_event().since(now)
        };
        let window = now + 70 * DAY..now + 71 * DAY;
        for (asked, taken) in [(SECOND, MINUTE), (HOUR, HOUR), (30 * DAY, DAY)] {
            assert_eq!(pause_after(advice(window.clone(), Some(now + asked))), taken);
        }
        assert_eq!(pause_after(advice(window.clone(), None)), 6 * HOUR);
        assert_eq!(pause_after(Err(Failure::refused(""))), 6 * HOUR);
        for pause in [MINUTE, 2 * MINUTE, 4 * MINUTE, 6 * HOUR] {
            assert_eq!(pause_after(Err(Failure::temporary(""))), pause);
        }
        assert_eq!(schedule.renew_at(), window.start);
    }

    #[test]
    fn a_stored_answer_holds_unless_it_is_for_another_certificate_or_from_a_wrong_clock() {
        let now = Time::now();
        for (certificate, pause, asks) in
            [("a", DAY, false), ("b", DAY, true), ("a", 2 * DAY, true)]
        {
            let mut schedule = Schedule::new("a".into(), now..now + 90 * DAY, 0.0);
            let (certificate, ask_at) = (certificate.into(), now + pause);
            schedule.adopt(Asked { certificate, ask_at, ..Asked::default() }, now);
            assert_eq!(schedule.should_ask(now), asks);
        }
    }
}
