//! The replay store.
//!
//! Each ClientHello can be accepted only within a span of time that depends on nothing but the
//! hello. The script holds the hello to that span by Redis's own clock, and keeps its record to the
//! span's end. So a server's wrong clock can cost it early data, but cannot admit a replay.
//!
//! The script also decides whether records may have been lost, in the same atomic step. So nothing
//! that a server remembers about Redis can be out of date.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use redis::aio::MultiplexedConnection;
use redis::{RedisResult, Script, ScriptInvocation};
use tls13_core::{BoxError, ReplayCheck, ReplayStore};

use crate::connection::millis;
use crate::keys::{Keys, Layout};
use crate::settings::Settings;
use crate::store::RedisStore;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("replay.lua")));

/// Two primaries may overlap by the freshness window. An external key has no window, so the default
/// window applies.
const EXTERNAL_KEY_OVERLAP: Duration = Duration::from_secs(10);

/// A cluster's shard that no server has checked for this long counts as emptied. A check that waits
/// for a dead node to time out takes a third as long.
const MAX_UNCHECKED: Duration = Duration::from_secs(10);

impl ReplayStore for RedisStore {
    async fn first_use(&self, check: &ReplayCheck) -> Result<bool, BoxError> {
        let Settings { keys, timeout, max_clock_skew } = &*self.settings;
        let (routes, shard, record) =
            (self.routes(), keys.shard_of(check.key()), keys.replay(check.key()));
        let primary = match routes.primary_for(&record) {
            Some(primary) if routes.takes_early_data(shard) => primary,
            _ => return Ok(false),
        };
        let skew = millis(*max_clock_skew);
        let mut call = invocation(keys, shard);
        call.key(record)
            .arg(unix_millis(check.earliest_use()).saturating_sub(skew))
            .arg(check.expires().map_or(0, |expires| unix_millis(expires).saturating_add(skew)))
            .arg(check.window().map_or(0, millis))
            .arg(millis(check.window().unwrap_or(EXTERNAL_KEY_OVERLAP)));
        let is_new =
            primary.ask(*timeout, call.invoke_async(&mut primary.connection.redis())).await?;
        // The Sentinels' answer must not have expired before Redis ran the script.
        Ok(is_new == Some(true) && routes.takes_early_data(shard))
    }
}

/// Redis's ID, and the Unix time in milliseconds since which it has lost none of a shard's records.
pub(crate) struct Recording {
    pub(crate) id: String,
    pub(crate) since: u64,
}

/// Checks that a shard can keep records. An emptied shard refuses early data for a while, and this
/// call starts that wait now, not at the first early data.
pub(crate) async fn check_shard(
    mut redis: MultiplexedConnection,
    keys: &Keys,
    shard: u8,
) -> RedisResult<Recording> {
    let (id, since) = invocation(keys, shard).invoke_async(&mut redis).await?;
    Ok(Recording { id, since })
}

fn invocation(keys: &Keys, shard: u8) -> ScriptInvocation<'static> {
    let mut call = SCRIPT.key(keys.recording_since(shard));
    call.key(keys.last_check(shard)).arg(match keys.layout {
        Layout::Single => 0,
        Layout::Cluster => millis(MAX_UNCHECKED),
    });
    call
}

fn unix_millis(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, millis)
}
