//! The server's entry point.

use tls13_core::{Builder, ServerConfig, ServerOptions};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::handshake::{Accept, AcceptEarly, Driver};

/// Builds a [`TlsAcceptor`]. Its methods are those of [`Builder`].
pub type AcceptorBuilder = Builder<ServerOptions, TlsAcceptor>;

/// Runs a server's handshakes. It is cheap to clone, and clones share ticket keys.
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
#[derive(Debug, Clone)]
pub struct TlsAcceptor(pub(crate) ServerConfig);

impl TlsAcceptor {
    /// Starts from the defaults. It needs at least an [`identity`](Builder::identity) or a
    /// [`psk`](Builder::psk); [`Builder`] has every option.
    pub fn builder() -> AcceptorBuilder {
        Builder::default()
    }

    /// Runs the handshake over `io`. Early data is rejected.
    pub fn accept<IO: AsyncRead + AsyncWrite + Unpin>(&self, io: IO) -> Accept<IO> {
        Accept::new(Driver::server(io, self.0.accept(), &self.0, Default::default()))
    }

    /// Like [`accept`](Self::accept), but takes a client's early data if
    /// [`early_data`](Builder::early_data) allows it.
    pub fn accept_early<IO: AsyncRead + AsyncWrite + Unpin>(&self, io: IO) -> AcceptEarly<IO> {
        AcceptEarly::new(Driver::server(io, self.0.accept_early(), &self.0, Default::default()))
    }
}

impl From<ServerConfig> for TlsAcceptor {
    fn from(config: ServerConfig) -> Self {
        Self(config)
    }
}
