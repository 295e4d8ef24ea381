//! When we send a KeyUpdate, and of which kind (section 4.6.3).

#[cfg(test)]
mod tests;

use std::time::Duration;

use crate::time::Timestamp;

/// Which keys a KeyUpdate replaces (section 4.6.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyUpdate {
    /// The key that we send with.
    Ours,
    /// Ours, and the peer is asked to replace its own.
    Both,
}

/// Why a KeyUpdate is sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Update {
    /// The peer asked for the update.
    Reply,
    /// We replace our own key.
    Unrequested,
    /// We replace our key, and ask the peer to replace its own.
    Request,
}

impl Update {
    /// How many KeyUpdates an honest peer may send because of this one. A request gets a reply.
    /// Any update also frees the peer to ask again (RFC 9846), but our reply earns it nothing, or
    /// a peer could keep requests and replies going for ever.
    pub(super) fn invites(self) -> usize {
        match self {
            Self::Reply => 0,
            Self::Unrequested => 1,
            Self::Request => 2,
        }
    }
}

/// What will follow the messages that are being sealed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FollowedBy {
    Data,
    CloseNotify,
    Nothing,
}

/// What has come from the peer so far.
#[derive(Clone, Copy)]
pub(super) struct PeerProgress {
    pub(super) bytes: u64,
    pub(super) key_updates: u64,
}

/// Decides on updates. A peer refuses a run of them with no data between, so a key that has
/// protected no data is not replaced again for our own sake.
pub(super) struct KeyUpdatePolicy {
    owes_reply: bool,
    /// What the application asked for and has yet to get.
    wanted: Option<KeyUpdate>,
    /// Where the peer stood when we sent our latest request.
    asked_at: Option<PeerProgress>,
    is_first_key: bool,
    bytes_under_key: u64,
    key_made: Timestamp,
}

impl KeyUpdatePolicy {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            owes_reply: false,
            wanted: None,
            asked_at: None,
            is_first_key: true,
            bytes_under_key: 0,
            key_made: now,
        }
    }

    pub(super) fn peer_asked(&mut self) {
        self.owes_reply = true;
    }

    pub(super) fn application_asked(&mut self, which: KeyUpdate) {
        if self.wanted != Some(KeyUpdate::Both) {
            self.wanted = Some(which);
        }
    }

    /// Whether an update waits for our next data.
    pub(super) fn is_waiting(&self) -> bool {
        self.wanted.is_some()
    }

    /// Whether our latest request is unanswered, when the peer has sent `key_updates` in all.
    pub(super) fn awaits_reply(&self, key_updates: u64) -> bool {
        self.asked_at.is_some_and(|then| key_updates == then.key_updates)
    }

    /// Takes the next update that was asked for and may be sent now.
    pub(super) fn take_due(&mut self, followed: FollowedBy, peer: PeerProgress) -> Option<Update> {
        // RFC 9846: only one request may be outstanding.
        let may_ask = self.wanted == Some(KeyUpdate::Both) && !self.awaits_reply(peer.key_updates);
        if std::mem::take(&mut self.owes_reply) {
            // A reply replaces our key too, but it never asks.
            if !may_ask {
                self.wanted = None;
            }
            return Some(Update::Reply);
        }
        self.wanted?;
        let ours_is_used =
            followed == FollowedBy::Data || self.is_first_key || self.bytes_under_key > 0;
        let theirs_is_used = self.asked_at.is_none_or(|then| peer.bytes > then.bytes);
        let update = if may_ask && (ours_is_used || theirs_is_used) {
            self.asked_at = Some(peer);
            Update::Request
        } else if ours_is_used {
            Update::Unrequested
        } else {
            return None;
        };
        self.wanted = None;
        Some(update)
    }

    pub(super) fn has_protected(&self, bytes: u64) -> bool {
        self.bytes_under_key >= bytes
    }

    pub(super) fn is_as_old_as(&self, age: Duration, now: Timestamp) -> bool {
        now.distance(self.key_made) >= age
    }

    pub(super) fn data_sealed(&mut self, len: usize) {
        self.bytes_under_key += len as u64;
    }

    pub(super) fn key_replaced(&mut self, now: Timestamp) {
        (self.is_first_key, self.bytes_under_key, self.key_made) = (false, 0, now);
    }
}
