//! A TLS 1.3 protocol core that does no I/O. Most programs use it through `tokio-tls13`.
//!
//! A [`Handshake`] reads records from a slice that the caller holds, and appends its own to a
//! buffer that the caller lends. It ends in a [`Sender`] and a [`Receiver`], which work the same way.
//!
//! ```
//! use tls13_core::{ClientConfig, HashAlgorithm, Psk, Received, ServerConfig, Status};
//!
//! let key = Psk::new("device-1", [7; 32], HashAlgorithm::Sha256)?;
//! let (mut to_server, mut to_client) = (Vec::new(), Vec::new());
//! let mut server = ServerConfig::builder().psk(key.clone()).build()?.accept();
//! let mut client = ClientConfig::builder().psk(key).build()?.connect("example.com", &mut to_server)?;
//!
//! server.advance(&mut std::mem::take(&mut to_server), &mut to_client)?;
//! client.advance(&mut std::mem::take(&mut to_client), &mut to_server)?;
//! let (_, status) = server.advance(&mut std::mem::take(&mut to_server), &mut to_client)?;
//! assert_eq!(status, Status::Complete);
//!
//! let ((mut sender, _), (_, mut receiver)) = (client.finish()?, server.finish()?);
//! sender.send(&[b"hello".as_slice()], usize::MAX, &mut to_server)?;
//! let Received::Data(text) = receiver.open_in_place(&mut to_server)? else { panic!() };
//! assert_eq!(&to_server[text], b"hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Section numbers in these docs are those of RFC 8446.

#![forbid(unsafe_code)]

mod alert;
mod auth;
mod client;
mod config;
mod crypto;
mod error;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod handshake;
mod hello;
mod hook;
mod info;
#[cfg(any(test, fuzzing))]
mod intercept;
mod keys;
mod limits;
mod lock;
mod pki;
mod record;
mod reloadable;
#[cfg(test)]
mod rfc8448;
mod role;
#[cfg(test)]
mod round_trips;
mod server;
mod session;
mod time;
mod traffic;
mod wire;

pub use alert::Alert;
pub use config::{
    Builder, ClientAuth, ClientConfig, ClientOptions, IdentityResolver, PskLookup, ServerConfig,
    ServerOptions,
};
pub use crypto::{CipherSuite, Group, HashAlgorithm, SignatureScheme};
pub use error::{
    ConfigError, Error, HookError, Negotiable, NegotiationError, ProtocolError, UsageError,
};
pub use handshake::{Handshake, Status};
pub use hello::{ClientHello, HelloReader};
pub use hook::BoxError;
pub use info::{EarlyData, Info};
pub use keys::KeyLog;
pub use pki::{
    Certificate, CertificateError, Identity, LoadError, LoadErrorKind, PeerCertificates, PeerPin,
    Roots, Signer, Verifier, VerifyRequest,
};
pub use record::{MAX_RECORD_LEN, RecordPadding};
pub use reloadable::Reloadable;
pub use rustls_pki_types as pki_types;
pub use session::{Psk, PskMode, ReplayCheck, ReplayStore, SessionCache, SessionStore, TicketKeys};
pub use traffic::{Chore, Control, Counters, KeyUpdate, Received, Receiver, Sender};
pub use wire::CertificateCompression;
pub use zeroize::Zeroizing;
