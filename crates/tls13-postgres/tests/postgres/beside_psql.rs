//! The example `postgres` and psql, given the same settings for the same server.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::{Command, Process, example, free_port, run};

use crate::server::{Postgres, program};

const QUERY: &str = "SELECT concat(CASE WHEN ssl THEN 'tls' ELSE 'plain' END, client_dn), 2 \
                     FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

/// What the server saw, or a part of the example's refusal.
type Outcome = Result<&'static str, &'static str>;

const TLS: Outcome = Ok("tls");
const PLAIN: Outcome = Ok("plain");
const ALICE: Outcome = Ok("tls/CN=alice");

struct Clients {
    example: PathBuf,
    postgres: Postgres,
    /// The clients' home and working directory.
    home: TempDir,
    variables: Vec<(&'static str, &'static str)>,
}

impl Clients {
    async fn start() -> Self {
        let (example, ca, home) = (example("postgres"), Ca::new(), TempDir::new());
        let (server, alice) = (ca.server(), ca.client("alice"));
        home.write("ca.pem", ca.cert_pem());
        home.write("other ca.pem", Ca::new().cert_pem());
        home.write("clean.crl", ca.crl(&[]).pem());
        home.write("revoked.crl", ca.crl(&[server.serial()]).pem());
        home.write("alice.crt", alice.chain_pem());
        let (key, locked) = (home.write("alice.key", alice.key_pem()), home.file("locked.key"));
        fs::set_permissions(&key, Permissions::from_mode(0o600)).unwrap();
        let encrypt = ["pkcs8", "-topk8", "-in", &key, "-passout", "pass:a b", "-out", &locked];
        run("openssl", encrypt).await.success();
        fs::create_dir(home.file(".postgresql")).unwrap();
        let postgres = Postgres::start(&ca, &server).await;
        let this = Self { example, postgres, home, variables: Vec::new() };
        this.psql(&this.settings("sslmode=require"), "CREATE ROLE alice LOGIN").await.unwrap();
        this
    }

    /// `more` is a URL, or keywords that add to or replace those of a plain login.
    fn settings(&self, more: &str) -> String {
        let login = "host=localhost port=PORT dbname=postgres user=postgres password=secret";
        let settings = if more.contains("://") { more.into() } else { format!("{login} {more}") };
        settings
            .replace("PORT", &self.postgres.port.to_string())
            .replace("SOCKET", self.postgres.socket_directory())
    }

    async fn run(&self, command: &mut Command) -> Result<String, String> {
        command.env_clear().env("HOME", self.home.path()).envs(self.variables.iter().copied());
        let output = Process::start(command.current_dir(self.home.path())).finish().await;
        let line = String::from_utf8(output.stdout).unwrap();
        if output.status.success() { Ok(line.trim_end().into()) } else { Err(output.stderr) }
    }

    async fn psql(&self, settings: &str, query: &str) -> Result<String, String> {
        self.run(Command::new(program("psql")).args(["-XAtw", "-c", query, settings])).await
    }

    async fn differ(&self, more: &str, ours: Outcome, psql: Outcome) {
        let settings = self.settings(more);
        match (self.run(Command::new(&self.example).args([&settings, QUERY])).await, ours) {
            (Ok(seen), Ok(expected)) if seen == expected => {}
            (Err(error), Err(part)) if error.contains(part) && !error.contains("secret") => {}
            other => panic!("{more}: {other:?}"),
        }
        let seen = self.psql(&settings, QUERY).await;
        let expected = psql.ok().map(|expected| format!("{expected}|2"));
        assert_eq!(seen.as_ref().ok(), expected.as_ref(), "psql with {more}: {seen:?}");
    }

    async fn agree(&self, cases: &[(&str, Outcome)]) {
        for &(more, expected) in cases {
            self.differ(more, expected, expected).await;
        }
    }

