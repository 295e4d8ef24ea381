//! The application's way to change its DNS records.

use tokio_tls13::BoxError;

use crate::Boxed;

/// Adds and removes the TXT records of dns-01 (section 8.4).
///
/// `name` is like `_acme-challenge.example.com`, with no trailing dot. A name may have several
/// values at once, as for a domain and its wildcard, so leave the others alone. After a crash, either
/// call may be repeated.
pub trait DnsProvider: Send + Sync + 'static {
    /// Adds the record, and returns once every authoritative server of the zone gives it, since the
    /// CA looks at once. The whole order has ten minutes.
    fn add_txt(&self, name: &str, value: &str)
    -> impl Future<Output = Result<(), BoxError>> + Send;

    /// Removes the record, if it is there. An error is logged, and the order goes on.
    fn remove_txt(
        &self,
        name: &str,
        value: &str,
    ) -> impl Future<Output = Result<(), BoxError>> + Send;
}

/// A [`DnsProvider`] whose type is erased.
pub(crate) trait AnyDnsProvider: Send + Sync {
    fn add_txt<'a>(&'a self, name: &'a str, value: &'a str) -> Boxed<'a, ()>;
    fn remove_txt<'a>(&'a self, name: &'a str, value: &'a str) -> Boxed<'a, ()>;
}

impl<P: DnsProvider> AnyDnsProvider for P {
    fn add_txt<'a>(&'a self, name: &'a str, value: &'a str) -> Boxed<'a, ()> {
        Box::pin(DnsProvider::add_txt(self, name, value))
    }

    fn remove_txt<'a>(&'a self, name: &'a str, value: &'a str) -> Boxed<'a, ()> {
        Box::pin(DnsProvider::remove_txt(self, name, value))
    }
}
