//! libpq's two forms of connection string. tokio-postgres's own parser refuses most TLS keywords.

use std::collections::BTreeMap;
use std::{fmt, io};

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use zeroize::Zeroizing;

/// A libpq URL, a `keyword=value` string or a [`Config`], each of which converts into this type.
pub struct Settings(Source);

enum Source {
    Text(Value),
    Config(Box<Config>),
}

/// Any value may be a password, or a part of one that was not quoted.
type Value = Zeroizing<String>;

/// The TLS keywords that were given, with their values.
pub(crate) type TlsKeywords = BTreeMap<&'static str, Value>;

const TLS_KEYWORDS: [&str; 6] =
    ["sslmode", "sslrootcert", "sslcrl", "sslcert", "sslkey", "sslpassword"];
const FILE_KEYWORDS: [&str; 4] = ["sslrootcert", "sslcrl", "sslcert", "sslkey"];

impl Settings {
    /// Splits the settings into those that tokio-postgres understands, and the TLS keywords.
    pub(crate) fn parse(self) -> io::Result<(Config, TlsKeywords)> {
        let text = match self.0 {
            Source::Text(text) => text,
            Source::Config(config) => {
                let is_disabled = config.get_ssl_mode() == SslMode::Disable;
                let mode = is_disabled.then(|| ("sslmode", String::from("disable").into()));
                return Ok((*config, mode.into_iter().collect()));
            }
        };
        let pairs = match text.trim().split_once("://") {
            Some(("postgres" | "postgresql", url)) => url_pairs(url)?,
            _ => keyword_pairs(&text)?,
        };
        let (mut latest, mut follows_password) = (BTreeMap::new(), false);
        for (keyword, value) in pairs {
            // An error quotes a keyword only where it cannot be the rest of a password.
            let is_word = keyword.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
            if keyword.is_empty() || !is_word {
                return Err(invalid("expected a postgres:// URL, or keyword=value pairs"));
            }
            let is_passed_on = !value.is_empty() && !TLS_KEYWORDS.contains(&keyword.as_str());
            if follows_password && is_passed_on && config_of([(&keyword, &value)]).is_err() {
                return Err(invalid("the setting after the password is unknown or not valid"));
            }
            follows_password = keyword.ends_with("password");
            latest.insert(keyword, value);
        }
        // In libpq the last value of a keyword counts, and an empty one asks for the default. An empty
        // file name is kept, because it still overrides the keyword's environment variable.
        latest.retain(|keyword, value| !value.is_empty() || FILE_KEYWORDS.contains(&&**keyword));
        let tls = TLS_KEYWORDS.map(|keyword| Some((keyword, latest.remove(keyword)?)));
        Ok((config_of(&latest)?, tls.into_iter().flatten().collect()))
    }
}

fn config_of<'a>(pairs: impl IntoIterator<Item = (&'a String, &'a Value)>) -> io::Result<Config> {
    let (passwords, others): (Vec<_>, Vec<_>) =
        pairs.into_iter().partition(|(keyword, _)| *keyword == "password");
    let quoted = others.iter().map(|(keyword, value)| {
        format!("{keyword}='{}' ", value.replace('\\', r"\\").replace('\'', r"\'"))
    });
    let mut config: Config = quoted.collect::<String>().parse().map_err(|error| {
        invalid(std::error::Error::source(&error).map_or(String::new(), ToString::to_string))
    })?;
    if let Some((_, password)) = passwords.last() {
        config.password(password.as_bytes());
    }
    Ok(config)
}

/// Reads `keyword = value` pairs. A value may be in single quotes, and a backslash escapes.
fn keyword_pairs(mut text: &str) -> io::Result<Vec<(String, Value)>> {
    let mut pairs = Vec::new();
    while !text.trim_ascii().is_empty() {
        let (keyword, rest) = text.split_once('=').unwrap_or_default();
        let quoted = rest.trim_ascii_start().strip_prefix('\'');
        let mut characters = quoted.unwrap_or(rest.trim_ascii_start()).chars();
        let mut value = Value::default();
        loop {
            match characters.next() {
                Some('\\') => value.extend(characters.next()),
                Some('\'') if quoted.is_some() => break,
                Some(space) if quoted.is_none() && space.is_ascii_whitespace() => break,
                Some(character) => value.push(character),
                None if quoted.is_some() => return Err(invalid("a quote is not closed")),
                None => break,
            }
        }
        pairs.push((keyword.trim_ascii().to_owned(), value));
        text = characters.as_str();
    }
    Ok(pairs)
}

/// Reads `[user[:password]@][host[:port][,...]][/dbname][?keyword=value[&...]]`.
fn url_pairs(url: &str) -> io::Result<Vec<(String, Value)>> {
    let login = url.split_once('@').filter(|(login, _)| !login.contains('/'));
    let (login, rest) = login.unwrap_or(("", url));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (servers, dbname) = rest.split_once('/').unwrap_or((rest, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = servers
        .split(',')
        .map(|server| match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((ipv6, port)) => (ipv6, port.strip_prefix(':').unwrap_or(port)),
            None => server.split_once(':').unwrap_or((server, "")),
        })
        .unzip();
    let (host, port) = (hosts.join(","), ports.join(","));
    let parts = [
        ("password", password),
        ("user", user),
        ("host", &host),
        ("port", &port),
        ("dbname", dbname),
    ];
    let query = query.split_terminator('&').map(|pair| pair.split_once('=').unwrap_or_default());
    let decode = |text| match percent_decode_str(text).decode_utf8() {
        Ok(text) => Ok(text.into_owned()),
        Err(_) => Err(invalid("a percent-encoded value is not UTF-8")),
    };
    let pairs = parts.into_iter().chain(query);
    pairs.map(|(keyword, value)| Ok((decode(keyword)?, decode(value)?.into()))).collect()
}

pub(crate) fn invalid(problem: impl fmt::Display) -> io::Error {
    let message = format!("the PostgreSQL settings cannot be used: {problem}");
    io::Error::new(io::ErrorKind::InvalidInput, message)
}

impl From<String> for Settings {
    fn from(text: String) -> Self {
        Self(Source::Text(text.into()))
    }
}

impl<T: AsRef<str> + ?Sized> From<&T> for Settings {
    fn from(text: &T) -> Self {
        text.as_ref().to_owned().into()
    }
}

impl From<Config> for Settings {
    fn from(config: Config) -> Self {
        Self(Source::Config(Box::new(config)))
    }
}

/// The output leaves out the settings, which may hold passwords.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").finish_non_exhaustive()
    }
}
