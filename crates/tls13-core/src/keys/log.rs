//! Opt-in logging of secrets in the SSLKEYLOGFILE format.

use std::fs::OpenOptions;
use std::io::{self, Write as _};
use std::path::Path;
use std::sync::Arc;

use zeroize::Zeroizing;

use crate::crypto::{MAX_HASH_LEN, Secret};

/// Where traffic secrets go, in the SSLKEYLOGFILE format that Wireshark reads.
///
/// Whoever reads the log can decrypt every connection in it.
#[derive(Clone)]
pub struct KeyLog(Arc<dyn Fn(&str) + Send + Sync>);

impl KeyLog {
    /// Calls `write` with each line, newline included.
    pub fn new(write: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self(Arc::new(write))
    }

    /// Appends to a file. On Unix a new file can be read only by its owner.
    ///
    /// # Errors
    /// If the file cannot be opened.
    pub fn to_file(path: impl AsRef<Path>) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.create(true).append(true).open(path)?;
        Ok(Self::new(move |line| {
            if let Err(error) = (&file).write_all(line.as_bytes()) {
                tracing::warn!(%error, "cannot write the key log");
            }
        }))
    }

    /// Appends to the file that `SSLKEYLOGFILE` names, or gives `None` if it is not set.
    ///
    /// # Errors
    /// If the file cannot be opened.
    pub fn from_env() -> io::Result<Option<Self>> {
        std::env::var_os("SSLKEYLOGFILE")
            .filter(|path| !path.is_empty())
            .map(Self::to_file)
            .transpose()
    }
}

debug_fields!(KeyLog);

/// The key log, if there is one, with the client random that names a connection in it.
pub(crate) struct SecretLog(Option<(KeyLog, [u8; 32])>);

impl SecretLog {
    pub(crate) fn new(log: Option<&KeyLog>, client_random: &[u8; 32]) -> Self {
        Self(log.map(|log| (log.clone(), *client_random)))
    }

    pub(super) fn record(&self, label: &str, secret: &Secret) {
        let Some((log, client_random)) = &self.0 else { return };
        // The line is sized so that growing never leaves a copy behind.
        let capacity = label.len() + 2 * (client_random.len() + MAX_HASH_LEN) + 3;
        let mut line = Zeroizing::new(String::with_capacity(capacity));
        line.push_str(label);
        for field in [client_random, secret.expose()] {
            line.push(' ');
            line.push_str(&Zeroizing::new(base16ct::lower::encode_string(field)));
        }
        line.push('\n');
        (log.0)(&line);
    }
}
