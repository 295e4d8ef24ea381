//! The count of open connections, and its limit.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::PollSemaphore;

/// Each open connection holds one slot.
pub(super) struct Slots {
    free: Arc<Semaphore>,
    total: usize,
}

impl Slots {
    pub(super) fn new(max_connections: Option<usize>) -> Self {
        let total = max_connections.unwrap_or(usize::MAX).min(Semaphore::MAX_PERMITS);
        Self { free: Arc::new(Semaphore::new(total)), total }
    }

    pub(super) async fn take(&self) -> OwnedSemaphorePermit {
        Arc::clone(&self.free).acquire_owned().await.expect("nothing closes the semaphore")
    }

    /// Gives the worker its way to wait until a slot is free.
    pub(super) fn watch(&self) -> PollSemaphore {
        PollSemaphore::new(Arc::clone(&self.free))
    }

    pub(super) fn free(&self) -> usize {
        self.free.available_permits()
    }

    pub(super) fn taken(&self) -> usize {
        self.total - self.free()
    }
}
