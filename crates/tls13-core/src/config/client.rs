//! A client's configuration, and the options that only a client has.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{Builder, Settings, Trust};
use crate::crypto::sha256;
use crate::error::Result;
use crate::limits::MAX_PSK_IDENTITIES;
use crate::pki::{Identity, Roots, ServerName};
use crate::session::{Binding, SessionCache};

/// Everything that a client's handshakes share. It is cheap to clone.
#[derive(Clone)]
pub struct ClientConfig {
    pub(crate) settings: Arc<Settings>,
    pub(crate) options: Arc<ClientOptions>,
}

/// Marks a [`Builder`] as a client's.
pub struct ClientOptions {
    resumption: bool,
    cache: SessionCache,
    pub(crate) post_handshake_auth: bool,
    /// The code of RFC 6066 section 4.
    pub(crate) max_fragment_length: Option<u8>,
    pub(crate) min_hello_len: usize,
    pub(crate) middlebox_compatibility: bool,
}

impl ClientConfig {
    /// Starts from the defaults.
    pub fn builder() -> Builder<ClientOptions, Self> {
        Builder::default()
    }

    /// The time that the I/O layer should allow a handshake.
    pub fn handshake_timeout(&self) -> Option<Duration> {
        self.settings.handshake_timeout
    }

    /// The cache of session tickets; `None` if resumption is off.
    pub fn session_cache(&self) -> Option<&SessionCache> {
        self.options.resumption.then_some(&self.options.cache)
    }

    /// What a session must have been made under. Saved sessions depend on this digest.
    pub(crate) fn binding(
        name: &ServerName,
        trust: Option<&Trust>,
        identities: &[Identity],
    ) -> Binding {
        let (trust, name) = (Trust::fingerprint(trust), name.as_str().as_bytes());
        let fixed = [b"client", trust.as_flattened(), &[name.len() as u8], name];
        sha256(fixed.into_iter().chain(identities.iter().map(|identity| &identity.digest()[..])))
    }
}

impl<Output> Default for Builder<ClientOptions, Output> {
    fn default() -> Self {
        Self::start(ClientOptions {
            resumption: true,
            cache: SessionCache::default(),
            post_handshake_auth: false,
            max_fragment_length: None,
            min_hello_len: 0,
            middlebox_compatibility: true,
        })
    }
}

/// # A client's options
impl<Output> Builder<ClientOptions, Output> {
    /// Keeps tickets and resumes with them. On by default.
    pub fn resumption(mut self, resume: bool) -> Self {
        self.role.resumption = resume;
        self
    }

    /// Sets the cache of tickets, to size it or to share it. The default is a new one of 256.
    pub fn session_cache(mut self, cache: SessionCache) -> Self {
        self.role.cache = cache;
        self
    }

    /// Offers to authenticate after the handshake (section 4.6.2). Requests are answered in the
    /// background from this client's identities. Off by default.
    pub fn post_handshake_auth(mut self, offer: bool) -> Self {
        self.role.post_handshake_auth = offer;
        self
    }

    /// Asks for records of 512, 1,024, 2,048 or 4,096 bytes both ways (RFC 6066). Prefer
    /// [`record_size_limit`](Self::record_size_limit) if the server has it.
    pub fn max_fragment_length(mut self, len: u16) -> Self {
        self.role.max_fragment_length = (1..=4).find(|code| 256 << code == len);
        let known = self.role.max_fragment_length.is_some();
        self.require(known, "`max_fragment_length` must be 512, 1,024, 2,048 or 4,096");
        self
    }

    /// Pads the ClientHello to at least `len` bytes, up to 16,384 (RFC 7685).
    pub fn pad_client_hello(mut self, len: u16) -> Self {
        self.require(len <= 16_384, "`pad_client_hello` must be at most 16,384");
        self.role.min_hello_len = len.into();
        self
    }

    /// Makes the handshake look like TLS 1.2 to middleboxes (appendix D.4). On by default.
    pub fn middlebox_compatibility(mut self, compatible: bool) -> Self {
        self.role.middlebox_compatibility = compatible;
        self
    }

    /// Finishes the configuration. If the system's roots are needed, this reads them, and blocks.
    ///
    /// # Errors
    /// If the settings cannot work, or the system's roots are needed and there are none.
    pub fn build(mut self) -> Result<Output>
    where
        Output: From<ClientConfig>,
    {
        let psks = &self.settings.psks;
        let identities_len: usize = psks.iter().map(|psk| psk.identity.len()).sum();
        let (fit, none) =
            (psks.len() < MAX_PSK_IDENTITIES && identities_len <= 16_384, psks.is_empty());
        self.require(
            fit,
            "a client offers at most 31 pre-shared keys, with 16,384 bytes of identities",
        );
        let wants_roots = !self.verifier_only && (none || self.settings.verifier.is_some());
        if wants_roots && self.settings.roots.is_none() {
            self.settings.roots = Some(Roots::system()?.into());
        }
        let (settings, options) = self.finish()?;
        Ok(ClientConfig { settings, options: Arc::new(options) }.into())
    }
}

impl fmt::Debug for ClientConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientConfig").finish_non_exhaustive()
    }
}

impl fmt::Debug for ClientOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientOptions").finish_non_exhaustive()
    }
}
