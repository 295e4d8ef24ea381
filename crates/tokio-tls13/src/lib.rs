//! TLS 1.3 streams for Tokio.
//!
//! A [`TlsAcceptor`] or a [`TlsConnector`] wraps a transport, runs the handshake as a future, and
//! gives a [`TlsStream`]. Tickets and key updates are handled in the background.
//!
//! ```no_run
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//! use tokio::net::TcpStream;
//! use tokio_tls13::TlsConnector;
//!
//! # async fn fetch() -> std::io::Result<()> {
//! let connector = TlsConnector::builder().build()?;
//! let tcp = TcpStream::connect("example.com:443").await?;
//! let mut tls = connector.connect("example.com", tcp).await?;
//! tls.write_all(b"GET / HTTP/1.0\r\nHost: example.com\r\n\r\n").await?;
//! let mut response = Vec::new();
//! tls.read_to_end(&mut response).await?;
//! # Ok(()) }
//! ```
//!
//! Deadlines use Tokio's timer, so the runtime must have it enabled. Section numbers in these docs
//! are those of RFC 8446.

#![forbid(unsafe_code)]

mod acceptor;
mod buffer;
mod connector;
mod deadline;
mod handshake;
mod listener;
mod sticky;
mod stream;
mod watch;

pub use acceptor::{AcceptorBuilder, TlsAcceptor};
pub use connector::{ConnectorBuilder, TlsConnector};
pub use handshake::{
    Accept, AcceptEarly, Accepted, Connect, EarlyAccepted, EarlyConnect, Fallible, HandshakeError,
    Incoming, ReadHello, Rewound,
};
pub use listener::{ListenerBuilder, ListenerError, TlsListener};
pub use stream::{BackgroundStream, Control, ReadHalf, ReuniteError, TlsStream, WriteHalf};
#[doc(inline)]
pub use tls13_core::{
    Alert, BoxError, Builder, Certificate, CertificateCompression, CertificateError, CipherSuite,
    ClientAuth, ClientHello, ClientOptions, ConfigError, Counters, EarlyData, Error, Group,
    HashAlgorithm, HookError, Identity, IdentityResolver, Info, KeyLog, KeyUpdate, LoadError,
    LoadErrorKind, Negotiable, NegotiationError, PeerCertificates, PeerPin, ProtocolError, Psk,
    PskLookup, PskMode, RecordPadding, Reloadable, ReplayCheck, ReplayStore, Roots, ServerOptions,
    SessionCache, SessionStore, SignatureScheme, Signer, TicketKeys, UsageError, Verifier,
    VerifyRequest,
};
#[doc(no_inline)]
pub use tls13_core::{Zeroizing, pki_types};
pub use watch::FileWatcher;