    fn install(&self, file: &str, default: &str) {
        fs::copy(self.home.file(file), self.home.file(&format!(".postgresql/{default}"))).unwrap();
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later, and openssl"]
async fn each_keyword_means_what_it_does_to_psql() {
    let clients = Clients::start().await;
    let failover = format!("host=localhost,localhost port={},PORT sslmode=require", free_port());
    clients
        .agree(&[
            ("sslmode=disable", PLAIN),
            ("sslmode=prefer", TLS),
            ("sslmode=require channel_binding=require", TLS),
            ("sslmode=require sslrootcert=ca.pem", TLS),
            ("sslmode=require sslrootcert='other ca.pem'", Err("issuer")),
            ("sslmode=verify-ca", Err("sslrootcert")),
            ("sslmode=verify-full", Err("sslrootcert=FILE")),
            ("sslmode=verify-full sslrootcert=ca.pem", TLS),
            ("sslmode=verify-full sslrootcert=absent.pem", Err("absent.pem")),
            ("sslrootcert=system", Err("sslmode=verify-ca")),
            ("sslrootcert=system sslmode=require", Err("needs sslmode=verify-full")),
            ("sslrootcert=system sslmode=disable", Err("needs sslmode=verify-full")),
            ("sslmode=verify-ca sslrootcert=ca.pem sslcrl=clean.crl", TLS),
            ("sslmode=require sslrootcert=ca.pem sslcrl=revoked.crl", Err("revoked")),
            ("sslmode=require sslnegotiation=direct", TLS),
            ("sslmode=prefer sslnegotiation=direct", Err("sslmode=require")),
            ("host=db.test hostaddr=127.0.0.1 sslmode=verify-ca sslrootcert=ca.pem", TLS),
            (
                "host=db.test hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=ca.pem",
                Err("db.test"),
            ),
            ("hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=ca.pem", TLS),
            ("host='' hostaddr=127.0.0.1 sslmode=verify-ca sslrootcert=ca.pem", TLS),
            ("host='' hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=ca.pem", Err("`host`")),
            (&failover, TLS),
            ("host=SOCKET", PLAIN),
            ("host=SOCKET sslmode=verify-full sslrootcert=absent.pem sslnegotiation=direct", PLAIN),
            ("host=SOCKET,localhost sslmode=prefer", PLAIN),
            ("host=SOCKET/absent,localhost sslmode=prefer", TLS),
            ("user=alice sslmode=require", Err("valid client certificate")),
            ("user=alice sslmode=require sslcert=alice.crt", Err("sslkey")),
            ("user=alice sslmode=require sslcert=alice.crt sslkey=alice.key sslpassword=x", ALICE),
            (
                "user=alice sslmode=require sslcert=alice.crt sslkey=locked.key sslpassword='a b'",
                ALICE,
            ),
            (
                "user=alice sslmode=require sslcert=alice.crt sslkey=locked.key sslpassword=secret",
                Err("password"),
            ),
            ("postgres://postgres:secre%74@localhost:PORT?sslrootcert=ca.pem", TLS),
            ("postgres:///postgres?host=SOCKET&port=PORT&user=postgres&sslmode=require", PLAIN),
            (
                "postgresql://alice@localhost/postgres?port=PORT&sslmode=verify-full&\
                 sslrootcert=ca.pem&sslcert=alice.crt&sslkey=locked.key&sslpassword=a%20b",
                ALICE,
            ),
        ])
        .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later, and openssl"]
async fn variables_and_default_files_count_as_they_do_for_psql() {
    let mut clients = Clients::start().await;
    clients.variables = vec![("SSL_CERT_FILE", "ca.pem")];
    clients.agree(&[("sslrootcert=system", TLS), ("", TLS)]).await;
    clients.variables = vec![("PGSSLROOTCERT", "other ca.pem")];
    clients.agree(&[("sslmode=require", Err("issuer")), ("sslrootcert=ca.pem", TLS)]).await;

    clients.variables.clear();
    clients.install("other ca.pem", "root.crt");
    clients.agree(&[("sslmode=require", Err("issuer"))]).await;
    clients.install("ca.pem", "root.crt");
    clients.install("alice.crt", "postgresql.crt");
    clients.install("alice.key", "postgresql.key");
    clients.agree(&[("user=alice sslmode=verify-full", ALICE)]).await;
    clients.install("revoked.crl", "root.crl");
    clients.agree(&[("sslmode=require", Err("revoked"))]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later, and openssl"]
async fn an_empty_value_means_the_default_file_and_not_the_variable() {
    let mut clients = Clients::start().await;
    clients.install("ca.pem", "root.crt");
    clients.install("alice.crt", "postgresql.crt");
    clients.install("alice.key", "postgresql.key");
    clients.variables = vec![
        ("PGSSLROOTCERT", "other ca.pem"),
        ("PGSSLCRL", "revoked.crl"),
        ("PGSSLCERT", "absent.crt"),
        ("PGSSLKEY", "absent.key"),
    ];
    let empty = "user=alice sslmode=verify-full sslrootcert='' sslcrl='' sslcert='' sslkey=''";
    clients.agree(&[(empty, ALICE)]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later, and openssl"]
async fn a_revoked_certificate_brings_no_advice_to_check_less() {
    let clients = Clients::start().await;
    let settings = clients.settings("sslrootcert=ca.pem sslcrl=revoked.crl");
    let error = clients.run(Command::new(&clients.example).args([&settings, QUERY])).await;
    assert!(
        error.as_ref().is_err_and(|e| e.contains("revoked") && !e.contains("sslmode")),
        "{error:?}"
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL 17 or later, and openssl"]
async fn where_psql_quietly_takes_less_the_example_refuses() {
    let mut clients = Clients::start().await;
    clients.differ("", Err("sslmode=require"), TLS).await;
    clients.differ("sslmode=prefer sslrootcert='other ca.pem'", Err("issuer"), PLAIN).await;
    clients.differ("sslmode=require sslcrl=revoked.crl", Err("sslrootcert"), TLS).await;
    clients.differ("sslrootcert=ca.pem sslcrl=absent.crl", Err("absent.crl"), TLS).await;
    clients.differ("host=SOCKET,localhost", Err("Unix sockets and TCP"), PLAIN).await;
    clients.differ("sslmode=allow", TLS, PLAIN).await;
    for (more, refusal) in [
        ("sslmode=require sslkey=alice.key", "both sslcert and sslkey"),
        ("sslmode=require host=SOCKET hostaddr=127.0.0.1", "`hostaddr` means TCP"),
        ("sslmode=require sslcrldir=.", "`sslcrldir`"),
        ("sslmode=require sslsni=0", "`sslsni`"),
        ("sslmode=require gssencmode=disable", "`gssencmode`"),
        ("postgres://postgres:secret@localhost:PORT?ssl=true", "`ssl`"),
    ] {
        clients.differ(more, Err(refusal), TLS).await;
    }

    clients.postgres.turn_tls_off().await;
    clients.differ("sslrootcert=ca.pem", Err("sslmode=disable"), PLAIN).await;
    clients.agree(&[("sslmode=require", Err("sslmode=disable")), ("sslmode=prefer", PLAIN)]).await;
}
