//! Proving to the CA that a name is ours (section 8).

mod dns_01;
mod http_01;
mod response;
pub(crate) mod tls_alpn_01;

pub(crate) use dns_01::AnyDnsProvider;
pub use dns_01::DnsProvider;
pub use http_01::Http01;
pub(crate) use response::Response;

/// How the CA checks that a name is ours.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Challenge {
    /// The CA makes a handshake on port 443, which [`Acme::listener`](crate::Acme::listener) answers
    /// (RFC 8737). Nothing in front of the server may end TLS.
    #[default]
    TlsAlpn01,
    /// The CA makes a request on port 80, which [`Http01`] answers.
    Http01,
    /// The CA looks up a TXT record, which a [`DnsProvider`] adds.
    Dns01,
}
