//! What libpq's TLS keywords mean, for a `Config` and its connector.

use std::path::PathBuf;
use std::{env, io};

use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, SslNegotiation};
use tokio_tls13::{
    BoxError, ConnectorBuilder, Identity, Roots, TlsConnector, Verifier, VerifyRequest,
};

use crate::connector::{ALPN, Negotiation, PostgresConnector};
use crate::settings::{Settings, TlsKeywords, invalid};

/// libpq's `sslmode`, weakest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl PostgresConnector {
    /// Reads a libpq URL, a `keyword=value` string or a [`Config`], and gives the `Config` and the
    /// connector to use together. Name every host here, and leave the `Config`'s TLS settings alone.
    ///
    /// | `sslmode` | Over TCP |
    /// | --- | --- |
    /// | `verify-full`, the default | The server's chain must lead to the roots, and its subjectAltName must have the `host`. |
    /// | `verify-ca` | The chain must lead to the root file, whatever it names. |
    /// | `require` | As `verify-ca` if there is a root file. Otherwise any certificate is taken. |
    /// | `prefer`, `allow` | As `require`, but in plaintext if the server, or anyone on the path, declines TLS. |
    /// | `disable` | Plaintext |
    ///
    /// A Unix socket has no TLS in any mode. A `Config` cannot express `verify-full`, or tell
    /// `prefer` from no mode, so it gets `verify-full` unless its mode is `Disable`.
    ///
    /// | Keyword | Else the variable | Else this file in `~/.postgresql`, if it exists |
    /// | --- | --- | --- |
    /// | `sslrootcert`, a file or `system` | `PGSSLROOTCERT` | `root.crt` |
    /// | `sslcrl` | `PGSSLCRL` | `root.crl`, if there is a root file |
    /// | `sslcert` | `PGSSLCERT` | `postgresql.crt` |
    /// | `sslkey`, decrypted with `sslpassword` | `PGSSLKEY` | `postgresql.key` |
    ///
    /// An empty value, such as `sslcert=''`, skips the variable and means the default file.
    /// On Windows the directory is `%APPDATA%\postgresql`. The files are read once, and the call
    /// blocks meanwhile. `sslnegotiation=direct` needs PostgreSQL 17. Every other keyword is as
    /// [`Config`] describes it.
    ///
    /// # Differences from libpq
    /// - `verify-full` with no root file trusts the system's roots, and never matches a common name.
    /// - A failed handshake is not retried in plaintext, and `allow` tries TLS first.
    /// - No other variable is read, so `PGSSLMODE` cannot lower the default.
    /// - The key file's permissions are not checked.
    /// - `sslkey` without a certificate is refused, where libpq ignores it.
    /// - `sslcrldir`, `sslsni`, `gssencmode` and a URL's `ssl=true` are refused as unknown, as is
    ///   any other keyword that neither this page nor [`Config`] lists.
    /// - A socket's directory as `host` beside `hostaddr` is refused in every mode but `disable`,
    ///   where libpq connects to the address.
    ///
    /// # Errors
    /// If libpq would refuse the settings, a named file is missing, a CRL has no roots to apply
    /// to, or no host is named. Also if TLS is required of a list with both Unix sockets and TCP
    /// hosts, since tokio-postgres has one mode for all hosts.
    pub fn configure(settings: impl Into<Settings>) -> io::Result<(Config, Self)> {
        let (config, keywords) = settings.into().parse()?;
        let mode = Mode::of(&keywords)?;
        let is_verify_full = mode == Mode::VerifyFull;
        if !is_verify_full && named_file(&keywords, "sslrootcert") == Some("system".into()) {
            return Err(invalid("sslrootcert=system needs sslmode=verify-full"));
        }
        let (config, connector) = Self::pair(config, mode, || builder_of(&keywords, mode))?;
        Ok((config, Self { is_verify_full, ..connector }))
    }

    /// Like [`configure`](Self::configure), with `tls` in place of libpq's files: for pins, a
    /// verifier, or roots and identities that are in memory or reloaded. ALPN is set for you.
    ///
    /// `tls` alone decides which servers are trusted. `sslmode` decides only whether TLS is used.
    ///
    /// # Errors
    /// As `configure`, and if the settings name a file or `tls` cannot be built.
    pub fn configure_with(
        settings: impl Into<Settings>,
        tls: ConnectorBuilder,
    ) -> io::Result<(Config, Self)> {
        let (config, keywords) = settings.into().parse()?;
        let mut given = keywords.iter().filter(|(_, value)| !value.is_empty());
        if let Some((keyword, _)) = given.find(|&(&keyword, _)| keyword != "sslmode") {
            return Err(invalid(format!("`configure_with` would ignore {keyword}")));
        }
        Self::pair(config, Mode::of(&keywords)?, || Ok(tls))
    }

    fn pair(
        mut config: Config,
        mode: Mode,
        builder: impl FnOnce() -> io::Result<ConnectorBuilder>,
    ) -> io::Result<(Config, Self)> {
        let is_direct = config.get_ssl_negotiation() == SslNegotiation::Direct;
        if is_direct && mode < Mode::Require {
            return Err(invalid("sslnegotiation=direct needs sslmode=require or stricter"));
        }
        let (ssl_mode, negotiation) = match (uses_tcp(&mut config, mode)?, mode) {
            (false, _) | (_, Mode::Disable) => (SslMode::Disable, None),
            (_, Mode::Prefer) => (SslMode::Prefer, Some(Negotiation::Done)),
            _ if is_direct => (SslMode::Require, Some(Negotiation::Direct)),
            _ => (SslMode::Require, Some(Negotiation::Request)),
        };
        config.ssl_mode(ssl_mode);
        if ssl_mode == SslMode::Require {
            // tokio-postgres then hands over the untouched socket. See `Negotiation::Request`.
            config.ssl_negotiation(SslNegotiation::Direct);
        }
        let tls = match negotiation {
            Some(negotiation) => Some((builder()?.alpn([ALPN]).build()?, negotiation)),
            None => None,
        };
        Ok((config, Self { tls, is_verify_full: false }))
    }
}

