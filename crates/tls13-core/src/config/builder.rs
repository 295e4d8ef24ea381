//! The options that clients and servers share.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::trust::CustomVerifier;
use super::{RawPublicKeys, Settings};
use crate::crypto::{CipherSuite, Group, SignatureScheme};
use crate::error::{ConfigError, Error, Result};
use crate::keys::KeyLog;
use crate::pki::{Identity, Roots, Verifier};
use crate::record::{RecordLimit, RecordPadding};
use crate::reloadable::Reloadable;
use crate::session::{Psk, PskMode};
use crate::time::Clock;
use crate::wire::CertificateCompression;

/// Builds a client's or a server's configuration.
///
/// `Role` is [`ClientOptions`](crate::ClientOptions) or [`ServerOptions`](crate::ServerOptions),
/// and decides which further methods there are. `Output` is what `build` gives. No method fails or
/// panics: `build` reports settings that cannot work.
///
/// The methods are in three groups: [both roles](#options-of-both-roles), [a
/// client's](#a-clients-options) and [a server's](#a-servers-options). Most programs need only
/// [`identity`](Self::identity), [`roots`](Self::roots), [`alpn`](Self::alpn) and
/// [`client_auth`](Self::client_auth).
///
/// # Calling a method twice
///
/// No call undoes what an earlier one said of who we are or whom we trust. Identities, roots,
/// verifiers and pre-shared keys add up. What cannot add up is an error: a second identity resolver
/// or `psk_lookup`, or a `client_auth` that differs. Any other option is a value, which the last call
/// sets.
#[must_use]
pub struct Builder<Role, Output> {
    pub(super) settings: Settings,
    pub(super) role: Role,
    /// The identities given singly since the last list.
    fixed_identities: Vec<Identity>,
    pub(super) verifier_only: bool,
    problem: Option<Error>,
    output: PhantomData<fn() -> Output>,
}

/// # Options of both roles
impl<Role, Output> Builder<Role, Output> {
    /// Adds a certificate chain and its key.
    ///
    /// A server picks among several by the client's name and algorithms, and the first is its
    /// default. A client picks by what the server asks for, or declines.
    pub fn identity(mut self, identity: Identity) -> Self {
        self.fixed_identities.push(identity);
        self
    }

    /// Adds identities, as a `Vec` or as a [`Reloadable`] that can be swapped while running.
    pub fn identities(mut self, identities: impl Into<Reloadable<Vec<Identity>>>) -> Self {
        self.list_fixed_identities();
        self.set(|settings| settings.identities.0.push(identities.into()))
    }

    /// Adds what the peer's certificate is verified against, as [`Roots`] or as a [`Reloadable`].
    /// Several are combined as by [`Roots::with_roots`]. Sessions do not resume past a change of roots.
    ///
    /// A client that is given no roots trusts the system's, unless it has a [`psk`](Self::psk).
    pub fn roots(self, roots: impl Into<Reloadable<Roots>>) -> Self {
        self.set(|settings| settings.roots.push(roots.into()))
    }

    /// Adds a check that the peer must pass, after the built-in ones and any earlier verifier. It
    /// judges resumed peers too, unless it has a [`session_scope`](Verifier::session_scope).
    pub fn verifier(mut self, verifier: impl Verifier) -> Self {
        let verifier = self.checked(CustomVerifier::new(verifier).map_err(Error::from));
        self.set(|settings| settings.verifiers.extend(verifier))
    }

    /// Adds a [`verifier`](Self::verifier), and leaves every decision to the verifiers. Chain, dates,
    /// name and revocation are not checked.
    pub fn dangerous_verifier_only(self, verifier: impl Verifier) -> Self {
        Self { verifier_only: true, ..self.verifier(verifier) }
    }

    /// Checks a resumed peer's stored certificates again even against the roots, and against a
    /// verifier that has a [`session_scope`](Verifier::session_scope). Off by default.
    ///
    /// A refusal fails that handshake, and a server gives its verdict before it takes early data. A
    /// client cannot do so before it would send any, so it offers none under a ticket.
    pub fn verify_on_resumption(self, verify: bool) -> Self {
        self.set(|settings| settings.verify_on_resumption = verify)
    }

