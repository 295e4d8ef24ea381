//! tokio-postgres and a pool, connected to PostgreSQL.

use std::error::Error as _;

use deadpool_postgres::{Manager, Pool};
use tls13_postgres::PostgresConnector;
use tls13_testkit::bounded;
use tls13_testkit::ours::{self, identity, roots};
use tls13_testkit::pki::{Ca, Credential, KeyType, Spec};
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use tokio_tls13::{CertificateError, Error};

use super::server::Postgres;

type Outcome = Result<Client, tokio_postgres::Error>;

fn settings(port: u16, more: &str) -> String {
    format!(
        "host=localhost hostaddr=127.0.0.1 port={port} dbname=postgres user=postgres \
         password=secret sslmode=require {more}"
    )
}

async fn connect_to(settings: &str, tls: &PostgresConnector) -> Outcome {
    let (client, connection) = bounded(tokio_postgres::connect(settings, tls.clone())).await?;
    tokio::spawn(connection);
    Ok(client)
}

async fn connect(port: u16, more: &str, tls: &PostgresConnector) -> Outcome {
    connect_to(&settings(port, more), tls).await
}

/// A column of the server's own view of the connection.
async fn seen_by_server(client: &Client, column: &str) -> Option<String> {
    let query = format!("SELECT {column} FROM pg_stat_ssl WHERE pid = pg_backend_pid()");
    bounded(client.query_one(&query, &[])).await.unwrap().get(0)
}

fn verifying(ca: &Ca) -> PostgresConnector {
    PostgresConnector::verify_chain_and_name(roots(ca)).build().unwrap()
}

fn cause(outcome: Outcome) -> String {
    outcome.unwrap_err().source().unwrap().to_string()
}

fn refusal(outcome: Outcome) -> CertificateError {
    match Error::find(&outcome.unwrap_err()) {
        Some(Error::Certificate(error)) => error.clone(),
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_mode_checks_what_its_name_says() {
    let ca = Ca::new();
    let mut postgres = Postgres::start(&ca, &ca.server()).await;
    let port = postgres.port;
    let full = verifying(&ca);
    let chain = PostgresConnector::dangerous_verify_chain_only(roots(&ca)).build().unwrap();
    let nothing = PostgresConnector::dangerous_verify_nothing().build().unwrap();
    for tls in [&full, &chain, &nothing] {
        let client = connect(port, "", tls).await.unwrap();
        assert_eq!(seen_by_server(&client, "version").await.unwrap(), "TLSv1.3");
    }

    postgres.present(&ca.issue(Spec::server(&["other.test"]))).await;
    let error = refusal(connect(port, "", &full).await);
    assert!(matches!(error, CertificateError::WrongName { .. }), "{error}");
    connect(port, "", &chain).await.unwrap();
    let nameless = PostgresConnector::verify_chain_and_name(roots(&ca).dangerous_skip_name_check());
    connect(port, "", &nameless.build().unwrap()).await.unwrap();

    postgres.present(&ca.issue(Spec::localhost().expired())).await;
    let error = refusal(connect(port, "", &chain).await);
    assert!(matches!(error, CertificateError::Expired { .. }), "{error}");

    postgres.present(&Ca::new().server()).await;
    for tls in [&full, &chain] {
        let error = refusal(connect(port, "", tls).await);
        assert!(matches!(error, CertificateError::UnknownIssuer { .. }), "{error}");
    }
    connect(port, "", &nothing).await.unwrap();
}

/// Ends TLS under a certificate of its own, and passes the client's words on to `port`.
async fn relay(ca: &Ca, port: u16) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let acceptor = ours::server(&Ca::new()).alpn(["postgresql"]).build().unwrap();
    let connector = ours::client(ca).alpn(["postgresql"]).build().unwrap();
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            let mut near = acceptor.accept(tcp).await.unwrap();
            let tcp = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
            let mut far = connector.connect("localhost", tcp).await.unwrap();
            tokio::spawn(async move { copy_bidirectional(&mut near, &mut far).await });
        }
    });
    address.port()
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later"]
async fn scram_is_bound_to_the_server_s_certificate() {
    let ca = Ca::new();
    let mut postgres = Postgres::start(&ca, &ca.server()).await;
    let port = postgres.port;
    let tls = PostgresConnector::dangerous_verify_nothing().build().unwrap();

    let relay = relay(&ca, port).await;
    connect(relay, "sslnegotiation=direct channel_binding=disable", &tls).await.unwrap();
    let error = cause(connect(relay, "sslnegotiation=direct channel_binding=require", &tls).await);
    assert!(error.contains("SCRAM channel binding check failed"), "{error}");

    for key_type in [KeyType::P256, KeyType::P384, KeyType::P521, KeyType::Rsa2048] {
        postgres.present(&Credential::self_signed(Spec::localhost().key(key_type))).await;
        connect(port, "channel_binding=require", &tls).await.unwrap();
    }

    postgres.present(&Credential::self_signed(Spec::localhost().key(KeyType::Ed25519))).await;
    let error = cause(connect(port, "channel_binding=require", &tls).await);
    assert!(error.contains("did not use channel binding"), "{error}");
    connect(port, "channel_binding=prefer", &tls).await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later"]
async fn client_certificates_direct_negotiation_pools_and_cancelling_work() {
    let ca = Ca::new();
    let postgres = Postgres::start(&ca, &ca.server()).await;
    let (port, tls) = (postgres.port, verifying(&ca).require_alpn());

    let client =
        connect(port, "sslnegotiation=direct channel_binding=require", &tls).await.unwrap();
    client.batch_execute("CREATE ROLE alice LOGIN").await.unwrap();
    let long = "x".repeat(1 << 20);
    let echo = bounded(client.query_one("SELECT $1::text", &[&long])).await.unwrap();
    assert!(echo.get::<_, &str>(0) == long);

    // A request to cancel that comes before the query has no effect, so it is repeated.
    let cancel = async {
        loop {
            client.cancel_token().cancel_query(tls.clone()).await.unwrap();
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    };
    let error = tokio::select! {
        outcome = bounded(client.batch_execute("SELECT pg_sleep(100)")) => outcome.unwrap_err(),
        () = cancel => unreachable!(),
    };
    assert_eq!(error.code(), Some(&SqlState::QUERY_CANCELED));

    let error = cause(connect(port, "user=alice", &tls).await);
    assert!(error.contains("requires a valid client certificate"), "{error}");
    let builder = PostgresConnector::verify_chain_and_name(roots(&ca));
    let alice = builder.identity(identity(&ca.client("alice"))).build().unwrap();
    let manager = Manager::new(settings(port, "user=alice").parse().unwrap(), alice);
    let pool = Pool::builder(manager).max_size(2).build().unwrap();
    for client in [pool.get().await.unwrap(), pool.get().await.unwrap()] {
        assert_eq!(seen_by_server(&client, "client_dn").await.unwrap(), "/CN=alice");
    }

    let local = format!("host={} port={port} user=postgres", postgres.socket_directory());
    let client = connect_to(&local, &tls).await.unwrap();
    assert_eq!(seen_by_server(&client, "version").await, None);
}

#[tokio::test]
async fn another_service_with_the_same_certificate_is_refused_under_require_alpn() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).build().unwrap();
    let listener = tokio_tls13::TlsListener::bind("127.0.0.1:0", acceptor).await.unwrap();
    let (port, tls) = (listener.local_addr().port(), verifying(&ca).require_alpn());
    let error = cause(connect(port, "sslnegotiation=direct", &tls).await);
    assert!(error.contains("did not choose the ALPN protocol"), "{error}");
}
