//! One server of a fleet: it resumes the others' tickets and, with Redis, takes early data.

mod early_io;

use std::collections::HashMap;
use std::convert::Infallible;
use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use early_io::EarlyIo;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tls13_redis::RedisStore;
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{Accepted, FileWatcher, Identity, TicketKeys, TlsAcceptor};

const USAGE: &str = "usage: fleet --listen ADDR --cert FILE --key FILE --ticket-keys FILE \
                     [--redis URL [--redis-timeout MILLISECONDS]]";

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let Err(error) = run().await;
    eprintln!("fleet: {error}");
    ExitCode::FAILURE
}

async fn run() -> Result<Infallible, Box<dyn Error>> {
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
    let acceptor = builder.build()?;

    let listener = TcpListener::bind(&listen)
        .await
        .map_err(|error| format!("cannot listen on {listen}: {error}"))?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        match listener.accept().await {
            Ok((tcp, peer)) => {
                let acceptor = acceptor.clone();
                tokio::spawn(async move {
                    if let Err(error) = serve(&acceptor, tcp).await {
                        tracing::info!(%peer, %error, "a connection failed");
                    }
                });
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve(acceptor: &TlsAcceptor, tcp: TcpStream) -> Result<(), Box<dyn Error>> {
    tcp.set_nodelay(true)?;
    let accepted = acceptor.accept_early(tcp).await?;
    let (resumed, is_early) = match &accepted {
        Accepted::Early(early) => (early.info().resumed(), Arc::new(AtomicBool::new(true))),
        Accepted::Established(tls) => (tls.info().resumed(), Arc::default()),
    };
    let service = service_fn(|request| {
        let response = respond(&request, resumed, is_early.load(Ordering::Relaxed));
        async { Ok::<_, Infallible>(response) }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new());
    match accepted {
        Accepted::Early(early) => {
            let io = EarlyIo::new(early, Arc::clone(&is_early));
            http.serve_connection(TokioIo::new(io), service).await?;
        }
        Accepted::Established(tls) => http.serve_connection(TokioIo::new(tls), service).await?,
    }
    Ok(())
}

fn respond(request: &Request<Incoming>, resumed: bool, is_early: bool) -> Response<String> {
    // RFC 8470 section 5.2: the client sends it again once the handshake is complete.
    if is_early && !request.method().is_safe() {
        let mut response = Response::new("too early\n".to_owned());
        *response.status_mut() = StatusCode::TOO_EARLY;
        return response;
    }
    if is_early {
        println!("early request: {} {:?}", request.method(), request.uri().path());
    }
    Response::new(format!("resumed: {resumed}\nearly data: {is_early}\n"))
}