    /// Remembers the signatures in the chains of up to `capacity` accepted peers, so that a peer which
    /// comes again costs less. The default is 1,024. A client with `resumption(false)` remembers none.
    ///
    /// Dates, names, constraints, trust, revocation and the peer's own signature are checked every
    /// time. A peer can tell from the speed only whether it has come before itself.
    pub fn signature_cache(self, capacity: usize) -> Self {
        self.set(|settings| settings.signature_cache_len = capacity)
    }

    /// Sets the application protocols, preferred first, such as `["h2", "http/1.1"]`.
    ///
    /// A server picks by its own order, and refuses a client that offers only others.
    pub fn alpn(self, protocols: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        let protocols = protocols.into_iter().map(|protocol| Arc::from(protocol.as_ref()));
        self.set(|settings| settings.alpn = protocols.collect())
    }

    /// Sets the cipher suites, preferred first. The default is [`CipherSuite::DEFAULT`].
    pub fn cipher_suites(self, suites: impl IntoIterator<Item = CipherSuite>) -> Self {
        self.set(|settings| settings.suites = distinct(suites))
    }

    /// Sets the key exchange groups, preferred first. The default is [`Group::DEFAULT`].
    ///
    /// A client sends a share for the first, for the first classical one, and for any other that the
    /// same server chose last time. A server takes its best group among the client's shares, and
    /// asks for a retry only if there is none.
    pub fn groups(self, groups: impl IntoIterator<Item = Group>) -> Self {
        self.set(|settings| settings.groups = distinct(groups))
    }

    /// Sets the schemes with which either end may sign the handshake, preferred first. The default
    /// is [`SignatureScheme::DEFAULT`].
    pub fn signature_schemes(self, schemes: impl IntoIterator<Item = SignatureScheme>) -> Self {
        self.set(|settings| settings.schemes = distinct(schemes))
    }

    /// Asks the peer for a chain signed with these schemes (`signature_algorithms_cert`).
    ///
    /// The list only guides the peer: section 4.4.2.2 lets it send another chain, which is verified
    /// as usual.
    pub fn certificate_signature_schemes(
        self,
        schemes: impl IntoIterator<Item = SignatureScheme>,
    ) -> Self {
        self.set(|settings| settings.certificate_schemes = distinct(schemes))
    }

    /// Adds an external pre-shared key.
    ///
    /// A client offers all of its keys, and then accepts a certificate instead only if it was given
    /// [`roots`](Self::roots) or a verifier. A server with keys needs no identity, and asks a
    /// client that uses one for no certificate. A server that also has an identity serves clients
    /// without a key too: [`Info::psk_identity`](crate::Info::psk_identity) tells them apart.
    ///
    /// ```
    /// # use tls13_core::{ClientConfig, HashAlgorithm, Psk, ServerConfig};
    /// # let (server, client, random_bytes) = (ServerConfig::builder(), ClientConfig::builder(), [7; 32]);
    /// let key = Psk::new("sensor-17", random_bytes, HashAlgorithm::Sha256)?;
    /// let server = server.psk(key.clone()).build()?;
    /// let client = client.psk(key).build()?;
    /// # Ok::<(), tls13_core::Error>(())
    /// ```
    pub fn psk(self, psk: Psk) -> Self {
        self.set(|settings| settings.psks.push(psk))
    }

    /// Sets how keys and tickets may be used, preferred first. The default is
    /// [`PskMode::WithKeyExchange`] alone.
    pub fn psk_modes(self, modes: impl IntoIterator<Item = PskMode>) -> Self {
        self.set(|settings| settings.psk_modes = distinct(modes))
    }

    /// Sets the algorithms with which certificates are compressed both ways (RFC 8879), preferred
    /// first. The default is none.
    pub fn certificate_compression(
        self,
        algorithms: impl IntoIterator<Item = CertificateCompression>,
    ) -> Self {
        self.set(|settings| settings.compression = distinct(algorithms))
    }

    /// Asks the peer for a stapled OCSP response, for the verifier and `info()`. Off by default.
    pub fn request_ocsp(self, request: bool) -> Self {
        self.set(|settings| settings.request_ocsp = request)
    }

    /// Asks the peer for signed certificate timestamps, for the verifier and `info()`. Off by
    /// default.
    pub fn request_signed_certificate_timestamps(self, request: bool) -> Self {
        self.set(|settings| settings.request_timestamps = request)
    }

