//! A client's tickets, and the form in which they are saved (docs/formats.md).

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Arc, Mutex};

use zeroize::Zeroizing;

use super::{Binding, Session};
use crate::crypto::{constant_time_eq, sha256};
use crate::limits::MAX_TICKET_LEN;
use crate::lock::lock;
use crate::pki::{LoadError, LoadErrorKind};
use crate::time::Timestamp;
use crate::wire::{Parsed, Reader, Writer};

const MAGIC: &[u8] = b"tls13sc";
const VERSION: u8 = 1;

/// So that one server cannot push out the others' tickets.
const MAX_TICKETS_PER_SERVER: usize = 8;

pub(crate) struct HeldTicket {
    pub(crate) ticket: Box<[u8]>,
    pub(crate) session: Session,
}

/// A client's unused session tickets. Clones share them.
///
/// Each ticket is used once, and only by a connector with the trust settings and identities that
/// earned it. When the cache is full the oldest goes. It keeps up to eight for each server.
#[derive(Clone)]
pub struct SessionCache(Arc<Mutex<Tickets>>);

struct Tickets {
    capacity: usize,
    arrivals: u64,
    /// Boxed, so that moving within the map leaves no copy of a key.
    by_arrival: BTreeMap<u64, (Binding, Box<HeldTicket>)>,
    by_server: BTreeSet<(Binding, u64)>,
}

impl SessionCache {
    /// Holds up to `capacity` tickets.
    pub fn new(capacity: usize) -> Self {
        let (by_arrival, by_server) = Default::default();
        Self(Arc::new(Mutex::new(Tickets { capacity, arrivals: 0, by_arrival, by_server })))
    }

    /// How many tickets are held, expired ones included.
    pub fn len(&self) -> usize {
        lock(&self.0).by_arrival.len()
    }

    /// Whether no ticket is held.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Moves every ticket out of the cache, into versioned bytes for [`restore`](Self::restore).
    ///
    /// The bytes are as secret as a private key. Restore them once: observers can link connections
    /// that use the same ticket.
    pub fn save(&self) -> Zeroizing<Vec<u8>> {
        let tickets = {
            let mut tickets = lock(&self.0);
            tickets.by_server.clear();
            std::mem::take(&mut tickets.by_arrival)
        };
        let lengths = tickets
            .values()
            .map(|(_, held)| 40 + held.ticket.len() + held.session.max_encoded_len());
        let mut bytes = Zeroizing::new(Vec::with_capacity(64 + lengths.sum::<usize>()));
        bytes.extend_from_slice(MAGIC);
        bytes.push(VERSION);
        for (binding, held) in tickets.values() {
            let start = bytes.len();
            let written = Writer::append(&mut bytes, |w| {
                w.bytes(binding);
                w.vec16(&held.ticket);
                w.nest24(|w| held.session.write(w));
            });
            if written.is_err() {
                bytes.truncate(start);
            }
        }
        let checksum = sha256([&bytes[..]]);
        bytes.extend_from_slice(&checksum);
        bytes
    }

    /// Adds the tickets that [`save`](Self::save) gave. Those that are held already, or need an
    /// algorithm which this build lacks, are left out.
    ///
    /// # Errors
    /// If the bytes are damaged, or from a later version. Nothing is added then.
    pub fn restore(&self, saved: &[u8]) -> Result<(), LoadError> {
        let damaged = || LoadError::new(LoadErrorKind::Malformed, "the saved sessions are damaged");
        let (&version, _) =
            saved.strip_prefix(MAGIC).and_then(<[u8]>::split_first).ok_or_else(damaged)?;
        if version != VERSION {
            let detail = format!("the saved sessions are of version {version}, not {VERSION}");
            return Err(LoadError::new(LoadErrorKind::Unsupported, detail));
        }
        let (body, checksum) = saved.split_last_chunk::<32>().ok_or_else(damaged)?;
        let intact = constant_time_eq(&sha256([body]), checksum);
        let entries = body.get(MAGIC.len() + 1..).filter(|_| intact).ok_or_else(damaged)?;
        Reader::count(entries, saved_entry).map_err(|_| damaged())?;
        for (binding, ticket, session) in Reader::items(entries, saved_entry) {
            let is_held = lock(&self.0).holds(binding, ticket);
            if !is_held && let Ok(session) = Session::parse(session) {
                self.insert(binding, ticket, session);
            }
        }
        Ok(())
    }

    pub(crate) fn insert(&self, binding: Binding, ticket: &[u8], session: Session) {
        if ticket.len() > MAX_TICKET_LEN {
            return;
        }
        let held = Box::new(HeldTicket { ticket: ticket.into(), session });
        let mut tickets = lock(&self.0);
        tickets.arrivals += 1;
        let arrival = tickets.arrivals;
        tickets.by_arrival.insert(arrival, (binding, held));
        tickets.by_server.insert((binding, arrival));
        let surplus = tickets.newest_first(binding).nth(MAX_TICKETS_PER_SERVER);
        let overflow = tickets
            .by_arrival
            .keys()
            .next()
            .filter(|_| tickets.by_arrival.len() > tickets.capacity);
        if let Some(oldest) = surplus.or(overflow.copied()) {
            tickets.remove(oldest);
        }
    }

    /// The newest ticket that is still valid.
    pub(crate) fn take(&self, binding: Binding, now: Timestamp) -> Option<Box<HeldTicket>> {
        let mut tickets = lock(&self.0);
        loop {
            let newest = tickets.newest_first(binding).next()?;
            let held = tickets.remove(newest)?;
            if now < held.session.expires {
                return Some(held);
            }
        }
    }
}

fn saved_entry<'a>(r: &mut Reader<'a>) -> Parsed<(Binding, &'a [u8], &'a [u8])> {
    Ok((r.array()?, r.filled16()?, r.filled24()?))
}

impl Tickets {
    fn newest_first(&self, binding: Binding) -> impl Iterator<Item = u64> {
        self.by_server.range((binding, 0)..=(binding, u64::MAX)).rev().map(|&(_, arrival)| arrival)
    }

    fn holds(&self, binding: Binding, ticket: &[u8]) -> bool {
        let held = self.newest_first(binding).filter_map(|arrival| self.by_arrival.get(&arrival));
        held.map(|(_, held)| &*held.ticket).any(|held| held == ticket)
    }

    fn remove(&mut self, arrival: u64) -> Option<Box<HeldTicket>> {
        let (binding, held) = self.by_arrival.remove(&arrival)?;
        self.by_server.remove(&(binding, arrival));
        Some(held)
    }
}

impl Default for SessionCache {
    /// Holds up to 256 tickets.
    fn default() -> Self {
        Self::new(256)
    }
}

impl fmt::Debug for SessionCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SessionCache").field("len", &self.len()).finish_non_exhaustive()
    }
}
