//! The replay store.
//!
//! Each ClientHello can be accepted only within a span of time that depends on nothing but the
//! hello. The script holds it to that span by Redis's own clock, and keeps its record to the span's
//! end. So a server's wrong clock can cost it early data, but cannot admit a replay.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use redis::{RedisResult, Script};
use tls13_core::{BoxError, ReplayCheck, ReplayStore};

use crate::RedisStore;
use crate::builder::Settings;
use crate::connection::{Connection, within};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("replay.lua")));

impl ReplayStore for RedisStore {
    async fn first_use(&self, check: &ReplayCheck) -> Result<bool, BoxError> {
        let Some(mut connection) = self.connection().filter(|connection| !connection.may_evict)
        else {
            return Ok(false);
        };
        let Settings { keys, timeout, max_clock_skew } = &*self.settings;
        let skew = millis(*max_clock_skew);
        let mut call = SCRIPT.key(keys.recording_since());
        call.key(keys.replay(check.key()))
            .arg(&*connection.id)
            .arg(unix_millis(check.earliest_use()).saturating_sub(skew))
            .arg(check.expires().map_or(0, |expires| unix_millis(expires).saturating_add(skew)))
            .arg(check.window().map_or(0, millis));
        within(*timeout, call.invoke_async(&mut connection.redis)).await
    }
}

/// Starts the wait of an emptied store now, not at the first early data. A store that may be
/// losing records starts it again each time.
pub(crate) async fn note_recording(
    connection: &mut Connection,
    settings: &Settings,
) -> RedisResult<()> {
    let key = settings.keys.recording_since();
    if connection.may_evict {
        return redis::cmd("DEL").arg(key).exec_async(&mut connection.redis).await;
    }
    SCRIPT.key(key).arg(&*connection.id).invoke_async(&mut connection.redis).await
}

pub(crate) fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

fn unix_millis(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, millis)
}
