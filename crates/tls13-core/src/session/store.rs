//! Sessions that stay on the server's side, each good for one resumption (section 8.1).

use std::future::Future;
use std::sync::Arc;
use std::time::Duration;

use super::Binding;
use crate::crypto::{CryptoError, Provider, sha256};
use crate::hook::{BoxError, Hook};

/// Keeps a server's sessions, in place of stateless tickets, so that each resumes only once.
///
/// Values are sealed under the server's ticket keys, so the store holds no usable secret. An error
/// from either method is logged, and means a full handshake. A server with a store still honours
/// the stateless tickets of servers that share its ticket keys, so give the store to all of them.
pub trait SessionStore: Send + Sync + 'static {
    /// Keeps `value` for `lifetime`. The handshake does not wait for the write.
    fn put(
        &self,
        key: &[u8],
        value: &[u8],
        lifetime: Duration,
    ) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// Removes and returns a value, in one atomic step. The handshake waits for the answer until
    /// its deadline, so a store on a network should give up sooner, with an error.
    fn take(&self, key: &[u8]) -> impl Future<Output = Result<Option<Vec<u8>>, BoxError>> + Send;
}

type Key = [u8; 32];

pub(crate) struct StoreHooks {
    pub(crate) put: Hook<(Key, Vec<u8>, Duration), ()>,
    pub(crate) take: Hook<Key, Option<Vec<u8>>>,
}

impl StoreHooks {
    pub(crate) fn new(store: impl SessionStore) -> Self {
        let store = Arc::new(store);
        Self {
            put: Hook::new(
                Arc::clone(&store),
                |store, (key, value, lifetime): (Key, Vec<u8>, _)| async move {
                    store.put(&key, &value, lifetime).await
                },
            ),
            take: Hook::new(store, |store, key: Key| async move { store.take(&key).await }),
        }
    }
}

/// The ticket for a stored session: a version, a marker, and 32 random bytes.
pub(crate) struct Handle(pub(crate) [u8; 34]);

impl Handle {
    /// A sealed value has its purpose in the second byte, and zero is not a purpose.
    const PREFIX: [u8; 2] = [1, 0];

    pub(crate) fn generate(provider: &dyn Provider) -> Result<Self, CryptoError> {
        let mut bytes = [0; _];
        bytes[..2].copy_from_slice(&Self::PREFIX);
        provider.fill_random(&mut bytes[2..])?;
        Ok(Self(bytes))
    }

    pub(crate) fn recognise(ticket: &[u8]) -> Option<Self> {
        ticket.try_into().ok().map(Self).filter(|handle| handle.0.starts_with(&Self::PREFIX))
    }

    /// The key in the store, which is also what its value is bound to.
    pub(crate) fn key(&self, binding: &Binding) -> Key {
        sha256([&self.0[..], binding])
    }
}
