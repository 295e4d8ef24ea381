//! Finding the primaries: from the URL, from Sentinels, or from a cluster's own map.
//!
//! The redis crate's Sentinel and Cluster clients open their own sockets, so they cannot use our
//! connector. Those clients also retry and follow redirections, where the replay store must refuse.

use std::ops::RangeInclusive;
use std::time::Duration;

use futures_util::future::join_all;
use redis::{InfoDict, RedisResult, Value, from_redis_value_ref};
use tokio::time::Instant;

use crate::address::Address;
use crate::connection::Link;
use crate::keys::SLOTS;

/// Discovery waits this long for the slowest node.
const TIMEOUT: Duration = Duration::from_secs(1);

/// The Sentinels' answer expires after this long. The lease covers two checks that each wait for a
/// dead Sentinel to time out, and the pause between them.
const SENTINEL_LEASE: Duration = Duration::from_secs(3);

/// Redis advises about this many nodes at most, and each costs two connections.
const MAX_PRIMARIES: usize = 1000;

/// Which primary serves which slots.
#[derive(Clone, Default)]
pub(crate) struct Map {
    pub(crate) primaries: Vec<Address>,
    /// Each range of slots, in order, has an index into `primaries`.
    ranges: Vec<(RangeInclusive<u16>, usize)>,
    /// After this time another primary may have taken over without this one knowing.
    pub(crate) expires: Option<Instant>,
}

impl Map {
    fn of_one(primary: Address) -> Self {
        Self { primaries: vec![primary], ranges: vec![(0..=SLOTS - 1, 0)], expires: None }
    }

    /// Gives an index into `primaries`.
    pub(crate) fn owner(&self, slot: u16) -> Option<usize> {
        let position = self.ranges.partition_point(|(slots, _)| *slots.end() < slot);
        let (slots, owner) = self.ranges.get(position)?;
        slots.contains(&slot).then_some(*owner)
    }
}

pub(crate) enum Topology {
    Single(Address),
    /// The host of `primary` is the name by which the Sentinels know it.
    Sentinel {
        sentinels: Vec<Link>,
        primary: Address,
    },
    /// The first `seeds` of the nodes came from the user, and the rest from the latest map.
    Cluster {
        nodes: Vec<Link>,
        seeds: usize,
    },
}

impl Topology {
    pub(crate) async fn discover(&mut self) -> Result<Map, String> {
        match self {
            Self::Single(address) => Ok(Map::of_one(address.clone())),
            Self::Sentinel { sentinels, primary } => ask_sentinels(sentinels, primary).await,
            Self::Cluster { nodes, seeds } => {
                let map = ask_cluster(nodes).await?;
                let mut known = nodes.split_off(*seeds);
                for address in &map.primaries {
                    if !nodes.iter().any(|node| node.address.socket == address.socket) {
                        nodes.push(take_link(&mut known, address));
                    }
                }
                Ok(map)
            }
        }
    }
}

/// Takes the link to `address` out of `links`, or makes one.
pub(crate) fn take_link(links: &mut Vec<Link>, address: &Address) -> Link {
    match links.iter().position(|link| link.address.socket == address.socket) {
        Some(index) => links.swap_remove(index),
        None => Link::new(address.clone()),
    }
}

/// A deposed primary takes writes until a Sentinel reaches it, and Sentinels that are cut off with
/// it go on naming it. Those Sentinels are a minority, so only a majority is believed.
async fn ask_sentinels(sentinels: &mut [Link], primary: &Address) -> Result<Map, String> {
    let (name, asked) = (primary.host().unwrap_or_default(), Instant::now());
    let mut question = redis::cmd("SENTINEL");
    let question = &*question.arg("GET-MASTER-ADDR-BY-NAME").arg(name);
    let answers: Vec<Result<(String, u16), String>> =
        join_all(sentinels.iter_mut().map(|sentinel| async move {
            let request = |mut redis| async move { question.query_async(&mut redis).await };
            let answer: Option<_> = sentinel.ask(TIMEOUT, request).await?;
            answer.ok_or_else(|| format!("{} knows no such name", sentinel.address))
        }))
        .await;
    let named = || answers.iter().flatten();
    match named().find(|answer| named().filter(|other| other == answer).count() > answers.len() / 2)
    {
        Some((host, port)) => {
            let expires = Some(asked + SENTINEL_LEASE);
            Ok(Map { expires, ..Map::of_one(primary.at(host, *port)) })
        }
        None => {
            let failure = answers.iter().find_map(|answer| answer.as_ref().err());
            let cause = failure.map_or("they differ", String::as_str);
            Err(format!("no majority of the Sentinels names one primary for \"{name}\": {cause}"))
        }
    }
}

/// Believes the working node with the highest epoch. A stale map costs early data but admits no
/// replay, because each node refuses the slots that it does not serve.
async fn ask_cluster(nodes: &mut [Link]) -> Result<Map, String> {
    let mut questions = redis::pipe();
    let questions = &*questions.cmd("CLUSTER").arg("INFO").cmd("CLUSTER").arg("SLOTS");
    let answers = join_all(nodes.iter_mut().map(|node| async move {
        let request = |mut redis| async move { questions.query_async(&mut redis).await };
        let (info, slots): (InfoDict, Vec<Vec<Value>>) = node.ask(TIMEOUT, request).await?;
        if info.get::<String>("cluster_state").as_deref() != Some("ok") {
            return Err(format!("{} says that the cluster is down", node.address));
        }
        let map = read_slots(&slots, &node.address).map_err(|error| node.describe(&error))?;
        Ok((info.get::<u64>("cluster_current_epoch"), map))
    }))
    .await;
    let failure = answers.iter().find_map(|answer| answer.as_ref().err().cloned());
    let newest = answers.into_iter().flatten().max_by_key(|(epoch, _)| *epoch);
    newest.map(|(_, map)| map).ok_or(failure.unwrap_or_default())
}

/// Reads the reply to `CLUSTER SLOTS` that came from `source`.
fn read_slots(reply: &[Vec<Value>], source: &Address) -> RedisResult<Map> {
    let malformed =
        || (redis::ErrorKind::Parse, "its map of slots is malformed or too large").into();
    let mut map = Map::default();
    for range in reply {
        let [first, last, Value::Array(primary), ..] = &range[..] else { return Err(malformed()) };
        let [host, port, ..] = &primary[..] else { return Err(malformed()) };
        // A node that does not know its own address leaves the host out.
        let address = match from_redis_value_ref::<Option<String>>(host)?.as_deref() {
            None | Some("") => {
                source.at(source.host().ok_or_else(malformed)?, from_redis_value_ref(port)?)
            }
            Some(host) => source.at(host, from_redis_value_ref(port)?),
        };
        let owner = match map.primaries.iter().position(|known| known.socket == address.socket) {
            Some(owner) => owner,
            None if map.primaries.len() == MAX_PRIMARIES => return Err(malformed()),
            None => {
                map.primaries.push(address);
                map.primaries.len() - 1
            }
        };
        map.ranges.push((from_redis_value_ref(first)?..=from_redis_value_ref(last)?, owner));
    }
    map.ranges.sort_by_key(|(slots, _)| *slots.end());
    Ok(map)
}
