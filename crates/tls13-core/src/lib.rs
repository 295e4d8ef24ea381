#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! | To | See |
//! | --- | --- |
//! | Configure | [`ClientConfig`], [`ServerConfig`] and their [`Builder`] |
//! | Run a handshake | [`Handshake`]; [`HelloReader`] to see the ClientHello first |
//! | Carry data | [`Sender`], [`Receiver`], and the [`Control`] that they share |
//!
//! Section numbers in these docs are those of RFC 8446.
#![forbid(unsafe_code)]

#[macro_use]
mod macros;

mod alert;
mod auth;
mod certificate_request;
mod client;
mod config;
mod crypto;
mod ech;
mod error;
mod handshake;
#[cfg(any(test, fuzzing))]
#[path = "../harness/mod.rs"]
mod harness;
mod hello;
mod hook;
mod info;
mod keys;
mod limits;
mod lock;
mod pki;
mod record;
mod reloadable;
mod role;
mod server;
mod session;
mod time;
mod traffic;
mod violation;
mod wire;

pub use alert::Alert;
pub use certificate_request::CertificateRequest;
pub use config::{
    Builder, ClientAuth, ClientConfig, ClientIdentityResolver, ClientOptions, EchLookup,
    IdentityResolver, PskLookup, RawPublicKeys, RetryCookie, ServerConfig, ServerOptions,
};
pub use crypto::{CipherSuite, Group, HashAlgorithm, SignatureScheme};
pub use ech::{EchConfigList, EchKey};
pub use error::{
    ConfigError, Error, HookError, Negotiable, NegotiationError, ProtocolError, Stage, UsageError,
};
pub use handshake::{Handshake, Status};
#[cfg(fuzzing)]
#[doc(hidden)]
pub use harness::fuzzing;
pub use hello::{ClientHello, HelloReader};
pub use hook::BoxError;
pub use info::{EarlyData, EchStatus, Info};
pub use keys::KeyLog;
pub use pki::{
    Certificate, CertificateError, Identity, LoadError, LoadErrorKind, PathValidator,
    PeerCertificates, PeerPin, RevocationList, Roots, Signer, Verifier, VerifyRequest,
};
pub use record::{MAX_RECORD_LEN, RecordPadding};
pub use reloadable::Reloadable;
pub use rustls_pki_types as pki_types;
pub use session::{Psk, PskMode, ReplayCheck, ReplayStore, SessionCache, SessionStore, TicketKeys};
pub use traffic::{Control, Counters, KeyUpdate, Received, Receiver, Sender, SessionWrite};
pub use wire::CertificateCompression;
pub use zeroize::Zeroizing;
