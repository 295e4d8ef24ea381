//! A connection to Redis, with what the last check found out about it.

use std::sync::Arc;
use std::time::Duration;

use redis::RedisResult;
use redis::aio::MultiplexedConnection;
use tls13_core::BoxError;
use tokio::time::timeout;

#[derive(Clone)]
pub(crate) struct Connection {
    pub(crate) redis: MultiplexedConnection,
    /// The ID changes when Redis restarts or another takes over, either of which may lose records.
    pub(crate) id: Arc<str>,
    /// This is true if Redis may drop keys before they expire.
    pub(crate) may_evict: bool,
}

pub(crate) async fn within<T>(
    limit: Duration,
    request: impl Future<Output = RedisResult<T>>,
) -> Result<T, BoxError> {
    Ok(timeout(limit, request)
        .await
        .map_err(|_| format!("Redis did not answer within {limit:?}"))??)
}

pub(crate) fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