    /// Tells the peer the names of our roots (`certificate_authorities`), unless they take over
    /// 16 KiB. On by default for a server; off for a client, which would send them in the clear.
    pub fn send_certificate_authorities(self, send: bool) -> Self {
        self.set(|settings| settings.send_authorities = send)
    }

    /// Sets whether the peer may present a bare public key (RFC 7250), which is trusted by a
    /// [`PeerPin::public_key`](crate::PeerPin::public_key) in the roots. The default is
    /// [`RawPublicKeys::Refused`].
    pub fn raw_public_keys(self, policy: RawPublicKeys) -> Self {
        self.set(|settings| settings.raw_keys = policy)
    }

    /// Asks the peer for records of at most `limit` bytes, from 64 to the default of 16,385
    /// (RFC 8449). The limit counts one byte for the content type.
    pub fn record_size_limit(mut self, limit: u16) -> Self {
        self.require((64..=16_385).contains(&limit), "`record_size_limit` must be 64 to 16,385");
        self.set(|settings| {
            settings.record_limit = RecordLimit::from_size_limit(limit).unwrap_or(RecordLimit::FULL)
        })
    }

    /// Sets how our encrypted records are padded. The default is not at all. Under ECH, this adds
    /// to the padding that handshake messages have anyway.
    pub fn record_padding(self, padding: RecordPadding) -> Self {
        self.set(|settings| settings.padding = padding)
    }

    /// Updates our sending key each time it has protected this much data. Keys are always updated
    /// before the cipher's own limit.
    pub fn key_update_after_bytes(self, bytes: u64) -> Self {
        self.set(|settings| settings.update_after_bytes = Some(bytes))
    }

    /// Updates our sending key before a write, if the key is this old.
    pub fn key_update_after_time(self, age: Duration) -> Self {
        self.set(|settings| settings.update_after_time = Some(age))
    }

    /// Sets how long a handshake may take, hooks included; `None` is no limit. The default is 10 s.
    /// The limit also bounds a server's wait for post-handshake authentication, and a session
    /// store's writes.
    pub fn handshake_timeout(self, timeout: impl Into<Option<Duration>>) -> Self {
        self.set(|settings| settings.handshake_timeout = timeout.into())
    }

    /// Takes the transport's end, between records, as a clean end of the stream. Off by default.
    ///
    /// Anyone on the path can then cut the data short unseen, so use it only under a protocol that
    /// marks its own end.
    pub fn dangerous_eof_without_close_notify(self, allow: bool) -> Self {
        self.set(|settings| settings.eof_without_close_notify = allow)
    }

    /// Writes each connection's secrets to `log`, which takes a [`KeyLog`] or an `Option` of one.
    pub fn dangerous_key_log(self, log: impl Into<Option<KeyLog>>) -> Self {
        self.set(|settings| settings.key_log = log.into())
    }

    /// Replaces the system clock for certificate dates, tickets and the freshness of early data.
    pub fn dangerous_clock(self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.set(|settings| settings.clock = Clock::Custom(Arc::new(clock)))
    }

    pub(super) fn start(role: Role) -> Self {
        Self {
            settings: Settings::default(),
            role,
            fixed_identities: Vec::new(),
            verifier_only: false,
            problem: None,
            output: PhantomData,
        }
    }

    fn set(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    pub(super) fn has_identities(&self) -> bool {
        !self.fixed_identities.is_empty() || !self.settings.identities.get().is_empty()
    }

    fn list_fixed_identities(&mut self) {
        if !self.fixed_identities.is_empty() {
            self.settings.identities.0.push(std::mem::take(&mut self.fixed_identities).into());
        }
    }

    /// Keeps the first problem for `build`.
    fn checked<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.problem.get_or_insert(error)).ok()
    }

    pub(super) fn require(&mut self, holds: bool, problem: &'static str) {
        self.checked(ConfigError::check(holds, problem));
    }

    pub(super) fn finish(mut self) -> Result<(Arc<Settings>, Role)> {
        self.list_fixed_identities();
        self.problem.map_or(Ok(()), Err)?;
        ConfigError::check(
            !self.verifier_only || self.settings.roots.is_empty(),
            "`dangerous_verifier_only` would ignore `roots`; use `verifier` to keep them",
        )?;
        Ok((self.settings.finish()?, self.role))
    }
}

/// Drops repeats, which would make a malformed list on the wire.
fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

debug_fields!(Builder<Role, Output>);
