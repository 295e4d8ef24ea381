//! Serves HTTP over TLS, with certificates that obtain and renew themselves through tls-alpn-01.
//!
//! The CA must reach `--listen` as port 443 of each domain. `--domain` may be repeated.

use std::process::ExitCode;

use hyper::{Response, service::service_fn};
use tls13_acme::{Acme, DirectoryStore};
use tls13_redis::RedisStore;
use tokio_tls13::{BoxError, Roots, TlsAcceptor};

const USAGE: &str = "usage: acme --listen ADDR --domain NAME --directory URL \
                     [--directory-ca FILE] --store DIR|redis://HOST --agree-to-terms";

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    match serve().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("acme: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn serve() -> Result<(), BoxError> {
    let flags = Flags::parse()?;
    let (Some(listen), Some(directory), Some(store)) = (flags.listen, flags.directory, flags.store)
    else {
        return Err(USAGE.into());
    };
    if !flags.agree_to_terms {
        return Err("read the CA's terms of service, and then give --agree-to-terms".into());
    }
    // A port that cannot be bound is found out before the CA is asked for anything.
    let tcp = tokio::net::TcpListener::bind(listen).await?;

    let mut builder = if store.contains("://") {
        Acme::builder(directory, RedisStore::builder(store).connect().await?)
    } else {
        Acme::builder(directory, DirectoryStore::open(store)?)
    };
    if let Some(file) = flags.directory_ca {
        builder = builder.directory_roots(Roots::from_file(file)?);
    }
    let acme = builder.domains(flags.domains).agree_to_terms().start()?;
    let listener = acme
        .listener(TlsAcceptor::builder().alpn(hyper_tls13::ALPN))?
        .shutdown_on(async { _ = tokio::signal::ctrl_c().await })
        .listen(tcp)?;
    println!("listening on {}", listener.local_addr());

    let hello = service_fn(|_| async { Response::builder().body("hello\n".to_owned()) });
    hyper_tls13::Server::new().serve(listener, hello).await;
    Ok(())
}

#[derive(Default)]
struct Flags {
    listen: Option<String>,
    domains: Vec<String>,
    directory: Option<String>,
    directory_ca: Option<String>,
    store: Option<String>,
    agree_to_terms: bool,
}

impl Flags {
    fn parse() -> Result<Self, BoxError> {
        let (mut flags, mut args) = (Self::default(), std::env::args().skip(1));
        while let Some(flag) = args.next() {
            let mut value = || args.next().ok_or(format!("{flag} needs a value"));
            match flag.as_str() {
                "--listen" => flags.listen = Some(value()?),
                "--domain" => flags.domains.push(value()?),
                "--directory" => flags.directory = Some(value()?),
                "--directory-ca" => flags.directory_ca = Some(value()?),
                "--store" => flags.store = Some(value()?),
                "--agree-to-terms" => flags.agree_to_terms = true,
                _ => return Err(USAGE.into()),
            }
        }
        Ok(flags)
    }
}
