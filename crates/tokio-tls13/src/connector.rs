//! The client's entry point.

use std::io;
use std::time::Duration;

use tls13_core::{Builder, ClientConfig, ClientOptions, EchConfigList, SessionCache};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::Instant;

use crate::handshake::{Connect, Driver, EarlyConnect};
use crate::stream::TlsStream;
use crate::tcp;

/// Builds a [`TlsConnector`]. Its methods are those of [`Builder`].
pub type ConnectorBuilder = Builder<ClientOptions, TlsConnector>;

/// Runs a client's handshakes. Clones are cheap, and share their sessions.
#[derive(Debug, Clone)]
pub struct TlsConnector(ClientConfig);

impl TlsConnector {
    /// Starts from the defaults: the system's roots, and resumption. [`Builder`] has every option.
    pub fn builder() -> ConnectorBuilder {
        Builder::default()
    }

    /// Resolves `host`, connects to it with `TCP_NODELAY`, and runs the handshake, all within the
    /// [`handshake_timeout`](Builder::handshake_timeout).
    ///
    /// `host` is as for [`connect`](Self::connect). Its addresses are tried in turn, each for an
    /// equal share of the time that is left.
    ///
    /// # Errors
    /// If any step fails, or the time runs out.
    pub async fn connect_tcp(
        &self,
        host: impl AsRef<str>,
        port: u16,
    ) -> io::Result<TlsStream<TcpStream>> {
        let (host, deadline) = (host.as_ref(), tcp::deadline_after(self.handshake_timeout()));
        let tcp = tcp::connect(host, port, deadline).await?;
        let time_left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let driver = Driver::client(tcp, &self.0, host, ClientConfig::connect);
        Connect::new(driver.map(|driver| driver.with_timeout(time_left))).await
    }

    /// Runs the handshake over `io`, with a server that must prove to be `name`: a host name or an
    /// IP address.
    ///
    /// In TLS 1.3 the client finishes first, so a server's refusal of our certificate comes as the
    /// error of a later read or write.
    pub fn connect<IO: AsyncRead + AsyncWrite + Unpin>(
        &self,
        name: impl AsRef<str>,
        io: IO,
    ) -> Connect<IO> {
        Connect::new(Driver::client(io, &self.0, name.as_ref(), ClientConfig::connect))
    }

    /// Starts a handshake that can carry early data, if a ticket or a pre-shared key allows it.
    ///
    /// # Errors
    /// If `name` is not valid.
    pub fn connect_early<IO: AsyncRead + AsyncWrite + Unpin>(
        &self,
        name: impl AsRef<str>,
        io: IO,
    ) -> io::Result<EarlyConnect<IO>> {
        Ok(EarlyConnect(Driver::client(io, &self.0, name.as_ref(), ClientConfig::connect_early)?))
    }

    /// A clone that hides the server's name with Encrypted Client Hello under `list`, and asks no
    /// [`ech_lookup`](Builder::ech_lookup). The clone is cheap enough to make for one connection.
    ///
    /// A server that lacks the key fails the handshake with
    /// [`Error::EchRejected`](crate::Error::EchRejected).
    #[must_use]
    pub fn with_ech(&self, list: EchConfigList) -> Self {
        Self(self.0.with_ech(list))
    }

    /// How long a handshake may take; `None` if there is no limit.
    pub fn handshake_timeout(&self) -> Option<Duration> {
        self.0.handshake_timeout()
    }

    /// The cache of session tickets, to save or restore; `None` if resumption is off.
    pub fn session_cache(&self) -> Option<&SessionCache> {
        self.0.session_cache()
    }
}

impl From<ClientConfig> for TlsConnector {
    fn from(config: ClientConfig) -> Self {
        Self(config)
    }
}
