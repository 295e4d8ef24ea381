//! Tells operators when our own certificates expire.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{SystemTime, UNIX_EPOCH};

use tls13_core::{Identity, ServerConfig};

use super::facade;

const EXPIRY: &str = "tls_certificate_expiry_timestamp_seconds";

/// Keeps the gauges of an acceptor's certificates in step with its `Reloadable`.
#[derive(Default)]
pub(crate) struct ServedCertificates(Mutex<Published>);

#[derive(Default)]
struct Published {
    identities: Weak<Vec<Identity>>,
    names: Vec<String>,
}

impl ServedCertificates {
    /// Publishes the identities if they have been replaced since the last call.
    pub(crate) fn refresh(&self, config: &ServerConfig) {
        if !cfg!(feature = "metrics") {
            return;
        }
        let mut published = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let identities = config.identities();
        if published.identities.as_ptr() == Arc::as_ptr(&identities) {
            return;
        }
        let names = publish_expiry(&identities);
        // A gauge cannot be removed, and an old date would raise an alarm when it passed.
        for gone in published.names.iter().filter(|name| names.binary_search(name).is_err()) {
            facade::set(EXPIRY, ("name", gone), f64::NAN);
        }
        *published = Published { identities: Arc::downgrade(&identities), names };
    }
}

/// Publishes the earliest expiry under each leaf's first name, and gives those names in order.
pub(crate) fn publish_expiry(identities: &[Identity]) -> Vec<String> {
    let mut earliest = BTreeMap::new();
    for leaf in identities.iter().filter_map(|identity| identity.chain().first()) {
        let Some(end) = leaf.not_after() else { continue };
        let name = leaf.names().into_iter().next().or_else(|| leaf.subject()).unwrap_or_default();
        earliest.entry(name).and_modify(|known| *known = end.min(*known)).or_insert(end);
    }
    for (name, end) in &earliest {
        let seconds = end.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        facade::set(EXPIRY, ("name", name), seconds);
    }
    earliest.into_keys().collect()
}

pub(crate) fn warn_of_dates(identities: &[Identity]) {
    for identity in identities {
        if let Err(error) = identity.check_validity(SystemTime::now()) {
            tracing::warn!(%error, "peers will refuse our certificate");
        }
    }
}
