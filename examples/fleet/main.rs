//! One server of a fleet: it resumes the others' tickets and, with Redis, takes early data.

#[path = "../command_line/mod.rs"]
mod command_line;

use std::convert::Infallible;
use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response};
use tls13_redis::RedisStore;
use tokio_tls13::{FileWatcher, Identity, Info, TicketKeys, TlsAcceptor, TlsListener};

#[derive(clap::Parser)]
struct Flags {
    /// The address to listen on
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// The certificate chain
    #[arg(long, value_name = "FILE")]
    cert: PathBuf,
    /// The chain's private key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The fleet's ticket keys, which are reloaded when the file changes
    #[arg(long, value_name = "FILE")]
    ticket_keys: PathBuf,
    /// The replay store, which turns early data on
    #[arg(long, value_name = "URL")]
    redis: Option<String>,
    /// How long a handshake waits for Redis
    #[arg(long, value_name = "MILLISECONDS")]
    redis_timeout: Option<u64>,
}

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let Err(error) = run(command_line::parse()).await else { return ExitCode::SUCCESS };
    eprintln!("fleet: {error}");
    ExitCode::FAILURE
}

async fn run(flags: Flags) -> Result<(), Box<dyn Error>> {
    let Flags { listen, cert, key, ticket_keys, .. } = flags;
    let mut builder = TlsAcceptor::builder()
        .identity(Identity::from_files(cert, key)?)
        .alpn(["http/1.1"])
        .ticket_keys(
            FileWatcher::new([ticket_keys]).start(|files| TicketKeys::from_file(&files[0]))?,
        );
    if let Some(url) = flags.redis {
        let mut redis = RedisStore::builder(url);
        if let Some(millis) = flags.redis_timeout {
            redis = redis.timeout(Duration::from_millis(millis));
        }
        builder = builder.early_data(16 * 1024).replay_store(redis.connect().await?);
    }

    let listener = TlsListener::builder(builder.build()?)
        .early_data()
        .on_error(|error| tracing::info!(%error, "a connection failed"))
        .bind(&listen)
        .await
        .map_err(|error| format!("cannot listen on {listen}: {error}"))?;
    println!("listening on {}", listener.local_addr());
    let service = service_fn(|request| std::future::ready(Ok::<_, Infallible>(respond(&request))));
    hyper_tls13::Server::new().serve(listener, service).await;
    Ok(())
}

/// The server has already answered 425 to an early request that is not safe (RFC 8470).
fn respond(request: &Request<Incoming>) -> Response<String> {
    let resumed = request.extensions().get().is_some_and(Info::resumed);
    let is_early = request.headers().contains_key("early-data");
    if is_early {
        println!("early request: {} {:?}", request.method(), request.uri().path());
    }
    Response::new(format!("resumed: {resumed}\nearly data: {is_early}\n"))
}