impl Mode {
    fn of(keywords: &TlsKeywords) -> io::Result<Self> {
        Ok(match keywords.get("sslmode").map(|mode| mode.as_str()) {
            Some("disable") => Self::Disable,
            Some("allow" | "prefer") => Self::Prefer,
            Some("require") => Self::Require,
            Some("verify-ca") => Self::VerifyCa,
            Some("verify-full") | None => Self::VerifyFull,
            Some(_) => Err(invalid(
                "sslmode must be disable, allow, prefer, require, verify-ca or verify-full",
            ))?,
        })
    }
}

/// Checks that `mode` can hold for every host, and tells whether any is reached over TCP.
fn uses_tcp(config: &mut Config, mode: Mode) -> io::Result<bool> {
    if config.get_hosts().is_empty() && mode < Mode::VerifyFull {
        // tokio-postgres starts no handshake without a `host`.
        for address in config.get_hostaddrs().to_vec() {
            config.host(address.to_string());
        }
    }
    let (hosts, has_addresses) = (config.get_hosts(), !config.get_hostaddrs().is_empty());
    let is_tcp = |host: &&Host| matches!(host, Host::Tcp(_));
    let tcp_hosts = hosts.iter().filter(is_tcp).count();
    let problem = if hosts.is_empty() && has_addresses {
        "verify-full needs a `host` to check; give one beside `hostaddr`, or set sslmode=verify-ca"
    } else if hosts.is_empty() || (!has_addresses && hosts.contains(&Host::Tcp(String::new()))) {
        "`host` must name a server, or a socket's directory such as /var/run/postgresql"
    } else if hosts.iter().any(|host| matches!(host, Host::Tcp(name) if name.contains('@'))) {
        "a host has an `@`; in a URL's password write %40, and abstract sockets are not supported"
    } else if tcp_hosts < hosts.len() && has_addresses && mode > Mode::Disable {
        "`hostaddr` means TCP, so TLS needs a name as the `host`, and not a socket's directory"
    } else if tcp_hosts < hosts.len() && tcp_hosts > 0 && mode > Mode::Prefer {
        "TLS cannot be required of a list with both Unix sockets and TCP hosts; configure them \
         apart, or allow plaintext over TCP with sslmode=prefer"
    } else {
        return Ok(tcp_hosts > 0);
    };
    Err(invalid(problem))
}

fn builder_of(keywords: &TlsKeywords, mode: Mode) -> io::Result<ConnectorBuilder> {
    let named = |keyword| named_file(keywords, keyword);
    let root = named("sslrootcert").or_else(|| default_file("root.crt"));
    let is_system = root.as_ref().is_none_or(|root| root.as_os_str() == "system");
    let crl = named("sslcrl").or_else(|| default_file("root.crl").filter(|_| !is_system));
    let roots = match root {
        Some(file) if !is_system => Some(Roots::from_file(file)?),
        _ if mode == Mode::VerifyFull => Some(Roots::system()?),
        _ if mode == Mode::VerifyCa || crl.is_some() => {
            return Err(invalid("verify-ca and sslcrl need the CA's certificate as sslrootcert"));
        }
        _ => None,
    };
    // libpq sends its certificate whichever authorities the server lists.
    let mut tls = TlsConnector::builder().always_send_certificate(true);
    if let Some(mut roots) = roots {
        if let Some(crl) = crl {
            roots = roots.with_crl_file(crl)?;
        }
        let checks_name = mode == Mode::VerifyFull;
        tls = tls.roots(if checks_name { roots } else { roots.dangerous_skip_name_check() });
    } else {
        tls = tls.dangerous_verifier_only(AnyServer);
    }
    let cert = named("sslcert").or_else(|| default_file("postgresql.crt"));
    let key = named("sslkey").or_else(|| cert.as_ref().and(default_file("postgresql.key")));
    Ok(match (cert, key, keywords.get("sslpassword")) {
        (None, None, _) => tls,
        (Some(cert), Some(key), None) => tls.identity(Identity::from_files(cert, key)?),
        (Some(cert), Some(key), Some(password)) => {
            tls.identity(Identity::from_files_with_password(cert, key, password)?)
        }
        _ => return Err(invalid("a client certificate needs both sslcert and sslkey")),
    })
}

fn named_file(keywords: &TlsKeywords, keyword: &str) -> Option<PathBuf> {
    let variable = || env::var_os(format!("PG{}", keyword.to_ascii_uppercase()));
    let path = keywords.get(keyword).map(|path| path.as_str().into()).or_else(variable);
    path.filter(|path| !path.is_empty()).map(PathBuf::from)
}

fn default_file(name: &str) -> Option<PathBuf> {
    let directory = match cfg!(windows) {
        true => PathBuf::from(env::var_os("APPDATA")?).join("postgresql"),
        false => env::home_dir()?.join(".postgresql"),
    };
    Some(directory.join(name)).filter(|path| path.exists())
}

struct AnyServer;

impl Verifier for AnyServer {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Ok(())
    }
}
