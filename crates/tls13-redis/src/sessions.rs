//! The store of single-use sessions. They arrive sealed under the servers' ticket keys.

use std::time::Duration;

use tls13_core::{BoxError, SessionStore};

use crate::connection::{millis, within};
use crate::store::RedisStore;

/// While Redis is away, which has been logged once, each call succeeds and does nothing.
impl SessionStore for RedisStore {
    async fn put(&self, key: &[u8], value: &[u8], lifetime: Duration) -> Result<(), BoxError> {
        let Some(mut connection) = self.connection() else { return Ok(()) };
        let mut set = redis::cmd("SET");
        set.arg(self.settings.keys.session(key)).arg(value).arg("PX").arg(millis(lifetime).max(1));
        within(self.settings.timeout, set.exec_async(&mut connection.redis)).await
    }

    async fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>, BoxError> {
        let Some(mut connection) = self.connection() else { return Ok(None) };
        let mut take = redis::cmd("GETDEL");
        take.arg(self.settings.keys.session(key));
        within(self.settings.timeout, take.query_async(&mut connection.redis)).await
    }
}
