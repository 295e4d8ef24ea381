//! The builders, and what is given to them.

use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use tokio::net::TcpStream;
use tokio_tls13::*;

use crate::pins::{Plain, Shared};

/// The surface that the design fixed, as it wrote it.
async fn the_first_lines_of_a_program(tcp: [TcpStream; 2], ca: &str) -> io::Result<()> {
    let [tcp, outgoing] = tcp;
    let acceptor = TlsAcceptor::builder()
        .identity(Identity::from_files("cert.pem", "key.pem")?)
        .alpn(["h2", "http/1.1"])
        .tickets(2)
        .build()?;
    let _tls: TlsStream<TcpStream> = acceptor.accept(tcp).await?;

    let connector = TlsConnector::builder()
        .roots(Roots::from_pem(ca)?)
        .cipher_suites([CipherSuite::Aes128GcmSha256])
        .groups([Group::X25519])
        .resumption(true)
        .build()?;
    let tls: TlsStream<TcpStream> = connector.connect("example.com", outgoing).await?;
    tls.info().alpn();
    Ok(())
}

/// One function can set the shared options of both roles.
fn shared_options<Role, Output>(builder: Builder<Role, Output>) -> Builder<Role, Output> {
    builder.groups([Group::X25519])
}

const _: fn(AcceptorBuilder) -> Builder<ServerOptions, TlsAcceptor> = shared_options;
const _: fn(ConnectorBuilder) -> Builder<ClientOptions, TlsConnector> = shared_options;

