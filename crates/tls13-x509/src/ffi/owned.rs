//! Ownership of AWS-LC's objects.

use std::marker::PhantomData;
use std::ptr::NonNull;

use aws_lc_sys as sys;

/// An object that is freed when this is dropped.
pub(super) struct Owned<T> {
    pointer: NonNull<T>,
    free: unsafe extern "C" fn(*mut T),
}

impl<T> Owned<T> {
    /// # Safety
    /// `pointer` must be null, or an object that the caller owns and that `free` frees.
    pub(super) unsafe fn new(pointer: *mut T, free: unsafe extern "C" fn(*mut T)) -> Option<Self> {
        Some(Self { pointer: NonNull::new(pointer)?, free })
    }

    pub(super) fn as_ptr(&self) -> *mut T {
        self.pointer.as_ptr()
    }

    /// Gives up the object, once AWS-LC has taken it over.
    pub(super) fn release(self) {
        std::mem::forget(self);
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: `new` was promised that we own the object, and that this function frees it.
        unsafe { (self.free)(self.as_ptr()) }
    }
}

/// A `STACK_OF(T)` that borrows its elements.
pub(super) struct Stack<'a, T>(Owned<sys::OPENSSL_STACK>, PhantomData<&'a Owned<T>>);

impl<'a, T> Stack<'a, T> {
    pub(super) fn new(elements: impl IntoIterator<Item = &'a Owned<T>>) -> Option<Self> {
        // SAFETY: The stack is new, and `OPENSSL_sk_free` frees it without its elements.
        let stack = unsafe { Owned::new(sys::OPENSSL_sk_new_null(), sys::OPENSSL_sk_free) }?;
        for element in elements {
            // SAFETY: The stack is live, and the lifetime `'a` keeps the element live as long.
            if unsafe { sys::OPENSSL_sk_push(stack.as_ptr(), element.as_ptr().cast()) } == 0 {
                return None;
            }
        }
        Some(Self(stack, PhantomData))
    }

    /// Every `STACK_OF` type is an `OPENSSL_STACK` under another name.
    pub(super) fn as_ptr<Typed>(&self) -> *mut Typed {
        self.0.as_ptr().cast()
    }
}

/// Empties this thread's error queue when it is dropped. Other users of AWS-LC would take what a
/// failed call left there for an error of their own.
pub(super) struct ClearErrors;

impl Drop for ClearErrors {
    fn drop(&mut self) {
        // SAFETY: The call has no precondition.
        unsafe { sys::ERR_clear_error() }
    }
}
