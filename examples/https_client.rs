//! Fetches a URL over TLS 1.3, and writes the body to standard output.

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use http_body_util::BodyExt;
use hyper::Uri;
use hyper_tls13::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use tls13_x509::X509Verifier;
use tokio_tls13::{BoxError, EchConfigList, KeyLog, Roots, TlsConnector};

const USAGE: &str = "usage: https_client URL [--ca FILE [--full-x509]] [--ech BASE64]";

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Err(error) = run().await else { return ExitCode::SUCCESS };
    let causes = std::iter::successors(Some(&*error as &dyn Error), |&error| error.source());
    eprintln!("https_client: {}", causes.map(ToString::to_string).collect::<Vec<_>>().join(": "));
    ExitCode::FAILURE
}

async fn run() -> Result<(), BoxError> {
    let key_log =
        KeyLog::from_env().map_err(|error| format!("cannot open SSLKEYLOGFILE: {error}"))?;
    let mut tls = TlsConnector::builder().alpn(hyper_tls13::ALPN).dangerous_key_log(key_log);
    let (mut args, mut url, mut ech) = (std::env::args_os().skip(1), None, None);
    let (mut ca_file, mut full_x509) = (None, false);
    while let Some(arg) = args.next() {
        match arg.to_str() {
            Some("--ca") => {
                ca_file = Some(args.next().ok_or(format!("--ca needs a file\n{USAGE}"))?);
            }
            Some("--full-x509") if cfg!(feature = "full-x509") => full_x509 = true,
            Some("--full-x509") => Err("--full-x509 needs a build with `--features full-x509`")?,
            Some("--ech") => {
                let text = args.next().ok_or(format!("--ech needs a value\n{USAGE}"))?;
                ech = Some(EchConfigList::from_base64(text.as_encoded_bytes())?);
            }
            Some("--help" | "-h") => return Ok(writeln!(io::stdout(), "{USAGE}")?),
            Some(text) if url.is_none() && !text.starts_with('-') => url = Some(parse_url(text)?),
            _ => return Err(format!("unexpected argument {arg:?}\n{USAGE}").into()),
        }
    }
    match (ca_file, full_x509) {
        (Some(file), true) => tls = tls.dangerous_verifier_only(X509Verifier::from_file(file)?),
        (Some(file), false) => tls = tls.roots(Roots::from_file(file)?),
        (None, true) => return Err(format!("--full-x509 needs --ca\n{USAGE}").into()),
        (None, false) => {}
    }
    let url = url.ok_or(format!("the URL is missing\n{USAGE}"))?;

    let mut tls = tls.build()?;
    if let Some(list) = ech {
        tls = tls.with_ech(list);
    }
    let connector = HttpsConnector::new(tls);
    let client = Client::builder(TokioExecutor::new()).build::<_, String>(connector);
    let mut response = client.get(url).await?;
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
    let url: Uri = text.parse().map_err(|error| format!("{text:?} is not a URL: {error}"))?;
    let host_and_port = url.authority().and_then(|authority| authority.as_str().rsplit('@').next());
    if url.scheme().is_none() {
        Err(format!("{text:?} does not start with https://"))
    } else if url.port().is_none() && host_and_port != url.host() {
        // hyper would go to port 443 instead.
        Err(format!("{text:?} has an invalid port"))
    } else {
        Ok(url)
    }
}
