//! The library's metrics, as Prometheus text over plain HTTP.

use std::future::{pending, ready};
use std::net::SocketAddr;
use std::time::Duration;

use hyper::Response;
use hyper::header::CONTENT_TYPE;
use hyper::service::service_fn;
use hyper_tls13::Server;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::net::TcpListener;
use tokio::time::sleep;
use tokio_tls13::{BoxError, Connection};

const SECONDS: [f64; 9] = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0];

/// Call it before building an acceptor, which publishes its certificates' expiry.
pub async fn serve(address: &str) -> Result<SocketAddr, BoxError> {
    let listener = TcpListener::bind(address).await?;
    let bound = listener.local_addr()?;
    let recorder = PrometheusBuilder::new().set_buckets(&SECONDS)?.install_recorder()?;
    let page = recorder.clone();
    let service = service_fn(move |_| {
        ready(
            Response::builder()
                .header(CONTENT_TYPE, "text/plain; version=0.0.4")
                .body(page.render()),
        )
    });
    tokio::spawn(async move {
        loop {
            let Ok((tcp, peer)) = listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let plain = Connection::unrouted(tcp, peer, None);
            tokio::spawn(Server::new().serve_connection(plain, service.clone(), pending()));
        }
    });
    // The recorder keeps each duration until its upkeep, even if nobody scrapes.
    tokio::spawn(async move {
        loop {
            sleep(Duration::from_secs(5)).await;
            recorder.run_upkeep();
        }
    });
    Ok(bound)
}
