//! Who is waiting for what, and who wakes them.
//!
//! A transport keeps one waker for each direction, and each party may poll both directions. So the
//! transport, the hooks and the timers are only ever given [`Waiters`] itself as their waker, and no
//! task displaces another.
//!
//! | A party waits for | And is woken by |
//! | --- | --- |
//! | The transport, a hook or a timer | [`Wake`] |
//! | [`Events`] in another party's call | [`Waiters::end_call`] |
//! | The other half's side, to serve it | [`Waiters::unlocked`] |
//! | Work from a control handle | [`Waiters::wake_all`] |
//!
//! No wake-up is lost, because a party calls [`Waiters::wait`] before it looks for work, and others
//! wake it after they have made some. One lock orders the two.

use std::ops::{BitOr, BitOrAssign};
use std::sync::{Arc, TryLockError};
use std::task::{Wake, Waker};

use crate::sync::{Mutex, MutexGuard, lock};

/// A role in which a task uses the stream. One task may have several.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Party {
    Reader,
    Writer,
    /// The task behind a `BackgroundStream`.
    BackgroundTask,
}

const PARTIES: [Party; 3] = [Party::Reader, Party::Writer, Party::BackgroundTask];

/// A set of things that happened in one call.
#[derive(Clone, Copy, Default)]
pub(super) struct Events(u8);

impl Events {
    pub(super) const NONE: Self = Self(0);
    /// The read side took bytes or an end from the transport, or gave data to the application.
    pub(super) const RECEIVED: Self = Self(1);
    /// The write side has nothing left to send.
    pub(super) const SENT: Self = Self(1 << 1);
    /// The connection has failed. The first call to say so wakes every party.
    pub(super) const FAILED: Self = Self(1 << 2);
    /// The peer's Finished or certificate, or a hook, is awaited. The caller then goes on waiting
    /// after its call has returned, as it may be the only party that can drive that on.
    pub(super) const AUTHENTICATING: Self = Self(1 << 3);

    pub(super) fn only_if(self, happened: bool) -> Self {
        if happened { self } else { Self::NONE }
    }

    fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }
}

impl BitOr for Events {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Events {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    /// The party's last call has returned, or the party has been woken and will look for itself.
    #[default]
    Idle,
    /// The party is in a call, or its last call was `Pending` and may have been cancelled since.
    Waiting,
    /// The party is waiting, and could not serve the other half's side, as that was in use.
    LockedOut,
}

#[derive(Default)]
struct Task {
    /// The waker of the party's last call.
    waker: Option<Waker>,
    state: State,
    awaited: Events,
}

#[derive(Default)]
struct Tasks {
    by_party: [Task; 3],
    know_of_failure: bool,
}

#[derive(Default)]
pub(super) struct Waiters(Mutex<Tasks>);

impl Waiters {
    /// Starts a call, from which `party` waits for any of `awaited` with `waker`.
    #[inline]
    pub(super) fn wait(&self, party: Party, awaited: Events, waker: &Waker) {
        let mut tasks = lock(&self.0);
        let task = &mut tasks.by_party[party as usize];
        (task.state, task.awaited) = (State::Waiting, awaited);
        if !task.waker.as_ref().is_some_and(|known| known.will_wake(waker)) {
            let displaced = task.waker.replace(waker.clone());
            // Dropping a waker can run any code, so our lock goes first.
            drop(tasks);
            drop(displaced);
        }
    }

    /// Ends a call by `caller`, and wakes the parties that wait for what happened in it.
    #[inline]
    pub(super) fn end_call(&self, caller: Party, is_ready: bool, events: Events) {
        let mut tasks = lock(&self.0);
        if is_ready && !events.has(Events::AUTHENTICATING) {
            tasks.by_party[caller as usize].state = State::Idle;
        }
        let is_new_failure =
            events.has(Events::FAILED) && !std::mem::replace(&mut tasks.know_of_failure, true);
        wake_where(tasks, |party, task| {
            task.state != State::Idle
                && (is_new_failure || party != caller && events.has(task.awaited))
        });
    }

    /// Whether a party that serves the write side has gone to sleep, perhaps on a reply.
    #[inline]
    pub(super) fn is_reply_awaited(&self) -> bool {
        let [reader, _, background] = &lock(&self.0).by_party;
        reader.state != State::Idle || background.state != State::Idle
    }

    /// Takes the other half's `side` if it is free. Otherwise `party` is woken once it is.
    pub(super) fn try_lock<'a, T>(
        &self,
        party: Party,
        side: &'a Mutex<T>,
    ) -> Option<MutexGuard<'a, T>> {
        // Our lock is held across the attempt, so `unlocked` cannot come between it and the mark.
        let task = &mut lock(&self.0).by_party[party as usize];
        match side.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => {
                if task.state == State::Waiting {
                    task.state = State::LockedOut;
                }
                None
            }
        }
    }

    /// Reports that the side which `guest` may have missed has been unlocked.
    pub(super) fn unlocked(&self, guest: Party) {
        wake_where(lock(&self.0), |party, task| party == guest && task.state == State::LockedOut);
    }

    /// Wakes whoever last used the stream, waiting or not.
    pub(super) fn wake_all(&self) {
        wake_where(lock(&self.0), |_, _| true);
    }

    /// Drops the wakers, so that a control handle does not keep finished tasks in memory.
    pub(super) fn clear(&self) {
        let tasks = std::mem::take(&mut *lock(&self.0));
        drop(tasks);
    }
}

#[inline]
fn wake_where(mut tasks: MutexGuard<'_, Tasks>, is_concerned: impl Fn(Party, &Task) -> bool) {
    let mut wakers = [const { None }; 3];
    for party in PARTIES {
        let task = &mut tasks.by_party[party as usize];
        if is_concerned(party, task) {
            task.state = State::Idle;
            wakers[party as usize] = task.waker.clone();
        }
    }
    drop(tasks);
    for waker in &mut wakers {
        if let Some(waker) = waker.take() {
            waker.wake();
        }
    }
}

impl Wake for Waiters {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        wake_where(lock(&self.0), |_, task| task.state != State::Idle);
    }
}
