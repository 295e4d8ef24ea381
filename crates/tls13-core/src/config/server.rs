//! A server's configuration, and the options that only a server has.

use std::sync::Arc;
use std::time::Duration;

use super::{Builder, IdentityResolver, PeerPolicy, PskLookup, Settings};
use crate::crypto::{CipherSuite, Group, SignatureScheme, sha256};
use crate::ech::EchKey;
use crate::error::Result;
use crate::hello::ClientHello;
use crate::hook::Hook;
use crate::limits::MAX_SESSION_LIFETIME;
use crate::pki::{Identity, ServerName};
use crate::reloadable::Reloadable;
use crate::session::{
    Binding, Psk, ReplayGuard, ReplayStore, RotatingKeys, Sealer, SessionStore, StoreHooks,
    TicketKeys,
};

const DEFAULT_TICKET_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);
const DEFAULT_REPLAY_CAPACITY: usize = 100_000;

/// A shorter period would retire a key while its cookies are still in flight.
const MIN_ROTATION_PERIOD: Duration = Duration::from_secs(60);

/// An identity, and the hello that names it.
type PskQuery = (Vec<u8>, ClientHello);

/// When a server asks for a client's certificate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ClientAuth {
    /// In the handshake, refusing a client that has none. A client that proves one of the server's
    /// external pre-shared keys is not asked.
    Required,
    /// In the handshake. A client may decline, but a certificate that it sends must be valid.
    Optional,
    /// Only when the application asks, after the handshake.
    OnRequest,
}

/// When a server puts the state of a HelloRetryRequest in a cookie (section 4.2.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RetryCookie {
    /// The connection keeps the state.
    Never,
    /// Unless the server has ECH keys and the client offers ECH.
    ExceptUnderEch,
    /// Under ECH too, although the connection still keeps what decrypts the second hello. The clients
    /// of OpenSSL 4.0 and Go 1.26 cannot return a cookie under ECH, so they fail if they need a retry.
    Always,
}

/// Everything that a server's handshakes share. It is cheap to clone.
#[derive(Clone)]
pub struct ServerConfig {
    pub(crate) settings: Arc<Settings>,
    pub(crate) options: Arc<ServerOptions>,
}

/// Marks a [`Builder`] as a server's.
pub struct ServerOptions {
    pub(crate) client_auth: Option<ClientAuth>,
    pub(crate) oid_filters: Vec<(Vec<u8>, Vec<u8>)>,
    pub(crate) resolver: Option<Hook<ClientHello, Vec<Identity>>>,
    pub(crate) psk_lookup: Option<Hook<PskQuery, Option<Psk>>>,
    pub(crate) tickets: u8,
    pub(crate) ticket_lifetime: Duration,
    pub(crate) hold_tickets: bool,
    pub(crate) sealer: Arc<dyn Sealer>,
    pub(crate) store: Option<StoreHooks>,
    pub(crate) early_data_limit: u32,
    pub(crate) early_data_window: Duration,
    pub(crate) replay: ReplayGuard,
    pub(crate) retry_cookie: RetryCookie,
    pub(crate) require_server_name: bool,
    pub(crate) ech_keys: Reloadable<Vec<EchKey>>,
    has_shared_keys: bool,
}

impl ServerConfig {
    /// Starts from the defaults.
    pub fn builder() -> Builder<ServerOptions, Self> {
        Builder::default()
    }

    /// The time that the I/O layer should allow a handshake.
    pub fn handshake_timeout(&self) -> Option<Duration> {
        self.settings.handshake_timeout
    }

    /// The server's current identities, apart from any that a resolver finds.
    pub fn identities(&self) -> Arc<Vec<Identity>> {
        self.settings.identities.get()
    }

