//! Path validation by another library than webpki.

use super::{Certificate, CertificateError, VerifyRequest};

/// Finds and validates certification paths (RFC 5280 section 6.1), for
/// [`Roots::with_validator`](super::Roots::with_validator).
///
/// A validator checks signatures, dates, constraints, policies and purposes. `Roots` still checks
/// pins, the strength of keys and hashes, revocation and the peer's name.
pub trait PathValidator: Send + Sync + 'static {
    /// Takes one of the roots, before any validation. A root that it refuses is logged and skipped.
    fn add_root(&mut self, root: &Certificate) -> Result<(), CertificateError>;

    /// Gives each valid path of the peer's chain to `accept`, until one is accepted.
    ///
    /// A path is the leaf, each issuer in turn, and the root. A self-signed leaf that is itself a
    /// root is alone in its path. Text from a certificate must be escaped before it enters an error.
    fn validate(
        &self,
        request: &VerifyRequest,
        accept: &mut dyn FnMut(&[&Certificate]) -> Result<(), CertificateError>,
    ) -> Result<(), CertificateError>;

    /// Gives the validator's name, and the value of each option that bears on its verdicts. A
    /// session resumes only where these are the same.
    fn session_scope(&self) -> (&str, Vec<&[u8]>);
}
