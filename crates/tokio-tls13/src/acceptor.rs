//! The server's entry point.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tls13_core::{Builder, Handshake, ServerConfig, ServerOptions};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::buffer::Input;
use crate::handshake::{Accept, Driver};
use crate::stream::EarlyDataStream;
use crate::telemetry::{HandshakeMeter, Role, ServedCertificates, warn_of_dates};

/// Either `ServerConfig::accept` or `ServerConfig::accept_early`.
pub(crate) type Start = fn(&ServerConfig) -> Handshake;

/// Builds a [`TlsAcceptor`]. Its methods are those of [`Builder`].
pub type AcceptorBuilder = Builder<ServerOptions, TlsAcceptor>;

/// Runs a server's handshakes. Clones are cheap, and share ticket keys.
///
/// ```no_run
/// use tokio_tls13::{Identity, TlsAcceptor};
///
/// # async fn serve(tcp: tokio::net::TcpStream) -> std::io::Result<()> {
/// let acceptor = TlsAcceptor::builder()
///     .identity(Identity::from_files("cert.pem", "key.pem")?)
///     .alpn(["h2", "http/1.1"])
///     .build()?;
/// let tls = acceptor.accept(tcp).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct TlsAcceptor(Arc<Shared>);

struct Shared {
    config: ServerConfig,
    served: ServedCertificates,
}

impl TlsAcceptor {
    /// Starts from the defaults. A server needs at least an [`identity`](Builder::identity) or a
    /// [`psk`](Builder::psk); [`Builder`] has every option.
    pub fn builder() -> AcceptorBuilder {
        Builder::default()
    }

    /// Runs the handshake over `io`. Early data is rejected.
    pub fn accept<IO: AsyncRead + AsyncWrite + Unpin>(&self, io: IO) -> Accept<IO> {
        let meter = HandshakeMeter::start(Role::Server);
        Accept::new(self.driver(io, Input::default(), ServerConfig::accept, meter))
    }

    /// Like [`accept`](Self::accept), but takes a client's early data if
    /// [`early_data`](Builder::early_data) allows it.
    pub fn accept_early<IO: AsyncRead + AsyncWrite + Unpin>(
        &self,
        io: IO,
    ) -> impl Future<Output = io::Result<EarlyDataStream<IO>>> + use<IO> {
        let meter = HandshakeMeter::start(Role::Server);
        Accept::new(self.driver(io, Input::default(), ServerConfig::accept_early, meter))
            .with_early_data()
    }

    /// Starts a handshake of which `input` has already been read.
    pub(crate) fn driver<IO: AsyncRead + AsyncWrite + Unpin>(
        &self,
        io: IO,
        input: Input,
        start: Start,
        meter: HandshakeMeter,
    ) -> Driver<IO> {
        let Shared { config, served } = &*self.0;
        served.refresh(config);
        Driver::server(io, start(config), config, input, meter)
    }

    pub(crate) fn config(&self) -> &ServerConfig {
        &self.0.config
    }

    pub(crate) fn handshake_timeout(&self) -> Option<Duration> {
        self.0.config.handshake_timeout()
    }

    pub(crate) fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl From<ServerConfig> for TlsAcceptor {
    fn from(config: ServerConfig) -> Self {
        warn_of_dates(&config.identities());
        let served = ServedCertificates::default();
        served.refresh(&config);
        Self(Arc::new(Shared { config, served }))
    }
}

impl fmt::Debug for TlsAcceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TlsAcceptor").field(&self.0.config).finish()
    }
}