methods! {
    AcceptorBuilder, ConnectorBuilder => {
        fn identity(self, identity: Identity) -> Self;
        fn identities(self, identities: impl Into<Reloadable<Vec<Identity>>>) -> Self;
        fn roots(self, roots: impl Into<Reloadable<Roots>>) -> Self;
        fn verifier(self, verifier: impl Verifier) -> Self;
        fn dangerous_verifier_only(self, verifier: impl Verifier) -> Self;
        fn alpn(self, protocols: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self;
        fn cipher_suites(self, suites: impl IntoIterator<Item = CipherSuite>) -> Self;
        fn groups(self, groups: impl IntoIterator<Item = Group>) -> Self;
        fn signature_schemes(self, schemes: impl IntoIterator<Item = SignatureScheme>) -> Self;
        fn certificate_signature_schemes(self, schemes: impl IntoIterator<Item = SignatureScheme>)
            -> Self;
        fn psk(self, psk: Psk) -> Self;
        fn psk_modes(self, modes: impl IntoIterator<Item = PskMode>) -> Self;
        fn certificate_compression(self, list: impl IntoIterator<Item = CertificateCompression>)
            -> Self;
        fn request_ocsp(self, request: bool) -> Self;
        fn request_signed_certificate_timestamps(self, request: bool) -> Self;
        fn send_certificate_authorities(self, send: bool) -> Self;
        fn accept_raw_public_keys(self, accept: bool) -> Self;
        fn require_raw_public_keys(self, require: bool) -> Self;
        fn record_size_limit(self, limit: u16) -> Self;
        fn record_padding(self, padding: RecordPadding) -> Self;
        fn key_update_after_bytes(self, bytes: u64) -> Self;
        fn key_update_after_time(self, age: Duration) -> Self;
        fn handshake_timeout(self, timeout: impl Into<Option<Duration>>) -> Self;
        fn dangerous_eof_without_close_notify(self, allow: bool) -> Self;
        fn dangerous_key_log(self, log: impl Into<Option<KeyLog>>) -> Self;
        fn dangerous_clock(self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self;
    }
    ConnectorBuilder => {
        fn resumption(self, resume: bool) -> Self;
        fn session_cache(self, cache: SessionCache) -> Self;
        fn post_handshake_auth(self, offer: bool) -> Self;
        fn max_fragment_length(self, len: u16) -> Self;
        fn pad_client_hello(self, len: u16) -> Self;
        fn middlebox_compatibility(self, compatible: bool) -> Self;
        fn build(self) -> Result<TlsConnector, Error>;
    }
    AcceptorBuilder => {
        fn client_auth(self, when: ClientAuth) -> Self;
        fn oid_filter(self, oid: impl Into<Vec<u8>>, values: impl Into<Vec<u8>>) -> Self;
        fn identity_resolver(self, resolver: impl IdentityResolver) -> Self;
        fn psk_lookup(self, lookup: impl PskLookup) -> Self;
        fn tickets(self, count: u8) -> Self;
        fn ticket_lifetime(self, lifetime: Duration) -> Self;
        fn ticket_keys(self, keys: impl Into<Reloadable<TicketKeys>>) -> Self;
        fn hold_tickets(self, hold: bool) -> Self;
        fn session_store(self, store: impl SessionStore) -> Self;
        fn early_data(self, limit: u32) -> Self;
        fn early_data_window(self, window: Duration) -> Self;
        fn replay_capacity(self, capacity: usize) -> Self;
        fn replay_store(self, store: impl ReplayStore) -> Self;
        fn retry_cookie(self, stateless: bool) -> Self;
        fn require_server_name(self, require: bool) -> Self;
        fn build(self) -> Result<TlsAcceptor, Error>;
    }
    Psk => {
        fn new(identity: impl AsRef<[u8]>, secret: impl AsRef<[u8]>, hash: HashAlgorithm)
            -> Result<Self, Error>;
        fn with_early_data(self, limit: u32, suite: CipherSuite, alpn: Option<&[u8]>, at: SystemTime)
            -> Result<Self, Error>;
        fn identity(&self) -> &[u8];
    }
    SessionCache => {
        fn new(capacity: usize) -> Self;
        fn len(&self) -> usize;
        fn is_empty(&self) -> bool;
        fn save(&self) -> Zeroizing<Vec<u8>>;
        fn restore(&self, saved: &[u8]) -> Result<(), LoadError>;
    }
    TicketKeys => {
        fn from_file(path: impl AsRef<Path>) -> Result<Self, LoadError>;
        fn from_text(text: impl AsRef<[u8]>) -> Result<Self, LoadError>;
    }
    ReplayCheck => {
        fn key(&self) -> &[u8; 32];
        fn earliest_use(&self) -> SystemTime;
        fn expires(&self) -> Option<SystemTime>;
        fn window(&self) -> Option<Duration>;
        fn time(&self) -> SystemTime;
    }
    KeyLog => {
        fn new(write: impl Fn(&str) + Send + Sync + 'static) -> Self;
        fn to_file(path: impl AsRef<Path>) -> io::Result<Self>;
        fn from_env() -> io::Result<Option<Self>>;
    }
    Reloadable<TicketKeys> => {
        fn new(value: TicketKeys) -> Self;
        fn set(&self, value: TicketKeys);
        fn get(&self) -> std::sync::Arc<TicketKeys>;
        fn is_shared(&self) -> bool;
    }
    FileWatcher => {
        fn new(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self;
        fn interval(self, interval: Duration) -> Self;
        fn on_reload(self, report: impl FnMut(Result<(), &LoadError>) + Send + 'static) -> Self;
        fn start(self, load: impl FnMut() -> Result<Roots, LoadError> + Send + 'static)
            -> io::Result<Reloadable<Roots>>;
    }
}

variants! {
    ClientAuth => { Required, Optional, OnRequest }
    PskMode => { WithKeyExchange, DangerousWithoutKeyExchange }
    RecordPadding => { None, Multiple(u16), Full }
}

implements! {
    AcceptorBuilder, ConnectorBuilder => impl Shared + Default;
    ClientOptions, ServerOptions, TicketKeys => impl Shared;
    Psk, ReplayCheck, KeyLog => impl Shared + Clone;
    SessionCache => impl Shared + Clone + Default;
    Reloadable<TicketKeys> => impl Shared + Clone + From<TicketKeys>;
    FileWatcher => impl std::fmt::Debug + Send;
    ClientAuth, PskMode => impl Plain;
    RecordPadding => impl Shared + Copy + Eq + Default;
}

/// Implements each hook with its required methods alone, so that a new one is noticed.
struct Hooks;

impl IdentityResolver for Hooks {
    async fn resolve(&self, _: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        Ok(Vec::new())
    }
}

impl PskLookup for Hooks {
    async fn find(&self, _identity: &[u8], _: &ClientHello) -> Result<Option<Psk>, BoxError> {
        Ok(None)
    }
}

impl ReplayStore for Hooks {
    async fn first_use(&self, _: &ReplayCheck) -> Result<bool, BoxError> {
        Ok(false)
    }
}

impl SessionStore for Hooks {
    async fn put(&self, _key: &[u8], _value: &[u8], _: Duration) -> Result<(), BoxError> {
        Ok(())
    }

    async fn take(&self, _key: &[u8]) -> Result<Option<Vec<u8>>, BoxError> {
        Ok(None)
    }
}

impl Signer for Hooks {
    async fn sign(&self, _: SignatureScheme, _message: &[u8]) -> Result<Vec<u8>, BoxError> {
        Err("no key".into())
    }
}

impl Verifier for Hooks {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Err(Alert::ACCESS_DENIED.into())
    }
}

methods! {
    Hooks => {
        fn supports(&self, scheme: SignatureScheme) -> bool;
        fn session_scope(&self) -> Option<Vec<u8>>;
    }
}
