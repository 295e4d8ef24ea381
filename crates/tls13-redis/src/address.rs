//! Where one Redis or Sentinel is, and how to open a stream to it.

use std::{fmt, io};

use redis::{ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_tls13::TlsConnector;

pub(crate) trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) connector: TlsConnector,
    /// Without a name, each server must prove to be the host that was dialled.
    pub(crate) server_name: Option<String>,
}

/// The contents of a URL.
#[derive(Clone)]
pub(crate) struct Address {
    pub(crate) socket: ConnectionAddr,
    pub(crate) login: RedisConnectionInfo,
    tls: Option<Tls>,
}

/// Gives the rest of a URL whose scheme asks for TLS.
pub(crate) fn strip_tls_scheme(url: &str) -> Option<&str> {
    let (scheme, rest) = url.trim_start().split_once("://")?;
    ["rediss", "valkeys"].iter().any(|tls| scheme.eq_ignore_ascii_case(tls)).then_some(rest)
}

pub(crate) fn invalid_url(cause: impl fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("the Redis URL cannot be used: {cause}"))
}

impl Address {
    /// `tls` is called only for a URL that asks for TLS.
    pub(crate) fn parse(url: &str, tls: impl FnOnce() -> io::Result<Tls>) -> io::Result<Self> {
        // The redis crate parses `rediss://` only when it is built with another TLS library.
        let (url, tls) = match strip_tls_scheme(url) {
            Some(rest) if rest.ends_with("#insecure") => {
                return Err(invalid_url("`#insecure` is not supported; give `tls` a connector"));
            }
            Some(rest) => (format!("redis://{rest}"), Some(tls()?)),
            None => (url.to_owned(), None),
        };
        let info = url.into_connection_info().map_err(invalid_url)?;
        Ok(Self { socket: info.addr().clone(), login: info.redis_settings().clone(), tls })
    }

    pub(crate) fn host(&self) -> Option<&str> {
        match &self.socket {
            ConnectionAddr::Tcp(host, _) => Some(host),
            _ => None,
        }
    }

    /// Gives the address of another node that has the same login and TLS settings.
    pub(crate) fn at(&self, host: &str, port: u16) -> Self {
        Self { socket: ConnectionAddr::Tcp(host.to_owned(), port), ..self.clone() }
    }

    pub(crate) async fn dial(&self) -> io::Result<Box<dyn Transport>> {
        let (host, port) = match &self.socket {
            ConnectionAddr::Tcp(host, port) => (host.as_str(), *port),
            #[cfg(unix)]
            ConnectionAddr::Unix(path) => {
                return Ok(Box::new(tokio::net::UnixStream::connect(path).await?));
            }
            _ => return Err(io::ErrorKind::Unsupported.into()),
        };
        let tcp = TcpStream::connect((host, port)).await?;
        // Many handshakes share the link, and none should wait for another's acknowledgement.
        tcp.set_nodelay(true)?;
        match &self.tls {
            Some(Tls { connector, server_name }) => {
                Ok(Box::new(connector.connect(server_name.as_deref().unwrap_or(host), tcp).await?))
            }
            None => Ok(Box::new(tcp)),
        }
    }
}

/// The output leaves out the login.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.socket.fmt(f)
    }
}
