//! A start for clocks that a test moves by hand.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The present, cut to a whole millisecond, so that tickets' ages come out exact.
pub fn now_in_whole_millis() -> SystemTime {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).expect("a time after 1970");
    UNIX_EPOCH + Duration::from_millis(now.as_millis() as u64)
}
