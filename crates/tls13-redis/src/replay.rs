//! The replay store.
//!
//! Each ClientHello can be accepted only within a span of time that depends on nothing but the
//! hello. The script holds it to that span by Redis's own clock, and keeps its record to the span's
//! end. So a server's wrong clock can cost it early data, but cannot admit a replay.

use std::sync::LazyLock;
use std::time::SystemTime;

use redis::{RedisResult, Script};
use tls13_core::{BoxError, ReplayCheck, ReplayStore};

use crate::connection::{Connection, millis, within};
use crate::settings::Settings;
use crate::store::RedisStore;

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

/// An emptied store refuses early data for one window. This call starts that wait now, not at the
/// first early data. For a store that may be losing records, each call starts it again.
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

fn unix_millis(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, millis)
}
