//! One waker for the transport, on behalf of every task that uses the stream.
//!
//! A transport keeps one waker for each direction, and either of our directions may poll both of
//! its. So it is given this proxy, and no task displaces another. Only a reader that waits alone
//! gives its own waker, which the proxy can replace at any time, as it wakes that reader too.

use std::sync::atomic::{AtomicBool, AtomicU8, Ordering, fence};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Wake, Waker};

/// After a read, this many writes and flushes leave reading to the application.
const READ_CREDIT: u8 = 8;

#[derive(Clone, Copy)]
pub(super) enum Party {
    Reader,
    Writer,
    /// The task behind a [`BackgroundStream`](super::BackgroundStream).
    Keeper,
}

const PARTIES: [Party; 3] = [Party::Reader, Party::Writer, Party::Keeper];

/// The flags need no ordering of their own: each is set before the transport is polled, and the
/// transport orders that poll before its wake. A task that trusts `read_armed` in place of a poll
/// needs a fence.
#[derive(Default)]
pub(super) struct Wakers {
    slots: Mutex<[Option<Waker>; 3]>,
    parked: [AtomicBool; 3],
    /// The transport had nothing to read, and has not woken us since.
    read_armed: AtomicBool,
    read_credit: AtomicU8,
    /// Units of the task's budget that the last write has yet to pay. Only the writer uses it.
    write_debt: AtomicU8,
}

impl Wakers {
    /// `known` is the caller's copy of the slot, which spares it the lock.
    pub(super) fn park(&self, party: Party, waker: &Waker, known: &mut Option<Waker>) {
        if !known.as_ref().is_some_and(|known| known.will_wake(waker)) {
            *known = Some(waker.clone());
            let displaced = self.with_slots(|slots| slots[party as usize].replace(waker.clone()));
            drop(displaced);
        }
        self.parked[party as usize].store(true, Ordering::Relaxed);
    }

    pub(super) fn unpark(&self, party: Party) {
        self.parked[party as usize].store(false, Ordering::Relaxed);
    }

    pub(super) fn is_parked(&self, party: Party) -> bool {
        self.parked[party as usize].load(Ordering::Relaxed)
    }

    pub(super) fn wake_if_parked(&self, party: Party) {
        if self.is_parked(party) {
            self.wake_party(party);
        }
    }

    /// For news that may be told again. A cancelled call leaves its task parked, and would otherwise
    /// have it woken each time.
    pub(super) fn wake_once(&self, party: Party) {
        if self.parked[party as usize].swap(false, Ordering::Relaxed) {
            self.wake_party(party);
        }
    }

    /// Wakes whoever last used the stream, waiting or not.
    pub(super) fn wake_everyone(&self) {
        PARTIES.into_iter().for_each(|party| self.wake_party(party));
    }

    /// So that a control handle does not keep finished tasks in memory.
    pub(super) fn forget_everyone(&self) {
        drop(self.with_slots(std::mem::take));
    }

    pub(super) fn set_read_armed(&self, armed: bool) {
        self.read_armed.store(armed, Ordering::Relaxed);
    }

    pub(super) fn is_read_armed(&self) -> bool {
        self.read_armed.load(Ordering::Relaxed)
    }

    pub(super) fn note_read(&self) {
        self.read_credit.store(READ_CREDIT, Ordering::Relaxed);
    }

    /// Counts a write or a flush, and says whether the application has read lately.
    pub(super) fn spend_read_credit(&self) -> bool {
        let left = self.read_credit.load(Ordering::Relaxed).checked_sub(1);
        left.inspect(|&left| self.read_credit.store(left, Ordering::Relaxed)).is_some()
    }

    pub(super) fn set_write_debt(&self, units: u8) {
        self.write_debt.store(units, Ordering::Relaxed);
    }

    pub(super) fn take_write_debt(&self) -> u8 {
        let units = self.write_debt.load(Ordering::Relaxed);
        self.set_write_debt(0);
        units
    }

    fn wake_party(&self, party: Party) {
        if let Some(waker) = self.with_slots(|slots| slots[party as usize].clone()) {
            waker.wake();
        }
    }

    fn with_slots<T>(&self, using: impl FnOnce(&mut [Option<Waker>; 3]) -> T) -> T {
        using(&mut self.slots.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Wake for Wakers {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.set_read_armed(false);
        fence(Ordering::SeqCst);
        PARTIES.into_iter().for_each(|party| self.wake_if_parked(party));
    }
}
