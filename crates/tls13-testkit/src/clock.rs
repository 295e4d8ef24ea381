//! The time, as a test sets it.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A wall clock that moves only when told to, so that a slow machine changes no outcome.
#[derive(Debug, Clone)]
pub struct Clock(Arc<Mutex<SystemTime>>);

impl Clock {
    /// Starts at the present, cut to a whole millisecond so that tickets' ages come out exact.
    pub fn new() -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).expect("a time after 1970");
        Self(Arc::new(Mutex::new(UNIX_EPOCH + Duration::from_millis(now.as_millis() as u64))))
    }

    /// The time that it shows.
    pub fn now(&self) -> SystemTime {
        *self.0.lock().unwrap()
    }

    /// Moves it and its clones forwards.
    pub fn advance(&self, by: Duration) {
        *self.0.lock().unwrap() += by;
    }

    /// Moves it and its clones backwards.
    pub fn step_back(&self, by: Duration) {
        *self.0.lock().unwrap() -= by;
    }

    /// For a builder's `dangerous_clock`.
    pub fn reader(&self) -> impl Fn() -> SystemTime + Send + Sync + use<> {
        let clock = self.clone();
        move || clock.now()
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::new()
    }
}
