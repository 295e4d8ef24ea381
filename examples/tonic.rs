//! Serves gRPC's health service with `Server`, calls it with a client certificate, and shuts down.

mod demo;

use hyper_tls13::Server;
use hyper_tls13::tonic::connector;
use tokio_tls13::{
    BoxError, ClientAuth, ConnectionInfo, Identity, Roots, TlsAcceptor, TlsConnector, TlsListener,
};
use tokio_util::sync::CancellationToken;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Endpoint;
use tonic::{Request, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

fn log_caller(request: Request<()>) -> Result<Request<()>, Status> {
    let tls = request.extensions().get::<ConnectionInfo>();
    let name = tls.and_then(|tls| tls.peer_certificates()?.leaf()?.common_name());
    println!("a call from {:?}", name.ok_or_else(|| Status::unauthenticated("no name"))?);
    Ok(request)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let ca = demo::DemoCa::new()?;
    let roots = Roots::from_pem(ca.pem())?;

    let (cert, key) = ca.issue("server")?;
    let acceptor = TlsAcceptor::builder()
        .identity(Identity::from_pem(cert, key)?)
        .roots(roots.clone())
        .client_auth(ClientAuth::Required)
        .alpn(["h2"])
        .build()?;
    let shutdown = CancellationToken::new();
    let listener = TlsListener::builder(acceptor).shutdown_on(shutdown.clone().cancelled_owned());
    let listener = listener.bind("127.0.0.1:0").await?;
    let address = listener.local_addr();
    let (_reporter, health) = tonic_health::server::health_reporter();
    let health = InterceptedService::new(health, log_caller);
    let server = tokio::spawn(Server::new().serve_tower(listener, health));

    let (cert, key) = ca.issue("monitor")?;
    let identity = Identity::from_pem(cert, key)?;
    let tls = TlsConnector::builder().identity(identity).roots(roots).alpn(["h2"]).build()?;
    let channel = Endpoint::from_shared(format!("https://{address}"))?
        .connect_with_connector(connector(tls).server_name("localhost"))
        .await?;
    let reply = HealthClient::new(channel).check(HealthCheckRequest::default()).await?;
    println!("the server is {:?}", reply.get_ref().status());

    shutdown.cancel();
    Ok(server.await?)
}
