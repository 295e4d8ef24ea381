//! One server of a fleet: it resumes the others' tickets and, with Redis, takes early data.

use std::collections::HashMap;
use std::convert::Infallible;
use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response};
use tls13_redis::RedisStore;
use tokio_tls13::{FileWatcher, Identity, Info, TicketKeys, TlsAcceptor, TlsListener};

const USAGE: &str = "usage: fleet --listen ADDR --cert FILE --key FILE --ticket-keys FILE \
                     [--redis URL [--redis-timeout MILLISECONDS]]";

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let Err(error) = run().await else { return ExitCode::SUCCESS };
    eprintln!("fleet: {error}");
    ExitCode::FAILURE
}

async fn run() -> Result<(), Box<dyn Error>> {
    let mut flags = HashMap::new();
    let mut args = std::env::args().skip(1);
    while let Some(flag) = args.next() {
        flags.insert(flag, args.next().ok_or(USAGE)?);
    }
    let required = ["--listen", "--cert", "--key", "--ticket-keys"].map(|flag| flags.remove(flag));
    let [Some(listen), Some(cert), Some(key), Some(ticket_keys)] = required else { Err(USAGE)? };
    let (redis_url, redis_timeout) = (flags.remove("--redis"), flags.remove("--redis-timeout"));
    if !flags.is_empty() {
        Err(USAGE)?;
    }

    let mut builder = TlsAcceptor::builder()
        .identity(Identity::from_files(cert, key)?)
        .alpn(["http/1.1"])
        .ticket_keys(
            FileWatcher::new([&ticket_keys]).start(move || TicketKeys::from_file(&ticket_keys))?,
        );
    if let Some(url) = redis_url {
        let mut redis = RedisStore::builder(url);
        if let Some(millis) = redis_timeout {
            redis = redis.timeout(Duration::from_millis(millis.parse().or(Err(USAGE))?));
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
