//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

pub const USAGE: &str = "usage: https_server [--listen ADDR|unix:PATH] [--cert FILE --key FILE] \
                         [--password TEXT] [--client-ca FILE] [--full-x509] [--all-algorithms] \
                         [--proxy-protocol] [--max-connections N] [--early-data] [--metrics ADDR] \
                         [--ech-key FILE]...";

#[derive(Default)]
pub struct Flags {
    pub listen: String,
    pub cert_and_key: Option<(PathBuf, PathBuf)>,
    pub password: Option<String>,
    pub client_ca: Option<PathBuf>,
    pub full_x509: bool,
    pub all_algorithms: bool,
    pub proxy_protocol: bool,
    pub max_connections: Option<usize>,
    pub early_data: bool,
    pub metrics: Option<String>,
    /// The first is the current key.
    pub ech_keys: Vec<PathBuf>,
}

impl Flags {
    /// `None` asks for help.
    pub fn from_command_line() -> Result<Option<Self>, String> {
        Self::parse(std::env::args_os().skip(1)).map_err(|problem| format!("{problem}\n{USAGE}"))
    }

    pub fn unix_path(&self) -> Option<&str> {
        self.listen.strip_prefix("unix:")
    }

    fn parse(mut args: impl Iterator<Item = OsString>) -> Result<Option<Self>, String> {
        // Where `localhost` also means ::1, clients fall back to this.
        let mut flags = Self { listen: "127.0.0.1:8443".to_owned(), ..Self::default() };
        let (mut cert, mut key) = (None, None);
        while let Some(flag) = args.next() {
            let flag = flag.to_string_lossy();
            let mut value = || args.next().ok_or_else(|| format!("{flag} needs a value"));
            let text = |value: OsString| value.into_string().or(Err(format!("{flag} needs UTF-8")));
            match &*flag {
                "--listen" => flags.listen = text(value()?)?,
                "--cert" => cert = Some(value()?.into()),
                "--key" => key = Some(value()?.into()),
                "--password" => flags.password = Some(text(value()?)?),
                "--client-ca" => flags.client_ca = Some(value()?.into()),
                "--full-x509" => flags.full_x509 = true,
                "--all-algorithms" => flags.all_algorithms = true,
                "--proxy-protocol" => flags.proxy_protocol = true,
                "--max-connections" => {
                    let max = text(value()?)?.parse().or(Err(format!("{flag} needs a number")))?;
                    flags.max_connections = Some(max);
                }
                "--early-data" => flags.early_data = true,
                "--metrics" => flags.metrics = Some(text(value()?)?),
                "--ech-key" => flags.ech_keys.push(value()?.into()),
                "--help" | "-h" => return Ok(None),
                // What follows an `=` may be a password.
                _ => match flag.split_once('=') {
                    Some((name, _)) => return Err(format!("put a space after {name:?}, not `=`")),
                    None => return Err(format!("unknown argument {flag:?}")),
                },
            }
        }
        let problem = if cert.is_some() != key.is_some() {
            "--cert and --key go together; give one file to both if it holds both"
        } else if flags.password.is_some() && key.is_none() {
            "--password needs --cert and --key"
        } else if flags.all_algorithms && !cfg!(feature = "all-algorithms") {
            "--all-algorithms needs a build with `--features all-algorithms`"
        } else if flags.full_x509 && !cfg!(feature = "full-x509") {
            "--full-x509 needs a build with `--features full-x509`"
        } else {
            return Ok(Some(Self { cert_and_key: cert.zip(key), ..flags }));
        };
        Err(problem.to_owned())
    }
}
