//! The groups that servers have asked for in a HelloRetryRequest.

use std::num::NonZeroUsize;
use std::sync::Mutex;

use lru::LruCache;

use crate::crypto::Group;
use crate::lock::lock;

/// Few servers need a retry, so this many cover a busy client.
const CAPACITY: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// A server, as an observer of the connection knows it.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum KnownServer {
    Named(String),
    /// A whole ECH configuration. Anyone can publish one with another's public name or key, and a
    /// handshake proves only one of the two.
    Ech(Vec<u8>),
}

/// One client configuration's memory of groups, which saves a retry on later connections.
pub(crate) struct KnownGroups(Mutex<LruCache<KnownServer, Group>>);

impl Default for KnownGroups {
    fn default() -> Self {
        Self(Mutex::new(LruCache::sparse(CAPACITY)))
    }
}

impl KnownGroups {
    pub(crate) fn get(&self, server: &KnownServer) -> Option<Group> {
        lock(&self.0).get(server).copied()
    }

    /// A `group` of `None` forgets the server.
    pub(crate) fn set(&self, server: KnownServer, group: Option<Group>) {
        match group {
            Some(group) => lock(&self.0).put(server, group),
            None => lock(&self.0).pop(&server),
        };
    }
}
