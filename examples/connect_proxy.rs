//! Fetches an HTTPS URL through the proxy in `HTTPS_PROXY`, unless `NO_PROXY` names its host.
//!
//! ```text
//! connect_proxy URL CA
//! ```

use http_body_util::BodyExt;
use hyper::Uri;
use hyper_tls13::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{HttpConnector, proxy::Tunnel};
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpStream;
use tokio_tls13::{BoxError, Roots, TlsConnector};
use tower::{ServiceExt, service_fn};

async fn dial(target: Uri) -> Result<TokioIo<TcpStream>, BoxError> {
    let mut tcp = HttpConnector::new();
    tcp.set_nodelay(true);
    let Some(proxy) = Matcher::from_env().intercept(&target) else {
        tcp.enforce_http(false);
        return Ok(tcp.oneshot(target).await?);
    };
    // Here `tcp` takes only `http://`, so a password for an `https://` proxy is never sent in clear.
    let mut tunnel = Tunnel::new(proxy.uri().clone(), tcp);
    if let Some(password) = proxy.basic_auth() {
        tunnel = tunnel.with_auth(password.clone());
    }
    Ok(tunnel.oneshot(target).await?)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [url, ca] = &args[..] else { return Err("usage: connect_proxy URL CA".into()) };

    let tls =
        TlsConnector::builder().roots(Roots::from_file(ca)?).alpn(hyper_tls13::ALPN).build()?;
    let connector = HttpsConnector::with_connector(tls, service_fn(|uri| Box::pin(dial(uri))));
    let client = Client::builder(TokioExecutor::new()).build::<_, String>(connector);

    let body = client.get(url.parse()?).await?.collect().await?.to_bytes();
    print!("{}", String::from_utf8_lossy(&body));
    Ok(())
}
