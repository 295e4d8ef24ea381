//! What a handshake can ask the application: which identity, and which key.

use std::future::Future;

use crate::certificate_request::CertificateRequest;
use crate::ech::EchConfigList;
use crate::hello::ClientHello;
use crate::hook::BoxError;
use crate::pki::Identity;
use crate::session::Psk;

/// Finds a server's identities when a client connects. A resumed handshake does not ask it.
pub trait IdentityResolver: Send + Sync + 'static {
    /// The candidates for this client; the best for its name and algorithms is used.
    ///
    /// If there are none, the builder's identities are used, and without those the client gets
    /// `unrecognized_name`. An error fails the handshake and reaches its caller.
    fn resolve(
        &self,
        hello: &ClientHello,
    ) -> impl Future<Output = Result<Vec<Identity>, BoxError>> + Send;
}

/// Finds a client's identities when a server asks for a certificate, in the handshake or after it.
/// A resumed handshake does not ask it.
pub trait ClientIdentityResolver: Send + Sync + 'static {
    /// The candidates for this request. The best is sent, even if the server lists no issuer of it.
    ///
    /// If there are none, the builder's identities are used, and without those the client declines.
    /// An error fails the connection and reaches its caller.
    fn resolve(
        &self,
        request: &CertificateRequest,
    ) -> impl Future<Output = Result<Vec<Identity>, BoxError>> + Send;
}

/// Finds external pre-shared keys when a client offers them.
pub trait PskLookup: Send + Sync + 'static {
    /// The key with this identity, if there is one. `identity` is unauthenticated peer input.
    ///
    /// An error fails the handshake and reaches its caller.
    fn find(
        &self,
        identity: &[u8],
        hello: &ClientHello,
    ) -> impl Future<Output = Result<Option<Psk>, BoxError>> + Send;
}

/// Finds the keys with which a client hides a server's name, usually in its DNS HTTPS record.
pub trait EchLookup: Send + Sync + 'static {
    /// The list that `name` publishes. With `None`, the name goes in the clear.
    ///
    /// An error fails the handshake before its ClientHello, and reaches its caller. Ask over
    /// encrypted DNS, or the query itself gives the name away.
    fn find(
        &self,
        name: &str,
    ) -> impl Future<Output = Result<Option<EchConfigList>, BoxError>> + Send;
}
