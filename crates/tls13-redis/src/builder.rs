//! The store's options.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use crate::keys::Keys;
use crate::monitor;
use crate::settings::Settings;
use crate::store::RedisStore;

/// Builds a [`RedisStore`].
#[must_use]
pub struct RedisStoreBuilder {
    url: String,
    settings: Settings,
}

impl RedisStore {
    /// Starts to build a store. `url` is like `redis://[[user]:password@]host[:port][/db]`,
    /// or `redis+unix:///path`.
    pub fn builder(url: impl Into<String>) -> RedisStoreBuilder {
        RedisStoreBuilder::new(url.into())
    }
}

impl RedisStoreBuilder {
    fn new(url: String) -> Self {
        let settings = Settings {
            keys: Keys::new("tls13"),
            timeout: Duration::from_millis(100),
            max_clock_skew: Duration::from_secs(1),
        };
        Self { url, settings }
    }

    /// Sets the prefix of every key. Servers that share ticket keys must share it. The default is
    /// `tls13`.
    pub fn namespace(mut self, namespace: &str) -> Self {
        self.settings.keys = Keys::new(namespace);
        self
    }

    /// Sets how long a handshake waits for each answer from Redis. The default is 100 ms.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// Sets how far a server's clock may be from Redis's before it may be refused early data. Give
    /// every server the same. The default is 1 s.
    pub fn max_clock_skew(mut self, skew: Duration) -> Self {
        self.settings.max_clock_skew = skew;
        self
    }

    /// Makes the first attempt to connect, for up to 2 s, and gives the store whether or not that
    /// worked: a server should start without Redis. It goes on trying in the background.
    ///
    /// # Errors
    /// It fails if the URL is not valid.
    pub async fn connect(self) -> io::Result<RedisStore> {
        let client = redis::Client::open(self.url).map_err(|error| {
            io::Error::new(
                io::ErrorKind::InvalidInput,
                format!("the Redis URL cannot be used: {error}"),
            )
        })?;
        let settings = Arc::new(self.settings);
        Ok(RedisStore { connection: monitor::start(client, Arc::clone(&settings)).await, settings })
    }
}

/// The output leaves out the URL, which may hold a password.
impl fmt::Debug for RedisStoreBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStoreBuilder").finish_non_exhaustive()
    }
}
