//! The store for `tls13-acme`, whose records hold private keys in the clear.

use std::time::Duration;

use redis::{Cmd, FromRedisValue};
use tls13_acme::Store;
use tls13_core::BoxError;

use crate::connection::millis;
use crate::store::RedisStore;

const LOCK: &str = "
    local owner = redis.call('GET', KEYS[1])
    if owner and owner ~= ARGV[1] then return 0 end
    redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
    return 1";

const UNLOCK: &str = "
    if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end";

/// While Redis is away, each call fails. The builder's `timeout` is for handshakes and does not
/// apply. Turn on Redis's persistence, or a restart loses the account and every certificate.
impl Store for RedisStore {
    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, BoxError> {
        let key = self.settings.keys.acme(key);
        self.query(&key, redis::cmd("GET").arg(&key)).await
    }

    async fn put(&self, key: &str, value: &[u8]) -> Result<(), BoxError> {
        let key = self.settings.keys.acme(key);
        self.query(&key, redis::cmd("SET").arg(&key).arg(value)).await
    }

    async fn delete(&self, key: &str) -> Result<(), BoxError> {
        let key = self.settings.keys.acme(key);
        self.query(&key, redis::cmd("DEL").arg(&key)).await
    }

    async fn lock(&self, key: &str, owner: &str, lifetime: Duration) -> Result<bool, BoxError> {
        let key = self.settings.keys.acme(key);
        self.query(&key, script(LOCK, &key).arg(owner).arg(millis(lifetime).max(1))).await
    }

    async fn unlock(&self, key: &str, owner: &str) -> Result<(), BoxError> {
        let key = self.settings.keys.acme(key);
        self.query(&key, script(UNLOCK, &key).arg(owner)).await
    }
}

impl RedisStore {
    async fn query<T: FromRedisValue>(&self, key: &str, command: &Cmd) -> Result<T, BoxError> {
        let routes = self.routes();
        let Some(primary) = routes.primary_for(key) else {
            return Err(routes.problem.as_deref().unwrap_or("Redis is not connected").into());
        };
        Ok(command.query_async(&mut primary.connection.redis()).await?)
    }
}

fn script(source: &str, key: &str) -> Cmd {
    let mut command = redis::cmd("EVAL");
    command.arg(source).arg(1).arg(key);
    command
}
