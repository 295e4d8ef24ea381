//! The background task that keeps the connection up, so that no handshake waits for a reconnect.

use std::sync::Arc;
use std::time::Duration;

use redis::{AsyncConnectionConfig, Client, InfoDict, RedisResult};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::connection::{Connection, within};
use crate::replay;
use crate::settings::Settings;

const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// A connection that stalls for this long is dropped, with the requests that have piled up on it.
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) async fn start(
    client: Client,
    settings: Arc<Settings>,
) -> watch::Receiver<Option<Connection>> {
    let (publisher, connection) = watch::channel(None);
    let mut monitor = Monitor { client, settings, publisher, last_problem: None };
    monitor.check().await;
    tokio::spawn(async move {
        while timeout(CHECK_INTERVAL, monitor.publisher.closed()).await.is_err() {
            monitor.check().await;
        }
    });
    connection
}

struct Monitor {
    client: Client,
    settings: Arc<Settings>,
    publisher: watch::Sender<Option<Connection>>,
    last_problem: Option<String>,
}

impl Monitor {
    async fn check(&mut self) {
        let outcome = within(CHECK_TIMEOUT, self.refresh()).await;
        let problem = match &outcome {
            Ok(connection) if connection.may_evict => {
                Some("it may evict keys; set maxmemory-policy to noeviction".into())
            }
            Ok(_) => None,
            Err(error) => Some(error.to_string()),
        };
        if problem != self.last_problem {
            match &problem {
                Some(problem) => {
                    tracing::warn!(problem, "Redis is not usable, so early data is refused")
                }
                None => tracing::info!("Redis is usable again"),
            }
        }
        self.last_problem = problem;
        self.publisher.send_replace(outcome.ok());
    }

    async fn refresh(&self) -> RedisResult<Connection> {
        let current = self.publisher.borrow().clone();
        let mut redis = match current {
            Some(connection) => connection.redis,
            None => {
                let untimed = AsyncConnectionConfig::new()
                    .set_connection_timeout(None)
                    .set_response_timeout(None);
                self.client.get_multiplexed_async_connection_with_config(&untimed).await?
            }
        };
        let mut ask = redis::pipe();
        for section in ["server", "replication", "memory"] {
            ask.cmd("INFO").arg(section);
        }
        let (server, replication, memory): (InfoDict, InfoDict, InfoDict) =
            ask.query_async(&mut redis).await?;
        // A primary that was a replica for a while keeps its run ID, but not its replication ID.
        let ids = server.get::<String>("run_id").zip(replication.get::<String>("master_replid"));
        let (run, history) =
            ids.ok_or((redis::ErrorKind::Client, "INFO lacks the server's IDs"))?;
        let may_evict = memory.get::<u64>("maxmemory") != Some(0)
            && memory.get::<String>("maxmemory_policy").as_deref() != Some("noeviction");
        let mut connection = Connection { redis, id: format!("{run}-{history}").into(), may_evict };
        replay::note_recording(&mut connection, &self.settings).await?;
        Ok(connection)
    }
}
