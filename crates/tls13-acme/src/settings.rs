//! What the tasks of all names share.

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::ca::Ca;
use crate::challenge::{AnyDnsProvider, Challenge};
use crate::records::Records;

/// A process has at most this many orders and requests for renewal information under way, to stay
/// within a CA's limit on requests.
pub(crate) const MAX_CONCURRENT_ORDERS: usize = 4;

pub(crate) struct Settings {
    pub(crate) ca: Ca,
    pub(crate) records: Arc<Records>,
    pub(crate) challenge: Challenge,
    pub(crate) dns: Option<Box<dyn AnyDnsProvider>>,
    pub(crate) profile: Option<String>,
    pub(crate) order_slots: Semaphore,
}
