//! Path validation by another library than webpki.

use std::time::SystemTime;

use super::{Certificate, CertificateError, VerifyRequest};

/// Finds and validates certification paths (RFC 5280 section 6.1), for
/// [`Roots::with_validator`](super::Roots::with_validator).
///
/// A validator checks signatures, dates, constraints, policies and purposes, and reads and judges
/// CRLs. `Roots` still checks pins, the strength of keys and hashes, and the peer's name, and chooses
/// the CRLs for each certificate by the key that signed them.
pub trait PathValidator: Send + Sync + 'static {
    /// Takes one of the roots, before any validation. A root that it refuses is logged and skipped.
    fn add_root(&mut self, root: &Certificate) -> Result<(), CertificateError>;

    /// Parses a DER CRL, or says why it cannot. Each CRL is read once, when it first meets a
    /// validator, and the result serves all the `Roots` that share that CRL.
    fn read_crl(&self, der: &[u8]) -> Result<Box<dyn RevocationList>, String>;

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

/// A CRL as a [`PathValidator`] holds it (RFC 5280 section 6.3).
pub trait RevocationList: Send + Sync {
    /// Whether an entry has this serial number, which is given as the contents of its DER INTEGER.
    fn lists(&self, serial: &[u8]) -> bool;

    /// Tells whether the list's scope covers `path[0]`, or why the list cannot clear that
    /// certificate at `time`.
    ///
    /// `path` is valid, and runs from that certificate to the root. `Roots` has checked that a key
    /// which the certificate's issuer has on `path` signed the list.
    fn check(&self, path: &[&Certificate], time: SystemTime) -> Result<bool, String>;
}
