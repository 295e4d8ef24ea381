//! A client's configuration, and the options that only a client has.

use std::sync::Arc;
use std::time::Duration;

use super::{Builder, ClientIdentityResolver, EchLookup, PeerPolicy, Settings};
use crate::certificate_request::CertificateRequest;
use crate::crypto::sha256;
use crate::ech::EchConfigList;
use crate::error::Result;
use crate::hook::Hook;
use crate::limits::MAX_PSK_IDENTITIES;
use crate::pki::{Identity, Roots, ServerName};
use crate::session::{Binding, KnownGroups, SessionCache};

/// Everything that a client's handshakes share. It is cheap to clone.
#[derive(Clone)]
pub struct ClientConfig {
    pub(crate) settings: Arc<Settings>,
    pub(crate) options: Arc<ClientOptions>,
    pub(crate) ech: Option<EchConfigList>,
}

/// Marks a [`Builder`] as a client's.
pub struct ClientOptions {
    resumption: bool,
    cache: SessionCache,
    pub(crate) known_groups: KnownGroups,
    /// The tickets to ask for after a full handshake, and after a resumed one.
    pub(crate) ticket_request: Option<[u8; 2]>,
    pub(crate) send_server_name: bool,
    pub(crate) always_send_certificate: bool,
    pub(crate) resolver: Option<Hook<CertificateRequest, Vec<Identity>>>,
    /// Random bytes for the binding if there is a resolver, so that no other configuration resumes
    /// as one of its identities.
    resolver_scope: Option<[u8; 32]>,
    pub(crate) post_handshake_auth: bool,
    /// The code of RFC 6066 section 4.
    pub(crate) max_fragment_length: Option<u8>,
    pub(crate) min_hello_len: usize,
    pub(crate) middlebox_compatibility: bool,
    pub(crate) ech_lookup: Option<Hook<ServerName, Option<EchConfigList>>>,
    pub(crate) ech_grease: bool,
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

    /// A clone that encrypts its ClientHellos to `list` (RFC 9849), and asks no
    /// [`ech_lookup`](Builder::ech_lookup). A server that rejects the list is verified for the
    /// list's public name, whatever other check of names the roots have. The clone is cheap enough
    /// to make for one connection.
    #[must_use]
    pub fn with_ech(&self, list: EchConfigList) -> Self {
        Self { ech: Some(list), ..self.clone() }
    }

    /// What a session must have been made under. Saved sessions depend on this digest.
    pub(crate) fn binding(
        &self,
        name: &ServerName,
        trust: Option<&PeerPolicy>,
        identities: &[Identity],
    ) -> Binding {
        let (trust, name) = (PeerPolicy::fingerprint(trust), name.as_str().as_bytes());
        let fixed = [b"client", trust.as_flattened(), &[name.len() as u8], name];
        let identities = identities.iter().map(|identity| &identity.digest()[..]);
        // The defaults add nothing, so that sessions from before these options still resume.
        let scope = self.options.resolver_scope.as_ref().map(|scope| &scope[..]);
        let choices = [!self.options.send_server_name, self.options.always_send_certificate];
        let choices = choices.contains(&true).then_some(choices.map(u8::from));
        let choices = choices.as_ref().map(|choices| &choices[..]);
        sha256(fixed.into_iter().chain(identities).chain(scope).chain(choices))
    }
}

impl<Output> Default for Builder<ClientOptions, Output> {
    fn default() -> Self {
        Self::start(ClientOptions {
            resumption: true,
            cache: SessionCache::default(),
            known_groups: KnownGroups::default(),
            ticket_request: None,
            send_server_name: true,
            always_send_certificate: false,
            resolver: None,
            resolver_scope: None,
            post_handshake_auth: false,
            max_fragment_length: None,
            min_hello_len: 0,
            middlebox_compatibility: true,
            ech_lookup: None,
            ech_grease: false,
        })
    }
}

/// # A client's options
impl<Output> Builder<ClientOptions, Output> {
    /// Keeps tickets and resumes with them. On by default. When it is off, the client remembers
    /// nothing of a server: no ticket, no key exchange group, and no signature in the
    /// [`signature_cache`](Self::signature_cache).
    pub fn resumption(mut self, resume: bool) -> Self {
        self.role.resumption = resume;
        self
    }

    /// Sets the cache of tickets, to size it or to share it. The default is a new one of 256.
    pub fn session_cache(mut self, cache: SessionCache) -> Self {
        self.role.cache = cache;
        self
    }

    /// Asks for this many tickets after a full handshake, and after a resumed one (RFC 9149). A
    /// server may send fewer, or ignore the request. The cache keeps up to eight for each server.
    pub fn request_tickets(mut self, after_full: u8, after_resumed: u8) -> Self {
        self.role.ticket_request = Some([after_full, after_resumed]);
        self
    }

    /// Sends the server's host name in the clear, as SNI (RFC 6066 section 3). On by default. The
    /// certificate is checked against the name either way.
    pub fn send_server_name(mut self, send: bool) -> Self {
        self.role.send_server_name = send;
        self
    }

    /// Sends a certificate even if the server lists none of its chain's issuers, as curl and rustls
    /// do. Off by default, so that a server is shown no identity that was meant for another.
    pub fn always_send_certificate(mut self, always: bool) -> Self {
        self.role.always_send_certificate = always;
        self
    }

    /// Finds identities for each server that asks, ahead of those given to the builder. Sessions
    /// then resume only within this configuration, as whichever identity they began with.
    pub fn client_identity_resolver(mut self, resolver: impl ClientIdentityResolver) -> Self {
        let ask = |resolver: Arc<_>, request| async move {
            ClientIdentityResolver::resolve(&*resolver, &request).await
        };
        self.require(
            self.role.resolver.is_none(),
            "there can be only one `client_identity_resolver`",
        );
        self.role.resolver = Some(Hook::new(Arc::new(resolver), ask));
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

    /// Asks `lookup` before each handshake for the keys that hide the server's name (RFC 9849).
    ///
    /// The ClientHello then waits, so it carries no early data. For that, look the list up
    /// yourself and use `with_ech`.
    pub fn ech_lookup(mut self, lookup: impl EchLookup) -> Self {
        let ask = |lookup: Arc<_>, name: ServerName| async move {
            EchLookup::find(&*lookup, name.as_str()).await
        };
        self.role.ech_lookup = Some(Hook::new(Arc::new(lookup), ask));
        self
    }

    /// Sends a decoy ECH extension to a server for which there is no list, as browsers do, so that
    /// the extension alone does not mark real ECH. A decoy hides nothing itself. An observer can
    /// still tell the two apart if ALPN is set, as only a decoy's hello shows it. Off by default.
    pub fn ech_grease(mut self, grease: bool) -> Self {
        self.role.ech_grease = grease;
        self
    }

    /// Finishes the configuration. If the system's roots are needed, this reads them, and blocks.
    /// The first `build` in a process also blocks while aws-lc seeds its random generator.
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
        let wants_roots = !self.verifier_only && (none || !self.settings.verifiers.is_empty());
        if wants_roots && self.settings.roots.is_empty() {
            self.settings.roots.push(Roots::system()?.into());
        }
        if !self.role.resumption {
            self.settings.signature_cache_len = 0;
        }
        let (settings, mut options) = self.finish()?;
        if options.resolver.is_some() {
            options.resolver_scope = Some(settings.provider.random()?);
        }
        Ok(ClientConfig { settings, options: Arc::new(options), ech: None }.into())
    }
}

debug_fields!(ClientConfig);
debug_fields!(ClientOptions);
