//! The names of our keys in Redis, which docs/reference/formats.md describes, and their slots in a cluster.

use std::ops::Range;

use base16ct::lower::encode_string;

/// A cluster's replay records are spread over this many shards. More would spread them more evenly,
/// but each server checks each shard twice a second. The number is part of the stored format.
const CLUSTER_SHARDS: u8 = 64;

/// Which version of the replay store's keys is in use.
#[derive(Clone, Copy)]
pub(crate) enum Layout {
    /// Version 1 has one shard, on one primary.
    Single,
    /// Version 2 gives the keys of each shard one hash tag, so that one script may use them all.
    Cluster,
}

pub(crate) struct Keys {
    pub(crate) namespace: String,
    pub(crate) layout: Layout,
}

impl Keys {
    pub(crate) fn shards(&self) -> Range<u8> {
        match self.layout {
            Layout::Single => 0..1,
            Layout::Cluster => 0..CLUSTER_SHARDS,
        }
    }

    pub(crate) fn shard_of(&self, hello: &[u8; 32]) -> u8 {
        hello[0] % self.shards().end
    }

    /// Names the key that holds `ID MILLISECONDS`: the Redis that has lost no record since that
    /// time.
    pub(crate) fn recording_since(&self, shard: u8) -> String {
        self.shard_prefix(shard) + "since"
    }

    /// Names the key that holds what the latest check found.
    pub(crate) fn last_check(&self, shard: u8) -> String {
        self.shard_prefix(shard) + "checked"
    }

    /// Names the key that exists once the ClientHello's early data has been accepted.
    pub(crate) fn replay(&self, hello: &[u8; 32]) -> String {
        format!("{}replay:{}", self.shard_prefix(self.shard_of(hello)), encode_string(hello))
    }

    /// Names the key of a sealed session. No command uses it with another key, so it needs no hash
    /// tag.
    pub(crate) fn session(&self, key: &[u8]) -> String {
        format!("{}:v1:session:{}", self.namespace, encode_string(key))
    }

    /// Names the key of a record or a lock of `tls13-acme`, which needs no hash tag.
    #[cfg(feature = "acme")]
    pub(crate) fn acme(&self, key: &str) -> String {
        format!("{}:v1:acme:{key}", self.namespace)
    }

    fn shard_prefix(&self, shard: u8) -> String {
        match self.layout {
            Layout::Single => format!("{}:v1:", self.namespace),
            Layout::Cluster => format!("{}:v2:{{{shard}}}:", self.namespace),
        }
    }
}

/// The number of hash slots in a cluster.
pub(crate) const SLOTS: u16 = 16384;

/// Gives a key's hash slot. If the key's first braces enclose anything, only that is hashed.
pub(crate) fn slot(key: &str) -> u16 {
    let hashed = match key.split_once('{').and_then(|(_, rest)| rest.split_once('}')) {
        Some((tag, _)) if !tag.is_empty() => tag,
        _ => key,
    };
    crc16::State::<crc16::XMODEM>::calculate(hashed.as_bytes()) % SLOTS
}
