//! Serves HTTP over TLS, with certificates that obtain and renew themselves through tls-alpn-01.

mod command_line;

use std::path::PathBuf;
use std::process::ExitCode;

use hyper::{Response, service::service_fn};
use tls13_acme::{Acme, DirectoryStore};
use tls13_redis::RedisStore;
use tokio_tls13::{BoxError, Roots, TlsAcceptor};

#[derive(clap::Parser)]
struct Flags {
    /// The address that the CA reaches as port 443 of each domain
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// A name to get a certificate for; may be repeated
    #[arg(long = "domain", value_name = "NAME", required = true)]
    domains: Vec<String>,
    /// The CA's directory
    #[arg(long, value_name = "URL")]
    directory: String,
    /// The roots of the CA's own HTTPS server, in place of the system's
    #[arg(long, value_name = "FILE")]
    directory_ca: Option<PathBuf>,
    /// Where the account and the certificates are kept
    #[arg(long, value_name = "DIR|redis://HOST")]
    store: String,
    /// Agrees to the CA's terms of service
    #[arg(long)]
    agree_to_terms: bool,
}

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    match serve(command_line::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("acme: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn serve(flags: Flags) -> Result<(), BoxError> {
    if !flags.agree_to_terms {
        return Err("read the CA's terms of service, and then give --agree-to-terms".into());
    }
    // A port that cannot be bound is found out before the CA is asked for anything.
    let tcp = tokio::net::TcpListener::bind(flags.listen).await?;

    let Flags { directory, store, .. } = flags;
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
