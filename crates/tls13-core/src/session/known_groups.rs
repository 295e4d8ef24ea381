//! The groups that servers have asked for in a HelloRetryRequest.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::crypto::Group;
use crate::lock::lock;
use crate::pki::ServerName;

/// Few servers need a retry, so a list is quick enough. The oldest entry makes room.
const CAPACITY: usize = 256;

#[derive(Clone, PartialEq)]
pub(crate) enum KnownServer {
    Named(ServerName),
    /// A whole ECH configuration. Anyone can publish one with another's public name or key, and a
    /// handshake proves only one of the two.
    Behind(Vec<u8>),
}

/// It belongs to one client configuration, and saves a round trip on each later connection.
#[derive(Default)]
pub(crate) struct KnownGroups(Mutex<VecDeque<(KnownServer, Group)>>);

impl KnownGroups {
    pub(crate) fn get(&self, server: &KnownServer) -> Option<Group> {
        lock(&self.0).iter().find(|(name, _)| name == server).map(|&(_, group)| group)
    }

    /// `None` forgets the server.
    pub(crate) fn set(&self, server: &KnownServer, group: Option<Group>) {
        let mut known = lock(&self.0);
        known.retain(|(name, _)| name != server);
        let Some(group) = group else { return };
        if known.len() == CAPACITY {
            known.pop_front();
        }
        known.push_back((server.clone(), group));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_server_is_forgotten_first() {
        let known = KnownGroups::default();
        let name =
            |number| KnownServer::Named(ServerName::parse(&format!("host{number}.test")).unwrap());
        (0..=CAPACITY).for_each(|number| known.set(&name(number), Some(Group::Secp384r1)));
        let groups = [0, 1, CAPACITY].map(|number| known.get(&name(number)));
        assert_eq!(groups, [None, Some(Group::Secp384r1), Some(Group::Secp384r1)]);
    }
}
