//! The store of single-use sessions. Sessions arrive sealed under the servers' ticket keys.

use std::time::Duration;

use redis::{Cmd, FromRedisValue};
use tls13_core::{BoxError, SessionStore};

use crate::connection::millis;
use crate::store::RedisStore;

/// While Redis is away or full, which is logged once, each call succeeds and does nothing.
impl SessionStore for RedisStore {
    async fn put(&self, key: &[u8], value: &[u8], lifetime: Duration) -> Result<(), BoxError> {
        let key = self.settings.keys.session(key);
        let mut set = redis::cmd("SET");
        set.arg(&key).arg(value).arg("PX").arg(millis(lifetime).max(1));
        self.send::<()>(&key, &set).await.map(drop)
    }

    async fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>, BoxError> {
        let key = self.settings.keys.session(key);
        Ok(self.send(&key, redis::cmd("GETDEL").arg(&key)).await?.flatten())
    }
}

impl RedisStore {
    async fn send<T: FromRedisValue>(
        &self,
        key: &str,
        command: &Cmd,
    ) -> Result<Option<T>, BoxError> {
        let routes = self.routes();
        let Some(primary) = routes.primary_for(key) else { return Ok(None) };
        let mut redis = primary.connection.redis();
        primary.ask(self.settings.timeout, command.query_async(&mut redis)).await
    }
}
