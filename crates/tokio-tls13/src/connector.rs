//! The client's entry point.

use std::io;

use tls13_core::{Builder, ClientConfig, ClientOptions, SessionCache};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::handshake::{Connect, Driver, EarlyConnect};

/// Builds a [`TlsConnector`]. Its methods are those of [`Builder`].
pub type ConnectorBuilder = Builder<ClientOptions, TlsConnector>;

/// Runs a client's handshakes. It is cheap to clone, and clones share their sessions.
#[derive(Debug, Clone)]
pub struct TlsConnector(ClientConfig);

impl TlsConnector {
    /// Starts from the defaults: the system's roots, and resumption. [`Builder`] has every option.
    pub fn builder() -> ConnectorBuilder {
        Builder::default()
    }

    /// Runs the handshake over `io`, with a server that must prove to be `name`: a DNS name or an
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
