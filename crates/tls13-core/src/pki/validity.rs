//! Whether our own certificate is in date.

use std::time::SystemTime;

use super::error::Date;
use super::{Identity, LoadError, LoadErrorKind};

impl Identity {
    /// Checks that `now` lies within the leaf's validity period. A raw public key always passes.
    ///
    /// # Errors
    /// [`LoadErrorKind::Expired`] or [`LoadErrorKind::NotYetValid`], with the subject and the date.
    pub fn check_validity(&self, now: SystemTime) -> Result<(), LoadError> {
        let Some(leaf) = self.chain().first() else { return Ok(()) };
        let (kind, problem, date) = match (leaf.not_before(), leaf.not_after()) {
            (_, Some(end)) if now > end => (LoadErrorKind::Expired, "expired on", end),
            (Some(start), _) if now < start => {
                (LoadErrorKind::NotYetValid, "is not valid until", start)
            }
            _ => return Ok(()),
        };
        let subject = leaf.subject().unwrap_or_default();
        Err(LoadError::new(kind, format!("the certificate {subject:?} {problem} {}", Date(date))))
    }
}
