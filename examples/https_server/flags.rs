//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

pub const USAGE: &str = "usage: https_server [--listen ADDR] [--cert FILE --key FILE] \
                         [--password TEXT] [--client-ca FILE] [--all-algorithms]";

pub struct Flags {
    pub listen: String,
    pub cert_and_key: Option<(PathBuf, PathBuf)>,
    pub password: Option<String>,
    pub client_ca: Option<PathBuf>,
    pub all_algorithms: bool,
}

impl Flags {
    /// `None` asks for help.
    pub fn from_command_line() -> Result<Option<Self>, String> {
        Self::parse(std::env::args_os().skip(1)).map_err(|problem| format!("{problem}\n{USAGE}"))
    }

    fn parse(mut args: impl Iterator<Item = OsString>) -> Result<Option<Self>, String> {
        // Where `localhost` also means ::1, clients fall back to this.
        let mut listen = "127.0.0.1:8443".to_owned();
        let (mut cert, mut key, mut password, mut client_ca) = (None, None, None, None);
        let mut all_algorithms = false;
        while let Some(flag) = args.next() {
            let flag = flag.to_string_lossy();
            let mut value = || args.next().ok_or_else(|| format!("{flag} needs a value"));
            let text = |value: OsString| value.into_string().or(Err(format!("{flag} needs UTF-8")));
            match &*flag {
                "--listen" => listen = text(value()?)?,
                "--cert" => cert = Some(value()?.into()),
                "--key" => key = Some(value()?.into()),
                "--password" => password = Some(text(value()?)?),
                "--client-ca" => client_ca = Some(value()?.into()),
                "--all-algorithms" => all_algorithms = true,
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
        } else if password.is_some() && key.is_none() {
            "--password needs --cert and --key"
        } else if all_algorithms && !cfg!(feature = "all-algorithms") {
            "--all-algorithms needs a build with `--features all-algorithms`"
        } else {
            let cert_and_key = cert.zip(key);
            return Ok(Some(Self { listen, cert_and_key, password, client_ca, all_algorithms }));
        };
        Err(problem.to_owned())
    }
}
