//! The options that the stores and the background task share.

use std::time::Duration;

use crate::keys::Keys;

pub(crate) struct Settings {
    pub(crate) keys: Keys,
    pub(crate) timeout: Duration,
    pub(crate) max_clock_skew: Duration,
}
