//! A connection to one Redis or Sentinel.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, RedisError, RedisResult};
use tls13_core::BoxError;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::address::Address;

#[derive(Clone)]
pub(crate) struct Connection {
    redis: MultiplexedConnection,
    _driver: Arc<Driver>,
}

/// The task that does a connection's I/O. The task is aborted on drop, since it might wait on a
/// stalled Redis.
struct Driver(JoinHandle<()>);

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Connection {
    async fn open(address: &Address) -> RedisResult<Self> {
        let untimed =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let stream = address.dial().await?;
        let (redis, driver) =
            MultiplexedConnection::new_with_config(&address.login, stream, untimed).await?;
        Ok(Self { redis, _driver: Arc::new(Driver(tokio::spawn(driver))) })
    }

    pub(crate) fn redis(&self) -> MultiplexedConnection {
        self.redis.clone()
    }
}

/// An address, and the connection to it while there is one.
pub(crate) struct Link {
    pub(crate) address: Address,
    pub(crate) connection: Option<Connection>,
}

impl Link {
    pub(crate) fn new(address: Address) -> Self {
        Self { address, connection: None }
    }

    /// Connects if need be, and makes a request. Any failure drops the connection, with the
    /// requests that have piled up on it, and is described for the log.
    pub(crate) async fn ask<T, F: Future<Output = RedisResult<T>>>(
        &mut self,
        limit: Duration,
        request: impl FnOnce(MultiplexedConnection) -> F,
    ) -> Result<T, String> {
        let attempt = async {
            let connection = match self.connection.take() {
                Some(connection) => connection,
                None => Connection::open(&self.address).await?,
            };
            Ok((request(connection.redis()).await?, connection))
        };
        match timeout(limit, attempt).await {
            Ok(Ok((answer, connection))) => {
                self.connection = Some(connection);
                Ok(answer)
            }
            Ok(Err(error)) => Err(self.describe(&error)),
            Err(_) => Err(format!("{} did not answer within {limit:?}", self.address)),
        }
    }

    pub(crate) fn describe(&self, error: &RedisError) -> String {
        // Redis 6 wraps the code of an error in a script in a message of its own.
        let cause = match error.detail() {
            Some(detail) if error.code() == Some("OOM") || detail.contains("-OOM ") => {
                "it is full; raise maxmemory".into()
            }
            _ => error.to_string(),
        };
        format!("{}: {cause}", self.address)
    }
}

/// A primary as handshakes use it until the next check.
pub(crate) struct Primary {
    pub(crate) connection: Connection,
    /// The first error with which the primary has answered a handshake's request.
    pub(crate) refusal: OnceLock<RedisError>,
}

impl Primary {
    /// Makes a request for a handshake, and gives `None` if Redis answers with an error. Such an
    /// error would be the same for every handshake, so the next check logs it once.
    pub(crate) async fn ask<T>(
        &self,
        limit: Duration,
        request: impl Future<Output = RedisResult<T>>,
    ) -> Result<Option<T>, BoxError> {
        match timeout(limit, request).await {
            Ok(Ok(answer)) => Ok(Some(answer)),
            // A slot that moves is routine, and the next check finds its new owner.
            Ok(Err(error)) if error.is_cluster_error() => Ok(None),
            Ok(Err(error)) if error.code().is_some() => {
                self.refusal.get_or_init(|| error);
                Ok(None)
            }
            Ok(Err(error)) => Err(error.into()),
            Err(_) => Err(format!("Redis did not answer within {limit:?}").into()),
        }
    }
}

pub(crate) fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
