//! Exporters (section 7.5).

use super::hkdf::{Expander, MAX_LABEL_LEN, expand_label};
use crate::crypto::{HashAlgorithm, Secret};
use crate::error::{Result, UsageError};

pub(crate) struct ExporterSecret {
    hash: HashAlgorithm,
    secret: Secret,
}

impl ExporterSecret {
    pub(super) fn new(hash: HashAlgorithm, secret: Secret) -> Self {
        Self { hash, secret }
    }

    pub(crate) fn export(&self, label: &[u8], context: &[u8], output: &mut [u8]) -> Result<()> {
        if !(1..=MAX_LABEL_LEN).contains(&label.len()) || output.len() > 255 * self.hash.len() {
            return Err(UsageError::InvalidExport.into());
        }
        let secret = Expander::new(self.hash, &self.secret).derive_without_messages(label)?;
        Ok(expand_label(self.hash, &secret, b"exporter", &self.hash.digest(context), output)?)
    }
}
