//! tokio-postgres's two traits for starting TLS.

use std::convert::Infallible;
use std::pin::Pin;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};
use tokio_tls13::CertificateError::{UnknownIssuer, WrongName};
use tokio_tls13::{Error, TlsConnector};

use crate::stream::PostgresStream;

/// PostgreSQL demands this protocol under direct negotiation, and accepts it otherwise.
pub(crate) const ALPN: &[u8] = b"postgresql";

/// The SSLRequest message: its length, and the code 80877103.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// The TLS argument of `Config::connect`, or of a pool's manager, for the `Config` that
/// [`configure`](Self::configure) gave with it. It is cheap to clone.
///
/// Only that `Config` can require TLS: tokio-postgres decides on plaintext without asking the
/// connector. With other settings that have no `sslmode`, as in `tokio_postgres::connect(url, tls)`,
/// the connection is in plaintext if the server, or anyone on the path, declines TLS.
#[derive(Debug, Clone)]
pub struct PostgresConnector {
    /// Settings that ask for no TLS have no connector, so they need no roots.
    pub(crate) tls: Option<(TlsConnector, Negotiation)>,
    pub(crate) is_verify_full: bool,
}

/// How the server is asked to start TLS.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Negotiation {
    /// The connector sends the SSLRequest in tokio-postgres's place. A refusal can then say how to
    /// ask for less. With a `Config` other than the connector's own, a server that offers TLS gets
    /// the request twice and fails, which shows the mistake. A server that declines TLS does not
    /// show it, since tokio-postgres then never calls the connector.
    Request,
    /// tokio-postgres has sent the SSLRequest, because only it can go on in plaintext.
    Done,
    /// The handshake starts at once, and only ALPN shows that the peer is PostgreSQL.
    Direct,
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

    fn connect(self, mut io: S) -> Self::Future {
        Box::pin(async move {
            let PostgresConnector { tls, is_verify_full } = self.connector;
            let (tls, negotiation) = tls.ok_or_else(|| {
                unsupported("the connector was made for settings that have no TLS")
            })?;
            if negotiation == Negotiation::Request {
                request_tls(&mut io).await?;
            }
            let stream =
                tls.connect(self.host, io).await.map_err(|error| match Error::find(&error) {
                    Some(Error::Certificate(UnknownIssuer { .. } | WrongName { .. }))
                        if is_verify_full =>
                    {
                        io::Error::new(error.kind(), Unverified(error))
                    }
                    _ => error,
                })?;
            if negotiation == Negotiation::Direct && stream.info().alpn() != Some(ALPN) {
                return Err(unsupported(
                    "the server did not choose the ALPN protocol \"postgresql\", so it is not \
                     PostgreSQL 17 or later",
                ));
            }
            Ok(PostgresStream(stream))
        })
    }
}

/// Reads only the answer's one byte, so any plaintext that follows it fails the handshake.
async fn request_tls(io: &mut (impl AsyncRead + AsyncWrite + Unpin)) -> io::Result<()> {
    io.write_all(&SSL_REQUEST).await?;
    io.flush().await?;
    match io.read_u8().await {
        Ok(b'S') => Ok(()),
        Ok(b'N') => Err(unsupported(
            "the server does not support TLS; to connect in plaintext, set sslmode=disable",
        )),
        _ => Err(unsupported(
            "the server did not answer the request for TLS: it is overloaded or not PostgreSQL, \
             or the `Config` is not the one that came with this connector",
        )),
    }
}

fn unsupported(problem: &str) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, problem)
}

/// An unknown issuer or a wrong name under `verify-full`, with the settings that would admit it.
#[derive(Debug)]
struct Unverified(io::Error);

impl fmt::Display for Unverified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "the server fails sslmode=verify-full (name its CA with sslrootcert=FILE, or ask for \
             less: sslmode=verify-ca checks no name, and sslmode=require with no root file checks \
             nothing)",
        )
    }
}

impl std::error::Error for Unverified {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.0)
    }
}
