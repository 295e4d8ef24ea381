//! What the latest check found, as handshakes use it.

use tokio::time::Instant;

use crate::connection::Primary;
use crate::keys::slot;
use crate::topology::Map;

#[derive(Default)]
pub(crate) struct Routes {
    pub(crate) map: Map,
    /// The primaries are in the map's order, with `None` for each that did not answer.
    pub(crate) primaries: Vec<Option<Primary>>,
    /// Whether each shard passed the check.
    pub(crate) is_recording: Vec<bool>,
    pub(crate) problem: Option<String>,
}

impl Routes {
    pub(crate) fn primary_for(&self, key: &str) -> Option<&Primary> {
        self.primaries.get(self.map.owner(slot(key))?)?.as_ref()
    }

    pub(crate) fn takes_early_data(&self, shard: u8) -> bool {
        self.is_recording.get(usize::from(shard)) == Some(&true)
            && self.map.expires.is_none_or(|expires| Instant::now() < expires)
    }
}