    /// Whether this configuration asks more of clients than the defaults do: a certificate, a
    /// pre-shared key, a name, or algorithms from a narrower list. A client that another library
    /// serves in its place would escape that.
    pub fn restricts_clients(&self) -> bool {
        fn lacks_any<T: PartialEq>(chosen: &[T], defaults: &[T]) -> bool {
            defaults.iter().any(|default| !chosen.contains(default))
        }
        let Self { settings, options } = self;
        let has_only_psks = self.identities().is_empty() && options.resolver.is_none();
        options.client_auth.is_some()
            || has_only_psks
            || options.require_server_name
            || lacks_any(&settings.suites, CipherSuite::DEFAULT)
            || lacks_any(&settings.groups, Group::DEFAULT)
            || lacks_any(&settings.schemes, SignatureScheme::DEFAULT)
    }

    /// What a ticket must have been issued under. Stored tickets depend on this digest.
    pub(crate) fn binding(&self, name: Option<&ServerName>, trust: Option<&PeerPolicy>) -> Binding {
        let policy = match self.options.client_auth {
            None => 0,
            Some(ClientAuth::Required) => 1,
            Some(ClientAuth::Optional) => 2,
            Some(ClientAuth::OnRequest) => 3,
        };
        let name = name.map_or("", ServerName::as_str).as_bytes();
        sha256([b"server", PeerPolicy::fingerprint(trust).as_flattened(), &[policy], name])
    }
}

impl<Output> Default for Builder<ServerOptions, Output> {
    fn default() -> Self {
        Self::start(ServerOptions {
            client_auth: None,
            oid_filters: Vec::new(),
            resolver: None,
            psk_lookup: None,
            tickets: 2,
            ticket_lifetime: DEFAULT_TICKET_LIFETIME,
            hold_tickets: true,
            sealer: Arc::new(RotatingKeys::new(DEFAULT_TICKET_LIFETIME)),
            has_shared_keys: false,
            store: None,
            early_data_limit: 0,
            early_data_window: Duration::from_secs(10),
            replay: ReplayGuard::memory(DEFAULT_REPLAY_CAPACITY),
            retry_cookie: RetryCookie::Never,
            require_server_name: false,
            ech_keys: Reloadable::new(Vec::new()),
        })
        .send_certificate_authorities(true)
    }
}

/// # A server's options
impl<Output> Builder<ServerOptions, Output> {
    /// Asks clients for a certificate, which is verified against [`roots`](Self::roots).
    ///
    /// ```no_run
    /// # use tls13_core::{ClientAuth, Identity, Roots, ServerConfig};
    /// # let builder = ServerConfig::builder();
    /// let server = builder
    ///     .identity(Identity::from_files("cert.pem", "key.pem")?)
    ///     .roots(Roots::from_file("client-ca.pem")?)
    ///     .client_auth(ClientAuth::Required)
    ///     .build()?;
    /// # Ok::<(), tls13_core::Error>(())
    /// ```
    pub fn client_auth(mut self, when: ClientAuth) -> Self {
        let agrees = self.role.client_auth.is_none_or(|earlier| earlier == when);
        self.require(agrees, "`client_auth` was given two different values");
        self.role.client_auth = Some(when);
        self
    }

    /// Asks clients for a certificate whose extension `oid` has `values`, both in DER (section
    /// 4.2.5). A filter only guides their choice, so enforce it in a [`verifier`](Self::verifier).
    pub fn oid_filter(mut self, oid: impl Into<Vec<u8>>, values: impl Into<Vec<u8>>) -> Self {
        let (oid, values) = (oid.into(), values.into());
        self.require(
            (1..=255).contains(&oid.len()),
            "an `oid_filter`'s OID must be 1 to 255 bytes",
        );
        self.role.oid_filters.retain(|(known, _)| *known != oid);
        self.role.oid_filters.push((oid, values));
        let len: usize =
            self.role.oid_filters.iter().map(|(oid, values)| 3 + oid.len() + values.len()).sum();
        self.require(len <= 16_384, "the `oid_filter`s are over 16,384 bytes");
        self
    }

    /// Finds identities for each client, ahead of those given to the builder.
    pub fn identity_resolver(mut self, resolver: impl IdentityResolver) -> Self {
        let ask = |resolver: Arc<_>, hello| async move {
            IdentityResolver::resolve(&*resolver, &hello).await
        };
        self.require(self.role.resolver.is_none(), "there can be only one `identity_resolver`");
        self.role.resolver = Some(Hook::new(Arc::new(resolver), ask));
        self
    }

