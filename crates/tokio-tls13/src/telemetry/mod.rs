//! The metrics of the feature `metrics`. docs/reference/metrics.md lists them.
//!
//! No label may hold a peer's text.

mod expiry;
#[cfg_attr(feature = "metrics", path = "enabled.rs")]
#[cfg_attr(not(feature = "metrics"), path = "disabled.rs")]
mod facade;
mod handshake;

pub(crate) use expiry::{ServedCertificates, publish_expiry, warn_of_dates};
pub(crate) use handshake::HandshakeMeter;

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Client,
    Server,
}

impl Role {
    const fn label(self) -> (&'static str, &'static str) {
        match self {
            Self::Client => ("role", "client"),
            Self::Server => ("role", "server"),
        }
    }
}

pub(crate) fn count_eviction() {
    facade::count("tls_evictions_total", &[]);
}

pub(crate) fn count_reload<T, E>(outcome: &Result<T, E>) {
    let outcome = if outcome.is_ok() { "ok" } else { "failed" };
    facade::count("tls_reloads_total", &[("outcome", outcome)]);
}
