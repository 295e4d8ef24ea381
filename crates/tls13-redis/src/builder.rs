//! The store's options.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tokio_tls13::TlsConnector;

use crate::address::{Address, Tls, invalid_url, strip_tls_scheme};
use crate::connection::Link;
use crate::keys::{Keys, Layout};
use crate::monitor;
use crate::settings::Settings;
use crate::store::RedisStore;
use crate::topology::Topology;

/// Builds a [`RedisStore`].
#[must_use]
pub struct RedisStoreBuilder {
    urls: Urls,
    /// The wrapper keeps the builder `UnwindSafe`. The connector is only ever replaced whole.
    connector: AssertUnwindSafe<Option<TlsConnector>>,
    server_name: Option<String>,
    settings: Settings,
}

enum Urls {
    Single(String),
    Sentinel { sentinels: Vec<String>, primary: String },
    Cluster(Vec<String>),
}

impl RedisStore {
    /// Starts to build a store on one Redis. `url` is like
    /// `redis://[[user]:password@]host[:port][/db]`, the same with `rediss://` for TLS, or
    /// `redis+unix:///path`.
    pub fn builder(url: impl Into<String>) -> RedisStoreBuilder {
        RedisStoreBuilder::new(Urls::Single(url.into()), Layout::Single)
    }

    /// Starts to build a store on the primary that a majority of `sentinels` name. Give the URL of
    /// every Sentinel, since a few may be cut off together with a deposed primary.
    ///
    /// `primary` is a URL whose host is the name that the Sentinels monitor, such as
    /// `rediss://user:password@mymaster/0`. The URL's scheme, login and database are the primary's.
    pub fn sentinel(
        sentinels: impl IntoIterator<Item = impl Into<String>>,
        primary: impl Into<String>,
    ) -> RedisStoreBuilder {
        let sentinels = sentinels.into_iter().map(Into::into).collect();
        RedisStoreBuilder::new(
            Urls::Sentinel { sentinels, primary: primary.into() },
            Layout::Single,
        )
    }

    /// Starts to build a store on a Redis Cluster, from the URLs of some of its nodes. The other
    /// nodes are reached with the same scheme and login, so give each URL the same.
    pub fn cluster(nodes: impl IntoIterator<Item = impl Into<String>>) -> RedisStoreBuilder {
        let nodes = nodes.into_iter().map(Into::into).collect();
        RedisStoreBuilder::new(Urls::Cluster(nodes), Layout::Cluster)
    }
}

impl RedisStoreBuilder {
    fn new(urls: Urls, layout: Layout) -> Self {
        let settings = Settings {
            keys: Keys { namespace: "tls13".into(), layout },
            timeout: Duration::from_millis(100),
            max_clock_skew: Duration::from_secs(1),
        };
        Self { urls, connector: AssertUnwindSafe(None), server_name: None, settings }
    }

    /// Sets the prefix of every key. Servers that share ticket keys must share it. The default is
    /// `tls13`.
    pub fn namespace(mut self, namespace: &str) -> Self {
        self.settings.keys.namespace = namespace.to_owned();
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

    /// Sets the connector for `rediss://` URLs, which can have a private CA and a client
    /// certificate. The default trusts the system's roots.
    pub fn tls(mut self, connector: TlsConnector) -> Self {
        *self.connector = Some(connector);
        self
    }

    /// Sets the name that every node's certificate must have. The default is the host that is
    /// dialled, which Sentinels and clusters usually give as an IP address.
    pub fn tls_server_name(mut self, name: impl Into<String>) -> Self {
        self.server_name = Some(name.into());
        self
    }

    /// Makes the first attempt to connect, for up to 2 s, and gives the store whether or not that
    /// worked: a server should start without Redis. The store goes on trying in the background, and
    /// [`RedisStore::problem`] tells what is wrong.
    ///
    /// # Errors If a URL is not valid, if a URL has no TLS although the options or another node's
    /// URL ask for it, or if the system's roots are needed and cannot be read.
    pub async fn connect(self) -> io::Result<RedisStore> {
        let topology = self.topology()?;
        let settings = Arc::new(self.settings);
        Ok(RedisStore { routes: monitor::start(topology, Arc::clone(&settings)).await, settings })
    }

    fn topology(&self) -> io::Result<Topology> {
        let data_urls = match &self.urls {
            Urls::Single(url) | Urls::Sentinel { primary: url, .. } => std::slice::from_ref(url),
            Urls::Cluster(urls) => urls,
        };
        // A cluster's other nodes are dialled like whichever URL gave the map.
        let has_tls = |url: &String| strip_tls_scheme(url).is_some();
        let has_options = self.connector.is_some() || self.server_name.is_some();
        if (has_options || data_urls.iter().any(has_tls)) && !data_urls.iter().all(has_tls) {
            return Err(invalid_url("TLS is asked for, so it must start with rediss://"));
        }
        match &self.urls {
            Urls::Single(url) => Ok(Topology::Single(self.address(url)?)),
            Urls::Sentinel { sentinels, primary } => {
                let primary = self.address(primary)?;
                if primary.host().is_none() {
                    return Err(invalid_url(
                        "its host must be the name that the Sentinels monitor",
                    ));
                }
                Ok(Topology::Sentinel { sentinels: self.links(sentinels)?, primary })
            }
            Urls::Cluster(urls) => {
                let nodes = self.links(urls)?;
                Ok(Topology::Cluster { seeds: nodes.len(), nodes })
            }
        }
    }

    fn links(&self, urls: &[String]) -> io::Result<Vec<Link>> {
        let mut links = Vec::<Link>::new();
        for url in urls {
            let address = self.address(url)?;
            // A Sentinel that is listed twice must not vote twice.
            if !links.iter().any(|link| link.address.socket == address.socket) {
                links.push(Link::new(address));
            }
        }
        if links.is_empty() { Err(invalid_url("the list of URLs is empty")) } else { Ok(links) }
    }

    fn address(&self, url: &str) -> io::Result<Address> {
        Address::parse(url, || {
            let connector = match &*self.connector {
                Some(connector) => connector.clone(),
                None => TlsConnector::builder().build()?,
            };
            Ok(Tls { connector, server_name: self.server_name.clone() })
        })
    }
}

/// The output leaves out the URL, which may hold a password.
impl fmt::Debug for RedisStoreBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStoreBuilder").finish_non_exhaustive()
    }
}
