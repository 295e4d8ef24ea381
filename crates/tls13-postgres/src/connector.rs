//! tokio-postgres's two traits for starting TLS.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};
use tokio_tls13::{
    BoxError, Builder, ClientConfig, ClientOptions, Reloadable, Roots, TlsConnector, Verifier,
    VerifyRequest,
};

use crate::stream::PostgresStream;

/// PostgreSQL demands this under direct negotiation, and accepts it otherwise.
const ALPN: &[u8] = b"postgresql";

/// Builds a [`PostgresConnector`]. Its methods are those of [`Builder`], such as
/// [`identity`](Builder::identity) for a client certificate. ALPN is already set.
pub type PostgresConnectorBuilder = Builder<ClientOptions, PostgresConnector>;

/// The TLS argument of `tokio_postgres::connect`, or of a pool's manager. It is cheap to clone.
#[derive(Debug, Clone)]
pub struct PostgresConnector {
    tls: TlsConnector,
    requires_alpn: bool,
}

impl PostgresConnector {
    /// Checks that the server's chain leads to `roots`, and that its certificate names the `host`.
    /// This is libpq's `verify-full`, except that the name must be in subjectAltName.
    ///
    /// No name is checked if `roots` has [`Roots::dangerous_skip_name_check`].
    pub fn verify_chain_and_name(roots: impl Into<Reloadable<Roots>>) -> PostgresConnectorBuilder {
        builder().roots(roots)
    }

    /// Checks that the server's chain leads to `roots`, whatever it names. This is libpq's
    /// `verify-ca`. Anyone with a certificate from those authorities can pose as the server.
    pub fn dangerous_verify_chain_only(roots: Roots) -> PostgresConnectorBuilder {
        builder().roots(roots.dangerous_skip_name_check())
    }

    /// Encrypts, and trusts any certificate. This is libpq's `require` without a root file. Anyone
    /// on the path can pose as the server, unless `channel_binding=require` is set and the password
    /// is too strong to guess.
    pub fn dangerous_verify_nothing() -> PostgresConnectorBuilder {
        builder().dangerous_verifier_only(AnyServer)
    }

    /// Fails a connection on which the server did not choose the protocol `postgresql`, as servers
    /// before version 17 do not.
    ///
    /// Set this with `sslnegotiation=direct`, where nothing else shows that the peer is PostgreSQL
    /// and not another service with the same certificate. tokio-postgres does not tell a connector
    /// which negotiation is in use.
    #[must_use]
    pub fn require_alpn(self) -> Self {
        Self { requires_alpn: true, ..self }
    }
}

fn builder() -> PostgresConnectorBuilder {
    PostgresConnectorBuilder::default().alpn([ALPN])
}

struct AnyServer;

impl Verifier for AnyServer {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Ok(())
    }
}

/// The configuration is taken as it is, so direct negotiation needs its ALPN to be `postgresql`.
impl From<ClientConfig> for PostgresConnector {
    fn from(config: ClientConfig) -> Self {
        Self { tls: config.into(), requires_alpn: false }
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> MakeTlsConnect<S> for PostgresConnector {
    type Stream = PostgresStream<S>;
    type TlsConnect = PostgresConnect;
    type Error = Infallible;

    /// A Unix socket has an empty `host` and no TLS, so the name is checked only by the handshake.
    fn make_tls_connect(&mut self, host: &str) -> Result<PostgresConnect, Infallible> {
        Ok(PostgresConnect { connector: self.clone(), host: host.to_owned() })
    }
}

/// A [`PostgresConnector`] for one host, as `Config::connect_raw` takes it.
#[derive(Debug)]
pub struct PostgresConnect {
    connector: PostgresConnector,
    host: String,
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> TlsConnect<S> for PostgresConnect {
    type Stream = PostgresStream<S>;
    type Error = io::Error;
    type Future = Pin<Box<dyn Future<Output = io::Result<PostgresStream<S>>> + Send>>;

    fn connect(self, io: S) -> Self::Future {
        Box::pin(async move {
            let stream = self.connector.tls.connect(self.host, io).await?;
            if self.connector.requires_alpn && stream.info().alpn() != Some(ALPN) {
                let problem = "the server did not choose the ALPN protocol \"postgresql\", \
                               so it is not PostgreSQL 17 or later";
                return Err(io::Error::new(io::ErrorKind::Unsupported, problem));
            }
            Ok(PostgresStream(stream))
        })
    }
}
