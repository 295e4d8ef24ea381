//! A bound on the search for a path.
//!
//! webpki follows names first and checks signatures last. It gives up after 200,000 steps, each of
//! which parses every intermediate again, so a peer needs no valid signature to keep it busy.

use super::fields::Fields;

/// Partial paths from the leaf. A real chain has one for each intermediate, and cross-signed
/// authorities multiply that a few times.
const MAX_PARTIAL_PATHS: usize = 128;

/// Whether the names of `intermediates` lead from `leaf` in too many ways to try them all.
pub(super) fn has_too_many_paths(leaf: &Fields<'_>, intermediates: &[Fields<'_>]) -> bool {
    let mut budget = MAX_PARTIAL_PATHS;
    walk(&Step { certificate: leaf, below: None }, intermediates, &mut budget).is_none()
}

struct Step<'a> {
    certificate: &'a Fields<'a>,
    below: Option<&'a Step<'a>>,
}

/// Takes each step that webpki could take. Gives `None` once the budget is spent.
fn walk(top: &Step<'_>, intermediates: &[Fields<'_>], budget: &mut usize) -> Option<()> {
    for issuer in intermediates.iter().filter(|other| other.subject == top.certificate.issuer) {
        let is_loop = std::iter::successors(Some(top), |step| step.below).any(|step| {
            (step.certificate.spki, step.certificate.subject) == (issuer.spki, issuer.subject)
        });
        if !is_loop {
            *budget = budget.checked_sub(1)?;
            walk(&Step { certificate: issuer, below: Some(top) }, intermediates, budget)?;
        }
    }
    Some(())
}
