//! A mutex for the model. Loom's own blocks a `try_lock` that races with a `lock`, and then
//! reports a deadlock that cannot happen.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, LockResult, TryLockError, TryLockResult};
use std::task::{Wake, Waker};

#[derive(Default)]
pub(crate) struct Mutex<T> {
    is_held: loom::sync::Mutex<bool>,
    released: loom::sync::Condvar,
    value: std::sync::Mutex<T>,
}

pub(crate) struct MutexGuard<'a, T>(Option<std::sync::MutexGuard<'a, T>>, &'a Mutex<T>);

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    DEFERRED.take().iter().for_each(|task| task.0.wake_by_ref());
    let mut is_held = mutex.is_held.lock().unwrap();
    while *is_held {
        is_held = mutex.released.wait(is_held).unwrap();
    }
    *is_held = true;
    MutexGuard(mutex.value.lock().ok(), mutex)
}

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { is_held: Default::default(), released: Default::default(), value: value.into() }
    }

    pub(crate) fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        if std::mem::replace(&mut *self.is_held.lock().unwrap(), true) {
            return Err(TryLockError::WouldBlock);
        }
        Ok(MutexGuard(self.value.lock().ok(), self))
    }

    pub(crate) fn into_inner(self) -> LockResult<T> {
        self.value.into_inner()
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        self.0 = None;
        *self.1.is_held.lock().unwrap() = false;
        self.1.released.notify_all();
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().unwrap()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().unwrap()
    }
}

thread_local!(static DEFERRED: RefCell<Vec<Arc<Deferred>>> = const { RefCell::new(Vec::new()) });

/// A waker for the core, which clones and wakes under a lock that is not loom's. Loom would switch
/// threads there and block for real, so the wake is put off until the next [`lock`].
pub(crate) struct Deferred(pub(crate) Waker);

impl Wake for Deferred {
    fn wake(self: Arc<Self>) {
        DEFERRED.with_borrow_mut(|deferred| deferred.push(self));
    }
}