    /// Finds the pre-shared keys that were not given to the builder.
    pub fn psk_lookup(mut self, lookup: impl PskLookup) -> Self {
        let ask = |lookup: Arc<_>, (identity, hello): PskQuery| async move {
            PskLookup::find(&*lookup, &identity, &hello).await
        };
        self.require(self.role.psk_lookup.is_none(), "there can be only one `psk_lookup`");
        self.role.psk_lookup = Some(Hook::new(Arc::new(lookup), ask));
        self
    }

    /// Sets how many tickets follow each handshake, up to 32. The default is 2, and 0 turns
    /// resumption off.
    ///
    /// A client can ask for fewer (RFC 9149), or for up to 8 unless they would take room in a
    /// [`session_store`](Self::session_store).
    pub fn tickets(mut self, count: u8) -> Self {
        self.require(count <= 32, "`tickets` must be at most 32");
        self.role.tickets = count;
        self
    }

    /// Sets how long a ticket is good for, from 1 s to 7 days. The default is one day. A shorter
    /// lifetime also applies to tickets that were issued already.
    ///
    /// Resuming brings new tickets, but none outlives the peer's chain or its CRLs, or 7 days from the
    /// full handshake.
    pub fn ticket_lifetime(mut self, lifetime: Duration) -> Self {
        let allowed = (Duration::from_secs(1)..=MAX_SESSION_LIFETIME).contains(&lifetime);
        self.require(allowed, "`ticket_lifetime` must be from 1 second to 7 days");
        self.role.ticket_lifetime = lifetime;
        self
    }

    /// Seals tickets under keys that other servers share, as [`TicketKeys`] or as a [`Reloadable`].
    /// By default the keys are this server's own, and rotate once in each ticket lifetime.
    pub fn ticket_keys(mut self, keys: impl Into<Reloadable<TicketKeys>>) -> Self {
        self.role.sealer = Arc::new(keys.into());
        self.role.has_shared_keys = true;
        self
    }

    /// Holds tickets back until the server's next write or its shutdown. On by default.
    ///
    /// Turn it off only if clients must be able to resume before they have had a reply, and all of
    /// them read before they close. Unread tickets turn a close into a TCP reset, which discards
    /// what the client had still to send.
    pub fn hold_tickets(mut self, hold: bool) -> Self {
        self.role.hold_tickets = hold;
        self
    }

    /// Keeps sessions in `store`, so that each ticket resumes only once.
    pub fn session_store(mut self, store: impl SessionStore) -> Self {
        self.role.store = Some(StoreHooks::new(store));
        self
    }

    /// Lets tickets carry up to `limit` bytes of early data. The default, 0, turns early data off,
    /// for external keys too.
    ///
    /// Only an accept that is made for early data takes any; an ordinary one rejects it. The handshake
    /// also goes on without the early data if:
    ///
    /// - the ticket does not resume, is not the client's first offer, or allows more than `limit`;
    /// - the cipher suite or the ALPN protocol differs from the ticket's;
    /// - the server asks for a retry;
    /// - the hello is outside the [`early_data_window`](Self::early_data_window);
    /// - the replay store has seen the hello, is full, fails, or is too new to know.
    ///
    /// Rejected data is skipped up to `limit`, or 16 KiB if that is more, and fails the handshake
    /// beyond that. So after a larger limit is lowered, old tickets can fail until they expire.
    ///
    /// ```no_run
    /// # use tls13_core::{Identity, ServerConfig};
    /// # let builder = ServerConfig::builder();
    /// let identity = Identity::from_files("cert.pem", "key.pem")?;
    /// let server = builder.identity(identity).early_data(16 * 1024).build()?;
    /// # Ok::<(), tls13_core::Error>(())
    /// ```
    pub fn early_data(mut self, limit: u32) -> Self {
        self.role.early_data_limit = limit;
        self
    }

