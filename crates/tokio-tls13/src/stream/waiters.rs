//! Who is waiting for what, and who wakes them.
//!
//! A transport keeps one waker for each direction, and each party may poll both directions. So the
//! transport and the hooks are only ever given [`Waiters`] itself as their waker, and no task
//! displaces another.
//!
//! | Party | Waits for | Woken by |
//! | --- | --- | --- |
//! | Any | The transport, or a hook | That, through [`Wake`] |
//! | Any | Work from a control handle | The handle, through [`Waiters::wake_all`] |
//! | Reader | Data, an end or a failure | A party that found it while reading ahead or sending |
//! | Writer | Room to write, or a failure | A party that sent the rest, or found the failure |
//! | Writer | A ticket, at the end of an upload | The transport, or its own timer |
//! | Reader, Writer | The other half's side, to serve it | That half, through [`Waiters::unlocked`] |
//! | BackgroundTask | Its turn to watch the transport | A call that left the transport unwatched |
//! | BackgroundTask | The stream to go quiet | Its own timer, or a call that ended the quiet |
//!
//! No wake-up is lost because a party calls [`Waiters::wait`] before it looks for work, and others
//! wake it after they have made some. One lock orders the two.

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

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    /// The party's last call has returned, or it has been woken and will look for itself.
    #[default]
    Idle,
    /// The party is in a call, or its last call was `Pending`. It may have been cancelled since.
    Waiting,
    /// The party is waiting, and could not serve the other half's side, as that was in use.
    LockedOut,
}

#[derive(Default)]
struct Task {
    /// The waker of the party's last call.
    waker: Option<Waker>,
    state: State,
}

#[derive(Default)]
pub(super) struct Waiters(Mutex<[Task; 3]>);

impl Waiters {
    /// Makes `party` wait with `waker`.
    #[inline]
    pub(super) fn wait(&self, party: Party, waker: &Waker) {
        let mut tasks = lock(&self.0);
        let task = &mut tasks[party as usize];
        task.state = State::Waiting;
        if !task.waker.as_ref().is_some_and(|known| known.will_wake(waker)) {
            let displaced = task.waker.replace(waker.clone());
            // Dropping a waker can run any code, so our lock goes first.
            drop(tasks);
            drop(displaced);
        }
    }

    /// The call that made `party` wait is about to return its result.
    #[inline]
    pub(super) fn stop_waiting(&self, party: Party) {
        lock(&self.0)[party as usize].state = State::Idle;
    }

    pub(super) fn is_waiting(&self, party: Party) -> bool {
        lock(&self.0)[party as usize].state != State::Idle
    }

    /// Whether a party that serves the write side has gone to sleep, perhaps on a reply.
    #[inline]
    pub(super) fn is_reply_awaited(&self) -> bool {
        let [reader, _, background] = &*lock(&self.0);
        reader.state != State::Idle || background.state != State::Idle
    }

    /// Takes the other half's `side` if it is free. Otherwise `party` is woken once it is.
    pub(super) fn try_lock<'a, T>(
        &self,
        party: Party,
        side: &'a Mutex<T>,
    ) -> Option<MutexGuard<'a, T>> {
        // Our lock is held across the attempt, so `unlocked` cannot come between it and the mark.
        let task = &mut lock(&self.0)[party as usize];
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

    /// The side that `party` may have missed has been unlocked.
    pub(super) fn unlocked(&self, party: Party) {
        self.wake_where(|who, state| who == party && state == State::LockedOut);
    }

    /// Wakes `party` if it is waiting.
    pub(super) fn wake_party(&self, party: Party) {
        self.wake_where(|who, state| who == party && state != State::Idle);
    }

    /// Wakes whoever last used the stream, waiting or not.
    pub(super) fn wake_all(&self) {
        self.wake_where(|_, _| true);
    }

    /// Drops the wakers, so that a control handle does not keep finished tasks in memory.
    pub(super) fn clear(&self) {
        let tasks = std::mem::take(&mut *lock(&self.0));
        drop(tasks);
    }

    fn wake_where(&self, is_concerned: impl Fn(Party, State) -> bool) {
        let (mut tasks, mut wakers) = (lock(&self.0), [const { None }; 3]);
        for party in PARTIES {
            let task = &mut tasks[party as usize];
            if is_concerned(party, task.state) {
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
}

impl Wake for Waiters {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.wake_where(|_, state| state != State::Idle);
    }
}
