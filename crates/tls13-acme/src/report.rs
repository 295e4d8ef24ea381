//! The events that operators watch, in the log and, with the feature `metrics`, in metrics.

use crate::failure::{Failure, Kind};
use crate::name::Name;
use crate::time::Time;

pub(crate) fn obtained(name: &Name) {
    tracing::info!(%name, "obtained a certificate");
    #[cfg(feature = "metrics")]
    metrics::counter!("tls_acme_certificates_total").increment(1);
}

pub(crate) fn failed(name: &Name, failure: &Failure) {
    if failure.kind == Kind::OverRate {
        // Any client can use up the rate, so a warning would let it flood the log.
        tracing::debug!(%name, %failure, "a new name is turned away");
    } else {
        tracing::warn!(%name, %failure, "cannot keep a certificate current");
    }
    #[cfg(feature = "metrics")]
    metrics::counter!("tls_acme_failures_total").increment(1);
}

/// Only configured names are reported, since clients could make other labels without bound.
pub(crate) fn serving(name: &Name, expires: Time) {
    let expires = expires.since(Time::default()).as_secs();
    tracing::debug!(%name, expires, "serving a certificate");
    #[cfg(feature = "metrics")]
    metrics::gauge!("tls_acme_expiry_timestamp_seconds", "name" => name.to_string())
        .set(expires as f64);
}
