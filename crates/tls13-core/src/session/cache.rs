//! A client's tickets, and the form in which they are saved (docs/reference/formats.md).

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use lru::LruCache;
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

/// The limit keeps one server from pushing out the others' tickets.
const MAX_TICKETS_PER_SERVER: usize = 8;

pub(crate) struct HeldTicket {
    pub(crate) ticket: Box<[u8]>,
    pub(crate) session: Session,
}

/// A client's unused session tickets. Clones share them.
///
/// Each ticket is used once, and only by a connector with the trust settings and identities that
/// earned it. The cache keeps up to eight for each server. When it is full, the server whose last
/// ticket came longest ago loses its oldest.
#[derive(Clone)]
pub struct SessionCache(Arc<Mutex<Tickets>>);

struct Tickets {
    capacity: usize,
    len: usize,
    /// No queue is empty.
    by_server: LruCache<Binding, Queue>,
}

/// One server's tickets, oldest first. Each is boxed, so that moving it leaves no copy of its key.
type Queue = VecDeque<Box<HeldTicket>>;

impl SessionCache {
    /// Holds up to `capacity` tickets.
    pub fn new(capacity: usize) -> Self {
        Self(Arc::new(Mutex::new(Tickets { capacity, len: 0, by_server: LruCache::unbounded() })))
    }

    /// How many tickets are held, expired ones included.
    pub fn len(&self) -> usize {
        lock(&self.0).len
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
        let tickets: Vec<_> = {
            let mut tickets = lock(&self.0);
            std::iter::from_fn(|| tickets.take_oldest()).collect()
        };
        let lengths =
            tickets.iter().map(|(_, held)| 40 + held.ticket.len() + held.session.max_encoded_len());
        let mut bytes = Zeroizing::new(Vec::with_capacity(64 + lengths.sum::<usize>()));
        bytes.extend_from_slice(MAGIC);
        bytes.push(VERSION);
        for (binding, held) in &tickets {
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

    /// Adds the tickets that [`save`](Self::save) gave. Tickets that are held already, or need an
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
        if !intact {
            return Err(damaged());
        }
        let entries = body.get(MAGIC.len() + 1..).ok_or_else(damaged)?;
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
        lock(&self.0).insert(binding, held);
    }

    /// The newest ticket that is still valid.
    pub(crate) fn take(&self, binding: Binding, now: Timestamp) -> Option<Box<HeldTicket>> {
        let mut tickets = lock(&self.0);
        std::iter::from_fn(|| tickets.take(binding, VecDeque::pop_back))
            .find(|held| now < held.session.expires)
    }
}

fn saved_entry<'a>(r: &mut Reader<'a>) -> Parsed<(Binding, &'a [u8], &'a [u8])> {
    Ok((r.array()?, r.non_empty16()?, r.non_empty24()?))
}

impl Tickets {
    fn insert(&mut self, binding: Binding, held: Box<HeldTicket>) {
        let queue = self.by_server.get_or_insert_mut(binding, Queue::new);
        queue.push_back(held);
        self.len += 1;
        if queue.len() > MAX_TICKETS_PER_SERVER {
            self.take(binding, VecDeque::pop_front);
        } else if self.len > self.capacity {
            self.take_oldest();
        }
    }

    fn holds(&self, binding: Binding, ticket: &[u8]) -> bool {
        self.by_server.peek(&binding).into_iter().flatten().any(|held| *held.ticket == *ticket)
    }

    fn take_oldest(&mut self) -> Option<(Binding, Box<HeldTicket>)> {
        let binding = *self.by_server.peek_lru()?.0;
        Some((binding, self.take(binding, VecDeque::pop_front)?))
    }

    /// Takes a ticket from one end of a server's queue.
    fn take(
        &mut self,
        binding: Binding,
        pop: fn(&mut Queue) -> Option<Box<HeldTicket>>,
    ) -> Option<Box<HeldTicket>> {
        let queue = self.by_server.peek_mut(&binding)?;
        let held = pop(queue)?;
        if queue.is_empty() {
            self.by_server.pop(&binding);
        }
        self.len -= 1;
        Some(held)
    }
}

impl Default for SessionCache {
    /// Holds up to 256 tickets.
    fn default() -> Self {
        Self::new(256)
    }
}

debug_fields!(SessionCache, |it| len: it.len());
