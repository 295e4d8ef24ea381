//! External pre-shared keys (section 4.2.11).

use std::sync::Arc;
use std::time::SystemTime;

use zeroize::Zeroizing;

use crate::crypto::{CipherSuite, HashAlgorithm};
use crate::error::{ConfigError, Result, quoted};
use crate::keys::{PskKind, import_psk};
use crate::record::RecordLimit;
use crate::time::Timestamp;
use crate::wire::{TLS_1_3, Writer};

/// How a pre-shared key or a ticket is used (section 4.2.9).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PskMode {
    /// `psk_dhe_ke`: together with a fresh key exchange.
    WithKeyExchange,
    /// `psk_ke`: alone. Whoever learns the key later can read every connection that used it.
    DangerousWithoutKeyExchange,
}

impl PskMode {
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::DangerousWithoutKeyExchange => 0,
            Self::WithKeyExchange => 1,
        }
    }
}

/// What early data under a key must keep to (section 4.2.10).
#[derive(Clone)]
pub(crate) struct EarlyTerms {
    /// A limit of zero allows no early data.
    pub(crate) limit: u32,
    pub(crate) suite: CipherSuite,
    pub(crate) alpn: Option<Arc<[u8]>>,
    /// The largest record that the server takes.
    pub(crate) record_limit: RecordLimit,
}

/// A key that both ends were given out of band. Clones are cheap.
///
/// Share each key between one client and one server only: whoever holds it can play either role. A
/// connection on such a key has no certificates and no tickets. A known identity with a wrong
/// secret fails the handshake with `decrypt_error`.
#[derive(Clone)]
pub struct Psk {
    pub(crate) identity: Arc<[u8]>,
    pub(crate) secret: Arc<Zeroizing<Vec<u8>>>,
    pub(crate) hash: HashAlgorithm,
    is_imported: bool,
    /// The terms come with the time before which no client had the key.
    pub(crate) early: Option<(EarlyTerms, Timestamp)>,
}

impl Psk {
    /// `identity` travels in the clear. `secret` must be random: a password can be guessed offline.
    ///
    /// # Errors
    /// If `identity` is not 1 to 16,384 bytes, or `secret` is under 16.
    pub fn new(
        identity: impl AsRef<[u8]>,
        secret: impl AsRef<[u8]>,
        hash: HashAlgorithm,
    ) -> Result<Self> {
        let (identity, secret) = (identity.as_ref(), secret.as_ref());
        let fits = (1..=16_384).contains(&identity.len());
        ConfigError::check(fits, "a pre-shared key's identity must be 1 to 16,384 bytes")?;
        ConfigError::check(
            secret.len() >= 16,
            "a pre-shared key must be at least 16 random bytes",
        )?;
        Ok(Self {
            identity: identity.into(),
            secret: Arc::new(secret.to_vec().into()),
            hash,
            is_imported: false,
            early: None,
        })
    }

    /// Derives a key for the cipher suites whose hash is `target` (RFC 9258). Both ends must import
    /// it alike, and should use only imported keys of this one. Import it once for each hash.
    ///
    /// `context` travels in the clear and may be empty. Naming the client and the server in it stops
    /// a hello from being reflected to its sender. The new key's [`identity`](Self::identity) is the
    /// RFC's `ImportedIdentity`, which is also what a lookup and `Info` see.
    ///
    /// ```
    /// # use tls13_core::{ClientConfig, HashAlgorithm::{Sha256, Sha384}, Psk};
    /// # let (builder, random_bytes) = (ClientConfig::builder(), [7; 32]);
    /// let key = Psk::new("sensor-17", random_bytes, Sha256)?;
    /// let builder = builder.psk(key.import("to hub", Sha256)?).psk(key.import("to hub", Sha384)?);
    /// # Ok::<(), tls13_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// If this key is itself imported or already allows early data, or if the new identity would be
    /// over 16,384 bytes.
    pub fn import(&self, context: impl AsRef<[u8]>, target: HashAlgorithm) -> Result<Self> {
        let context = context.as_ref();
        ConfigError::check(
            !self.is_imported && self.early.is_none(),
            "import a pre-shared key once, and before `with_early_data`",
        )?;
        ConfigError::check(
            8 + self.identity.len() + context.len() <= 16_384,
            "an imported key's identity and context must be at most 16,376 bytes together",
        )?;
        let target_kdf = match target {
            HashAlgorithm::Sha256 => 1,
            HashAlgorithm::Sha384 => 2,
        };
        let mut identity = Vec::new();
        Writer::append(&mut identity, |w| {
            w.vec16(&self.identity);
            w.vec16(context);
            w.codes([TLS_1_3, target_kdf]);
        })?;
        Ok(Self {
            secret: Arc::new(import_psk(self.hash, &self.secret, &identity, target)?),
            identity: identity.into(),
            hash: target,
            is_imported: true,
            early: None,
        })
    }

    /// Allows up to `limit` bytes of early data, under `suite` and the application protocol `alpn`.
    /// Both ends must give the same terms.
    ///
    /// A ClientHello with an external key never goes stale, so the server needs a
    /// [`replay_store`](crate::Builder::replay_store) that outlives it; the built-in one takes no such
    /// early data. `issued` is when the key was made. A store that has lost records since then refuses
    /// the early data. A client ignores `issued`.
    ///
    /// # Errors
    /// If the suite's hash is not the key's.
    pub fn with_early_data(
        self,
        limit: u32,
        suite: CipherSuite,
        alpn: Option<&[u8]>,
        issued: SystemTime,
    ) -> Result<Self> {
        let matches = suite.hash() == self.hash;
        ConfigError::check(matches, "the early data suite's hash must be the pre-shared key's")?;
        let terms =
            EarlyTerms { limit, suite, alpn: alpn.map(Arc::from), record_limit: RecordLimit::FULL };
        Ok(Self { early: Some((terms, issued.into())), ..self })
    }

    /// The name by which both ends know the key.
    pub fn identity(&self) -> &[u8] {
        &self.identity
    }

    pub(crate) fn kind(&self) -> PskKind {
        if self.is_imported { PskKind::Imported } else { PskKind::External }
    }
}

debug_fields!(Psk, |it| identity: format_args!("{}", quoted(&it.identity)), hash: it.hash);
