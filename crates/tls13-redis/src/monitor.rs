//! The background task that keeps the connections up, so that no handshake waits for a reconnect.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::join_all;
use redis::RedisResult;
use redis::aio::MultiplexedConnection;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::connection::{Link, Primary};
use crate::keys::{Keys, slot};
use crate::replay::{Recording, check_shard};
use crate::routes::Routes;
use crate::settings::Settings;
use crate::topology::{Map, Topology, take_link};

const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// A connection that stalls for this long is dropped, with the requests that have piled up on it.
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

/// Starts the task, and waits a while for its first check. The task ends when the last receiver is
/// dropped.
pub(crate) async fn start(
    topology: Topology,
    settings: Arc<Settings>,
) -> watch::Receiver<Arc<Routes>> {
    let unchecked =
        Routes { problem: Some("Redis has not answered yet".into()), ..Routes::default() };
    let (publisher, mut routes) = watch::channel(Arc::new(unchecked));
    let mut monitor = Monitor {
        recordings: settings.keys.shards().map(|_| None).collect(),
        topology,
        settings,
        publisher,
        map: Map::default(),
        links: Vec::new(),
        logged_problem: None,
    };
    tokio::spawn(async move {
        monitor.check().await;
        while timeout(CHECK_INTERVAL, monitor.publisher.closed()).await.is_err() {
            monitor.check().await;
        }
    });
    let _ = timeout(CHECK_TIMEOUT, routes.changed()).await;
    routes
}

struct Monitor {
    topology: Topology,
    settings: Arc<Settings>,
    publisher: watch::Sender<Arc<Routes>>,
    /// The latest map stays in use while no newer one can be had.
    map: Map,
    /// There is one link for each primary in the map, in its order.
    links: Vec<Link>,
    /// What each shard last reported, so that changes can be logged.
    recordings: Vec<Option<Recording>>,
    logged_problem: Option<String>,
}

impl Monitor {
    async fn check(&mut self) {
        let refusal = self.refusal_since_last_check();
        let mut problem = self.update_map().await.err();

        let (keys, map) = (&self.settings.keys, &self.map);
        let owners: Vec<_> =
            keys.shards().map(|shard| map.owner(slot(&keys.recording_since(shard)))).collect();
        let outcomes = join_all(self.links.iter_mut().enumerate().map(|(index, link)| {
            let shards = keys.shards().filter(|&shard| owners[usize::from(shard)] == Some(index));
            let shards = shards.collect();
            link.ask(CHECK_TIMEOUT, move |redis| check_primary(redis, keys, shards))
        }))
        .await;

        let mut recordings: Vec<_> = keys.shards().map(|_| None).collect();
        for (link, outcome) in self.links.iter().zip(outcomes) {
            let shards = outcome.unwrap_or_else(|failure| {
                problem.get_or_insert(failure);
                Vec::new()
            });
            for (shard, outcome) in shards {
                match outcome {
                    Ok(recording) => recordings[usize::from(shard)] = Some(recording),
                    Err(error) => _ = problem.get_or_insert_with(|| link.describe(&error)),
                }
            }
        }

        let primaries = self.links.iter().map(|link| {
            Some(Primary { connection: link.connection.clone()?, refusal: OnceLock::new() })
        });
        let routes = Routes {
            map: self.map.clone(),
            primaries: primaries.collect(),
            is_recording: recordings.iter().map(Option::is_some).collect(),
            problem: problem.or(refusal),
        };
        self.log_problem(&routes.problem);
        self.log_changes(recordings);
        self.publisher.send_replace(Arc::new(routes));
    }

    fn refusal_since_last_check(&self) -> Option<String> {
        let routes = self.publisher.borrow();
        let mut primaries = self.links.iter().zip(&routes.primaries);
        primaries.find_map(|(link, primary)| Some(link.describe(primary.as_ref()?.refusal.get()?)))
    }

    async fn update_map(&mut self) -> Result<(), String> {
        self.map = self.topology.discover().await?;
        let mut known = std::mem::take(&mut self.links);
        self.links =
            self.map.primaries.iter().map(|address| take_link(&mut known, address)).collect();
        Ok(())
    }

    fn log_problem(&mut self, problem: &Option<String>) {
        if *problem == self.logged_problem {
            return;
        }
        match problem {
            Some(problem) => {
                tracing::warn!(problem, "Redis is not usable, so early data is refused")
            }
            None => tracing::info!("Redis is usable again"),
        }
        self.logged_problem.clone_from(problem);
    }

    fn log_changes(&mut self, recordings: Vec<Option<Recording>>) {
        let (mut emptied, mut renamed) = (0, 0);
        for (known, new) in self.recordings.iter_mut().zip(recordings) {
            let Some(new) = new else { continue };
            match known {
                Some(old) if old.since != new.since => emptied += 1,
                Some(old) if old.id != new.id => renamed += 1,
                _ => {}
            }
            *known = Some(new);
        }
        if emptied > 0 {
            tracing::warn!(
                shards = emptied,
                "Redis may have lost records, so early data is refused for a while"
            );
        }
        if renamed > 0 {
            tracing::info!(
                shards = renamed,
                "Redis's replication ID changed with its backlog, which lost nothing"
            );
        }
    }
}

/// Fails only if the connection does. Sessions can use a Redis whose shards fail their checks.
async fn check_primary(
    mut redis: MultiplexedConnection,
    keys: &Keys,
    shards: Vec<u8>,
) -> RedisResult<Vec<(u8, RedisResult<Recording>)>> {
    if shards.is_empty() {
        redis::cmd("PING").exec_async(&mut redis).await?;
    }
    let outcomes =
        join_all(shards.iter().map(|&shard| check_shard(redis.clone(), keys, shard))).await;
    let outcomes = shards.into_iter().zip(outcomes).map(|(shard, outcome)| match outcome {
        Err(error) if needs_new_connection(&error) => Err(error),
        outcome => Ok((shard, outcome)),
    });
    outcomes.collect()
}

/// After a failover behind a host name or a proxy, only a new connection leaves the old primary.
fn needs_new_connection(error: &redis::RedisError) -> bool {
    matches!(error.code(), None | Some("READONLY" | "NOAUTH"))
}
