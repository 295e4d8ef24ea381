//! Where accounts, certificates and unfinished orders are kept.

mod directory;

use std::time::Duration;

pub use directory::DirectoryStore;
use tokio_tls13::BoxError;

use crate::Boxed;

/// Storage that outlives the process, and that every server of a fleet shares.
///
/// A key is a relative path of up to 300 bytes. Its parts have only lower-case letters, digits, `-`,
/// `_` and `.`, and none starts with a dot. Values hold private keys, so never log them. A lock never
/// has the key of a value. A call that takes over 10 s is cancelled.
pub trait Store: Send + Sync + 'static {
    /// Gives the latest value that any server has put. `None` means that there is no value, and
    /// leads to a new account or order, so a store that cannot tell must give an error.
    fn get(&self, key: &str) -> impl Future<Output = Result<Option<Vec<u8>>, BoxError>> + Send;

    /// Replaces a value, wholly or not at all, and returns once that would survive a crash.
    fn put(&self, key: &str, value: &[u8]) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// Removes a value, if there is one.
    fn delete(&self, key: &str) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// Gives `false` if another owner has the lock and its time is not up. Otherwise `owner` has it
    /// for `lifetime` from now. The check and the change are one atomic step.
    fn lock(
        &self,
        key: &str,
        owner: &str,
        lifetime: Duration,
    ) -> impl Future<Output = Result<bool, BoxError>> + Send;

    /// Frees the lock if `owner` has it, and otherwise does nothing.
    fn unlock(&self, key: &str, owner: &str) -> impl Future<Output = Result<(), BoxError>> + Send;
}

/// A [`Store`] whose type is erased.
pub(crate) trait AnyStore: Send + Sync {
    fn get<'a>(&'a self, key: &'a str) -> Boxed<'a, Option<Vec<u8>>>;
    fn put<'a>(&'a self, key: &'a str, value: &'a [u8]) -> Boxed<'a, ()>;
    fn delete<'a>(&'a self, key: &'a str) -> Boxed<'a, ()>;
    fn lock<'a>(&'a self, key: &'a str, owner: &'a str, lifetime: Duration) -> Boxed<'a, bool>;
    fn unlock<'a>(&'a self, key: &'a str, owner: &'a str) -> Boxed<'a, ()>;
}

impl<S: Store> AnyStore for S {
    fn get<'a>(&'a self, key: &'a str) -> Boxed<'a, Option<Vec<u8>>> {
        Box::pin(Store::get(self, key))
    }

    fn put<'a>(&'a self, key: &'a str, value: &'a [u8]) -> Boxed<'a, ()> {
        Box::pin(Store::put(self, key, value))
    }

    fn delete<'a>(&'a self, key: &'a str) -> Boxed<'a, ()> {
        Box::pin(Store::delete(self, key))
    }

    fn lock<'a>(&'a self, key: &'a str, owner: &'a str, lifetime: Duration) -> Boxed<'a, bool> {
        Box::pin(Store::lock(self, key, owner, lifetime))
    }

    fn unlock<'a>(&'a self, key: &'a str, owner: &'a str) -> Boxed<'a, ()> {
        Box::pin(Store::unlock(self, key, owner))
    }
}
