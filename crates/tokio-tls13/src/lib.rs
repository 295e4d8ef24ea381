#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! | To | See |
//! | --- | --- |
//! | Serve | [`TlsAcceptor`]; [`TlsListener`] for the accept loop; [`TlsAcceptor::read_hello`] to see the ClientHello first |
//! | Listen on a Unix socket or behind a proxy, route by name, cap connections | [`ListenerBuilder`] |
//! | Connect | [`TlsConnector`] |
//! | Set any option of either | [`Builder`] |
//! | Load certificates and keys | [`Identity`], [`Roots`]; [`FileWatcher`] to reload them |
//! | Read, write and close | [`TlsStream`], [`BackgroundStream`] |
//! | See what was negotiated | [`Info`] |
//! | Update keys, or export keying material | [`Control`] |
//! | Use early data | [`EarlyConnect`], [`EarlyDataStream`] |
//! | Hide the server's name | [`EchKey`], [`EchConfigList`] |
//! | Tell failures apart | [`Error::find`] |
//!
//! Section numbers in these docs are those of RFC 8446.
#![forbid(unsafe_code)]

#[macro_use]
mod macros;

mod acceptor;
mod buffer;
mod connection;
mod connector;
mod deadline;
mod handshake;
mod incoming;
mod listener;
mod permit;
mod route;
mod sticky;
mod stream;
mod sync;
mod tcp;
mod telemetry;
mod watch;

pub use acceptor::{AcceptorBuilder, TlsAcceptor};
pub use connection::{Connection, ConnectionInfo, Transport};
pub use connector::{ConnectorBuilder, TlsConnector};
pub use handshake::{Accept, Connect, EarlyConnect, Fallible, HandshakeError};
pub use incoming::{Incoming, ReadHello, Rewound};
pub use listener::{HandedOver, ListenerBuilder, ListenerError, Source, TlsListener};
pub use route::Route;
pub use stream::{
    BackgroundStream, Control, EarlyDataStream, ReadHalf, ReuniteError, TlsStream, WriteHalf,
};
#[doc(inline)]
pub use tls13_core::{
    Alert, BoxError, Builder, Certificate, CertificateCompression, CertificateError,
    CertificateRequest, CipherSuite, ClientAuth, ClientHello, ClientIdentityResolver,
    ClientOptions, ConfigError, Counters, EarlyData, EchConfigList, EchKey, EchLookup, EchStatus,
    Error, Group, HashAlgorithm, HookError, Identity, IdentityResolver, Info, KeyLog, KeyUpdate,
    LoadError, LoadErrorKind, Negotiable, NegotiationError, PathValidator, PeerCertificates,
    PeerPin, ProtocolError, Psk, PskLookup, PskMode, RawPublicKeys, RecordPadding, Reloadable,
    ReplayCheck, ReplayStore, RetryCookie, RevocationList, Roots, ServerOptions, SessionCache,
    SessionStore, SignatureScheme, Signer, Stage, TicketKeys, UsageError, Verifier, VerifyRequest,
};
#[doc(no_inline)]
pub use tls13_core::{ClientConfig, ServerConfig, Zeroizing, pki_types};
pub use watch::{FileWatcher, Watchable};
