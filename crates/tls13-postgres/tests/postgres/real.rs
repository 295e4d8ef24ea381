//! tokio-postgres and a pool, connected to PostgreSQL.

use deadpool_postgres::{Manager, Pool};
use tls13_postgres::PostgresConnector;
use tls13_testkit::bounded;
use tls13_testkit::ours::{self, identity};
use tls13_testkit::pki::{Ca, Credential, KeyType, Spec, TempDir};
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config};
use tokio_tls13::{CertificateError, Error};

use crate::cause;
use crate::server::Postgres;

type Outcome = Result<Client, tokio_postgres::Error>;

fn settings(port: u16, more: &str) -> String {
    format!(
        "host=localhost hostaddr=127.0.0.1 port={port} dbname=postgres user=postgres \
         password=secret {more}"
    )
}

async fn connect_to((config, tls): (Config, PostgresConnector)) -> Outcome {
    let (client, connection) = bounded(config.connect(tls)).await?;
    tokio::spawn(connection);
    Ok(client)
}

async fn connect(port: u16, more: &str) -> Outcome {
    connect_to(PostgresConnector::configure(settings(port, more)).unwrap()).await
}

/// A column of the server's own view of the connection.
async fn seen_by_server(client: &Client, column: &str) -> Option<String> {
    let query = format!("SELECT {column} FROM pg_stat_ssl WHERE pid = pg_backend_pid()");
    bounded(client.query_one(&query, &[])).await.unwrap().get(0)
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
    let dir = TempDir::new();
    let full = &format!("sslrootcert={}", dir.write("ca.pem", ca.cert_pem()));
    let (chain, nothing) = (&format!("{full} sslmode=verify-ca"), "sslmode=require");
    for mode in [full, chain, nothing] {
        let client = connect(port, mode).await.unwrap();
        assert_eq!(seen_by_server(&client, "version").await.unwrap(), "TLSv1.3");
    }

    // A `Config` gets verify-full even under `require`, the strictest mode that it can hold.
    let config: Config = settings(port, nothing).parse().unwrap();
    let error = refusal(connect_to(PostgresConnector::configure(config.clone()).unwrap()).await);
    assert!(matches!(error, CertificateError::UnknownIssuer { .. }), "{error}");
    connect_to(PostgresConnector::configure_with(config, ours::client(&ca)).unwrap())
        .await
        .unwrap();

    // The connector does not work with a `Config` that would allow plaintext.
    let tls = PostgresConnector::configure(settings(port, full)).unwrap().1;
    let error = cause(connect_to((settings(port, "").parse().unwrap(), tls)).await);
    assert!(error.contains("not the one that came with this connector"), "{error}");

    postgres.present(&ca.issue(Spec::server(&["other.test"]))).await;
    let error = refusal(connect(port, full).await);
    assert!(matches!(error, CertificateError::WrongName { .. }), "{error}");
    connect(port, chain).await.unwrap();

    postgres.present(&ca.issue(Spec::localhost().expired())).await;
    let error = refusal(connect(port, chain).await);
    assert!(matches!(error, CertificateError::Expired { .. }), "{error}");

    postgres.present(&Ca::new().server()).await;
    for mode in [full, chain] {
        let error = refusal(connect(port, mode).await);
        assert!(matches!(error, CertificateError::UnknownIssuer { .. }), "{error}");
    }
    connect(port, nothing).await.unwrap();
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
    let connect = async |port, more| connect(port, &format!("sslmode=require {more}")).await;

    let relay = relay(&ca, port).await;
    connect(relay, "sslnegotiation=direct channel_binding=disable").await.unwrap();
    let error = cause(connect(relay, "sslnegotiation=direct channel_binding=require").await);
    assert!(error.contains("SCRAM channel binding check failed"), "{error}");

    for key_type in [KeyType::P256, KeyType::P384, KeyType::P521, KeyType::Rsa2048] {
        postgres.present(&Credential::self_signed(Spec::localhost().key(key_type))).await;
        connect(port, "channel_binding=require").await.unwrap();
    }

    postgres.present(&Credential::self_signed(Spec::localhost().key(KeyType::Ed25519))).await;
    let error = cause(connect(port, "channel_binding=require").await);
    assert!(error.contains("did not use channel binding"), "{error}");
    connect(port, "channel_binding=prefer").await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later"]
async fn client_certificates_direct_negotiation_pools_and_cancelling_work() {
    let ca = Ca::new();
    let postgres = Postgres::start(&ca, &ca.server()).await;
    let port = postgres.port;
    let with = |more, tls| PostgresConnector::configure_with(settings(port, more), tls).unwrap();
    let (config, tls) = with("sslnegotiation=direct channel_binding=require", ours::client(&ca));
    let client = connect_to((config, tls)).await.unwrap();
    client.batch_execute("CREATE ROLE alice LOGIN").await.unwrap();
    let long = "x".repeat(1 << 20);
    let echo = bounded(client.query_one("SELECT $1::text", &[&long])).await.unwrap();
    assert!(echo.get::<_, &str>(0) == long);

    let (config, tls) = with("", ours::client(&ca));
    let client = connect_to((config, tls.clone())).await.unwrap();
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

    let (config, tls) =
        with("user=alice", ours::client(&ca).identity(identity(&ca.client("alice"))));
    let manager = Manager::new(config, tls);
    let pool = Pool::builder(manager).max_size(2).build().unwrap();
    for client in [pool.get().await.unwrap(), pool.get().await.unwrap()] {
        assert_eq!(seen_by_server(&client, "client_dn").await.unwrap(), "/CN=alice");
    }
}
