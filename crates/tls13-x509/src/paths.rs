//! Listing the paths that names allow, within webpki's bounds.
//!
//! AWS-LC follows the first issuer that it finds and never turns back, so it would fail on a
//! cross-signed authority. It is therefore given one path at a time. Nothing here judges a path.

use std::sync::Arc;

use tls13_core::CertificateError;

use crate::certificate::Parsed;
use crate::explain::invalid;

/// A real chain has one partial path for each intermediate, and cross-signing multiplies that a
/// few times. Following names needs no valid signature, so it must not cost us much either.
const MAX_PARTIAL_PATHS: usize = 128;

/// These three limits are webpki's.
const MAX_INTERMEDIATES: usize = 6;
const MAX_SIGNATURES: usize = 100;
const MAX_NAME_COMPARISONS: usize = 250_000;

/// The leaf, any intermediates and the root, in that order. A leaf that is itself a root is alone.
pub(crate) type Path<'a> = Vec<&'a Parsed>;

pub(crate) struct Search<'a> {
    roots: &'a [Arc<Parsed>],
    intermediates: &'a [Parsed],
    partial_paths: usize,
    /// The paths that reach a root.
    pub(crate) complete: Vec<Path<'a>>,
    /// The longest of the partial paths.
    pub(crate) longest: Path<'a>,
}

fn too_complex(leaf: &Parsed, what: &str) -> CertificateError {
    invalid(leaf, &format!("has a chain that is too complex to check: {what}"))
}

impl<'a> Search<'a> {
    pub(crate) fn run(
        leaf: &'a Parsed,
        intermediates: &'a [Parsed],
        roots: &'a [Arc<Parsed>],
    ) -> Result<Self, CertificateError> {
        let mut search = Self {
            roots,
            intermediates,
            partial_paths: 0,
            complete: Vec::new(),
            longest: Vec::new(),
        };
        if leaf.is_self_issued() && roots.iter().any(|root| root.certificate == leaf.certificate) {
            search.complete.push(vec![leaf]);
            return Ok(search);
        }
        search.extend(&mut vec![leaf], leaf)?;
        if search.complete.is_empty() && search.longest.len() > 1 + MAX_INTERMEDIATES {
            return Err(too_complex(leaf, "it has more than 6 intermediates"));
        }
        search.complete.sort_by_key(Vec::len);
        Ok(search)
    }

    fn extend(&mut self, path: &mut Path<'a>, top: &'a Parsed) -> Result<(), CertificateError> {
        if path.len() > self.longest.len() {
            self.longest.clone_from(path);
        }
        if path.len() > 1 + MAX_INTERMEDIATES {
            return Ok(());
        }
        let is_named = |issuer: &&Parsed| issuer.x509.subject() == top.x509.issuer();
        for root in self.roots.iter().map(Arc::as_ref).filter(is_named) {
            self.complete.push([&path[..], &[root]].concat());
        }
        for issuer in self.intermediates.iter().filter(is_named) {
            let is_loop = path.iter().any(|below| {
                below.x509.subject() == issuer.x509.subject()
                    && below.public_key == issuer.public_key
            });
            if is_loop {
                continue;
            }
            self.partial_paths += 1;
            if self.partial_paths > MAX_PARTIAL_PATHS {
                return Err(too_complex(path[0], "its names lead in too many ways"));
            }
            path.push(issuer);
            self.extend(path, issuer)?;
            path.pop();
        }
        Ok(())
    }
}

/// The work that the validator may have done for one peer.
#[derive(Default)]
pub(crate) struct Work {
    signatures: usize,
    name_comparisons: usize,
}

impl Work {
    /// Adds the most that validating `path` can take, before any of it is done.
    pub(crate) fn add(&mut self, path: &[&Parsed]) -> Result<(), CertificateError> {
        self.signatures += path.len() - 1;
        let mut names_below = 0usize;
        for certificate in path {
            let comparisons = names_below.saturating_mul(certificate.name_constraints);
            self.name_comparisons = self.name_comparisons.saturating_add(comparisons);
            names_below += certificate.names;
        }
        if self.signatures > MAX_SIGNATURES {
            Err(too_complex(path[0], "its paths have too many signatures"))
        } else if self.name_comparisons > MAX_NAME_COMPARISONS {
            Err(too_complex(path[0], "it has too many names and name constraints"))
        } else {
            Ok(())
        }
    }
}