    /// Sets how far a ticket's age may differ from what the client claims before its early data is
    /// stale. The default is 10 s.
    pub fn early_data_window(mut self, window: Duration) -> Self {
        self.role.early_data_window = window;
        self
    }

    /// Sets how many ClientHellos the built-in replay store remembers. While it is full, early data
    /// is refused. The default is 100,000.
    pub fn replay_capacity(mut self, capacity: usize) -> Self {
        if let ReplayGuard::Memory(_) = self.role.replay {
            self.role.replay = ReplayGuard::memory(capacity);
        }
        self
    }

    /// Replaces the built-in replay store, which knows only the connections of this configuration.
    /// Early data needs such a store with shared [`ticket_keys`](Self::ticket_keys), and with external
    /// pre-shared keys.
    pub fn replay_store(mut self, store: impl ReplayStore) -> Self {
        self.role.replay = ReplayGuard::custom(store);
        self
    }

    /// Sets when the state of a HelloRetryRequest goes in a sealed cookie, which is good on that
    /// connection only. The default is [`RetryCookie::Never`].
    ///
    /// Under ECH, the configuration with the [`ech_keys`](Self::ech_keys) decides for every route.
    pub fn retry_cookie(mut self, when: RetryCookie) -> Self {
        self.role.retry_cookie = when;
        self
    }

    /// Refuses a client that sends no DNS name. Off by default.
    pub fn require_server_name(mut self, require: bool) -> Self {
        self.role.require_server_name = require;
        self
    }

    /// Accepts Encrypted Client Hello (RFC 9849) under any of `keys`, as a `Vec` or as a
    /// [`Reloadable`]. The first is the current one, to which a client with an unknown key is
    /// referred. That client needs one of the identities to cover the public name.
    pub fn ech_keys(mut self, keys: impl Into<Reloadable<Vec<EchKey>>>) -> Self {
        self.role.ech_keys = keys.into();
        self
    }

    /// Finishes the configuration. The first `build` in a process blocks while aws-lc seeds its
    /// random generator.
    ///
    /// # Errors
    /// If the settings cannot work.
    pub fn build(mut self) -> Result<Output>
    where
        Output: From<ServerConfig>,
    {
        let Self { settings, role, .. } = &self;
        let has_identity = self.has_identities() || role.resolver.is_some();
        let has_psk = !settings.psks.is_empty() || role.psk_lookup.is_some();
        let has_trust = !settings.roots.is_empty() || self.verifier_only;
        let (authenticates, verifies) =
            (role.client_auth.is_some(), has_trust || !settings.verifiers.is_empty());
        let filters = !role.oid_filters.is_empty();
        let keys_outlive_server =
            role.has_shared_keys || settings.psks.iter().any(|psk| psk.early.is_some());
        let unguarded = keys_outlive_server
            && matches!(role.replay, ReplayGuard::Memory(_))
            && role.early_data_limit > 0;
        self.require(
            has_identity || has_psk,
            "a server needs an `identity`, a `psk`, or a hook that finds one",
        );
        self.require(
            !authenticates || has_trust,
            "`client_auth` needs `roots` to verify clients against",
        );
        self.require(
            authenticates || !verifies,
            "`roots` and `verifier` do nothing on a server without `client_auth`; add \
             `.client_auth(ClientAuth::Required)`",
        );
        self.require(authenticates || !filters, "`oid_filter` does nothing without `client_auth`");
        self.require(
            !unguarded,
            "`early_data` with shared `ticket_keys`, or with a `psk` that allows it, needs a `replay_store`",
        );

        let (settings, mut options) = self.finish()?;
        // A server with only pre-shared keys honours no tickets, or one from a server that shares
        // its ticket keys would stand in for a pre-shared key.
        if !has_identity {
            options.tickets = 0;
        }
        if !options.has_shared_keys {
            let period = options.ticket_lifetime.max(MIN_ROTATION_PERIOD);
            options.sealer = Arc::new(RotatingKeys::new(period));
        }
        Ok(ServerConfig { settings, options: Arc::new(options) }.into())
    }
}

debug_fields!(ServerConfig);
debug_fields!(ServerOptions);
