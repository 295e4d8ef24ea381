//! A Pebble of the test's own, with a DNS server that maps every name to 127.0.0.1.

use hyper::Request;
use serde_json::{Value, json};
use tls13_acme::{Acme, AcmeBuilder, DnsProvider, Store};
use tls13_testkit::ours::roots;
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::{Command, Process, free_port};
use tokio_tls13::BoxError;

use super::front::{Front, client, text};

pub struct Pebble {
    pub front: Front,
    /// This CA vouches for Pebble's own HTTPS server, and for the proxy.
    pub server_ca: Ca,
    /// This is the root of the certificates that Pebble issues.
    pub root_pem: String,
    pub port: u16,
    /// Pebble validates on these two ports.
    pub tls_port: u16,
    pub http_port: u16,
    pub dns: Dns,
    pub process: Option<Process>,
    _dns_process: Process,
}

impl Pebble {
    pub async fn start() -> Self {
        Self::start_with(json!({})).await
    }

    /// `settings` are added to Pebble's configuration.
    pub async fn start_with(mut settings: Value) -> Self {
        let (server_ca, dir) = (Ca::new(), TempDir::new());
        let [port, admin_port, tls_port, http_port, dns_port, dns_admin_port] =
            std::array::from_fn(|_| free_port());
        let local = |port: u16| format!("127.0.0.1:{port}");

        let mut dns = Command::new("pebble-challtestsrv");
        dns.args(["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="]);
        dns.args(["-dns01", &local(dns_port), "-management", &local(dns_admin_port)]);
        let mut dns = Process::start(&mut dns);

        let (cert, key) = server_ca.server().write(&dir, "pebble");
        settings["listenAddress"] = json!(local(port));
        settings["managementListenAddress"] = json!(local(admin_port));
        (settings["certificate"], settings["privateKey"]) = (json!(cert), json!(key));
        (settings["tlsPort"], settings["httpPort"]) = (json!(tls_port), json!(http_port));
        let file = dir.write("pebble.json", json!({ "pebble": settings }).to_string());
        let mut pebble = Command::new("pebble");
        pebble.args(["-strict", "-config", &file, "-dnsserver", &local(dns_port)]);
        pebble.envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "20")]);
        let mut pebble = Process::start(pebble.env("PEBBLE_AUTHZREUSE", "0"));

        dns.wait_for_port(dns_port).await;
        dns.wait_for_port(dns_admin_port).await;
        pebble.wait_for_port(port).await;
        pebble.wait_for_port(admin_port).await;
        let root_url = format!("https://{}/roots/0", local(admin_port)).parse().unwrap();
        let root = client(&server_ca).get(root_url).await.unwrap();
        Self {
            front: Front::start(&server_ca, port).await,
            root_pem: text(root.into_body()).await.unwrap(),
            dns: Dns { port: dns_admin_port, ca: server_ca.clone() },
            server_ca,
            port,
            tls_port,
            http_port,
            process: Some(pebble),
            _dns_process: dns,
        }
    }

    pub fn directory(&self) -> String {
        format!("{}/dir", self.front.origin)
    }

    pub fn acme(&self, store: impl Store) -> AcmeBuilder {
        let builder = Acme::builder(self.directory(), store);
        builder.directory_roots(roots(&self.server_ca)).agree_to_terms()
    }

    /// Like [`Pebble::acme`] with dns-01, which needs no port, so that many can run at once.
    pub fn acme_by_dns(&self, store: impl Store) -> AcmeBuilder {
        self.acme(store).challenge(tls13_acme::Challenge::Dns01).dns_provider(self.dns.clone())
    }
}

#[derive(Clone)]
pub struct Dns {
    port: u16,
    ca: Ca,
}

/// The test server can only clear all of a name's values, so this removes none.
impl DnsProvider for Dns {
    async fn add_txt(&self, name: &str, value: &str) -> Result<(), BoxError> {
        let body = json!({ "host": format!("{name}."), "value": value }).to_string();
        let request =
            Request::post(format!("http://127.0.0.1:{}/set-txt", self.port)).body(body)?;
        assert_eq!(client(&self.ca).request(request).await?.status(), 200);
        Ok(())
    }

    async fn remove_txt(&self, _: &str, _: &str) -> Result<(), BoxError> {
        Ok(())
    }
}
