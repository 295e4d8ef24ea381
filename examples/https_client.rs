//! Fetches a URL over TLS 1.3, and writes the body to standard output.

mod command_line;

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use http_body_util::BodyExt;
use hyper::Uri;
use hyper_tls13::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use tls13_x509::X509Validator;
use tokio_tls13::{BoxError, EchConfigList, KeyLog, Roots, TlsConnector};

#[derive(clap::Parser)]
struct Flags {
    /// What to fetch
    #[arg(value_parser = parse_url)]
    url: Uri,
    /// Trusts these roots in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Validates the server's chain with tls13-x509
    #[arg(long, requires = "ca")]
    full_x509: bool,
    /// Hides the server's name under this ECHConfigList
    #[arg(long, value_name = "BASE64")]
    ech: Option<String>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Err(error) = run(command_line::parse()).await else { return ExitCode::SUCCESS };
    let causes = std::iter::successors(Some(&*error as &dyn Error), |&error| error.source());
    eprintln!("https_client: {}", causes.map(ToString::to_string).collect::<Vec<_>>().join(": "));
    ExitCode::FAILURE
}

async fn run(flags: Flags) -> Result<(), BoxError> {
    if flags.full_x509 && !cfg!(feature = "full-x509") {
        return Err("--full-x509 needs a build with `--features full-x509`".into());
    }
    let key_log =
        KeyLog::from_env().map_err(|error| format!("cannot open SSLKEYLOGFILE: {error}"))?;
    let mut tls = TlsConnector::builder().alpn(hyper_tls13::ALPN).dangerous_key_log(key_log);
    match (flags.ca, flags.full_x509) {
        (Some(file), true) => {
            tls = tls.roots(Roots::from_file(file)?.with_validator(X509Validator::new())?)
        }
        (Some(file), false) => tls = tls.roots(Roots::from_file(file)?),
        (None, _) => {}
    }

    let mut tls = tls.build()?;
    if let Some(list) = flags.ech {
        tls = tls.with_ech(EchConfigList::from_base64(list)?);
    }
    let connector = HttpsConnector::new(tls);
    let client = Client::builder(TokioExecutor::new()).build::<_, String>(connector);
    let mut response = client.get(flags.url).await?;
    let mut stdout = io::stdout();
    while let Some(frame) = response.frame().await {
        if let Some(data) = frame?.data_ref() {
            stdout.write_all(data).and_then(|()| stdout.flush())?;
        }
    }
    match response.status() {
        status if status.as_u16() < 400 => Ok(()),
        status => Err(format!("the server answered {status}").into()),
    }
}

fn parse_url(text: &str) -> Result<Uri, String> {
    let url: Uri = text.parse().map_err(|error| format!("not a URL: {error}"))?;
    let host_and_port = url.authority().and_then(|authority| authority.as_str().rsplit('@').next());
    if url.scheme().is_none() {
        Err("it does not start with https://".into())
    } else if url.port().is_none() && host_and_port != url.host() {
        // hyper would go to port 443 instead.
        Err("it has an invalid port".into())
    } else {
        Ok(url)
    }
}
