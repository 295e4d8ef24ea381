//! Two processes of the `fleet` example.

use std::cell::Cell;
use std::collections::HashSet;
use std::time::{Duration, Instant};

use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::{Process, example};
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tls13::{EarlyData, Info, TlsConnector};

use crate::redis_server::Redis;
use crate::{eventually, first_flight};

struct Fleet {
    ca: Ca,
    dir: TempDir,
    servers: Vec<(Process, String)>,
}

impl Fleet {
    async fn start(redis: Option<&Redis>) -> Self {
        let (ca, dir, mut servers) = (Ca::new(), TempDir::new(), Vec::new());
        let (cert, key) = ca.server().write(&dir, "server");
        let url = redis.map(Redis::url);
        for index in 0..2 {
            let keys = dir.write(&format!("keys-{index}"), "1".repeat(64));
            let mut args = vec![
                "--listen",
                "127.0.0.1:0",
                "--cert",
                &cert,
                "--key",
                &key,
                "--ticket-keys",
                &keys,
            ];
            // On a busy machine, the default timeout would refuse some early data.
            args.extend(url.iter().flat_map(|url| ["--redis", url, "--redis-timeout", "2000"]));
            let mut server = Process::spawn(example("fleet"), args);
            let address = server
                .wait_for_line("listening on ")
                .await
                .split_whitespace()
                .last()
                .unwrap()
                .to_owned();
            servers.push((server, address));
        }
        Self { ca, dir, servers }
    }

    fn client(&self) -> TlsConnector {
        ours::client(&self.ca).alpn(["http/1.1"]).build().unwrap()
    }

    async fn dial(&self, index: usize) -> TcpStream {
        TcpStream::connect(&self.servers[index].1).await.unwrap()
    }

    /// Makes a request, early if the server takes it so.
    async fn ask(&self, connector: &TlsConnector, index: usize, target: &str) -> (Info, String) {
        let request = request(target);
        let mut early = connector.connect_early("localhost", self.dial(index).await).unwrap();
        let sent = early.write_early_data(&request).await.unwrap();
        let mut tls = early.finish().await.unwrap();
        let delivered = if tls.info().early_data() == EarlyData::Accepted { sent } else { 0 };
        tls.write_all(&request[delivered..]).await.unwrap();
        let mut response = String::new();
        bounded(tls.read_to_string(&mut response)).await.unwrap();
        (tls.info().clone(), response)
    }

    async fn wait_until_early_data_is_taken(&self, connector: &TlsConnector) {
        for index in 0..2 {
            let is_taken = async || {
                self.ask(connector, index, "GET /").await.0.early_data() == EarlyData::Accepted
            };
            eventually("early data is taken", is_taken).await;
        }
    }

    /// Sends a recorded flight, and waits until the server has done all that it will with it.
    async fn replay(&self, index: usize, flight: &[u8]) {
        let mut tcp = self.dial(index).await;
        tcp.write_all(flight).await.unwrap();
        assert_eq!(bounded(tcp.read_u8()).await.unwrap(), 22, "a ServerHello is due");
        tcp.shutdown().await.unwrap();
        bounded(tcp.read_to_end(&mut Vec::new())).await.unwrap();
    }

    /// The paths under `/once/` that were served from early data, repeats included.
    async fn stop(self) -> Vec<String> {
        let mut paths = Vec::new();
        for (server, _) in self.servers {
            let log = server.kill().await.text();
            paths.extend(
                log.lines()
                    .filter_map(|line| line.strip_prefix("early request: GET \"/once/"))
                    .map(str::to_owned),
            );
        }
        paths
    }
}

fn request(target: &str) -> Vec<u8> {
    format!("{target} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").into_bytes()
}

#[tokio::test]
async fn without_redis_a_ticket_from_one_resumes_on_the_other_with_no_early_data() {
    let fleet = Fleet::start(None).await;
    let connector = fleet.client();
    assert!(!fleet.ask(&connector, 0, "GET /").await.0.resumed());
    let (info, response) = fleet.ask(&connector, 1, "GET /").await;
    assert_eq!((info.resumed(), info.early_data()), (true, EarlyData::NotOffered));
    assert!(response.ends_with("resumed: true\nearly data: false\n"), "{response}");
}

#[tokio::test]
async fn ticket_keys_rotate_while_running_and_resumption_never_breaks() {
    let mut fleet = Fleet::start(None).await;
    let (connector, left_behind) = (fleet.client(), fleet.client());
    fleet.ask(&connector, 0, "GET /").await;
    fleet.ask(&left_behind, 0, "GET /").await;
    let (old, new) = ("1".repeat(64), "2".repeat(64));
    for keys in [format!("{old}\n{new}\n"), format!("{new}\n{old}\n"), new] {
        for changed in 0..2 {
            fleet.dir.write(&format!("keys-{changed}"), &keys);
            fleet.servers[changed].0.wait_for("reloaded").await;
            for index in [0, 1, 0] {
                assert!(fleet.ask(&connector, index, "GET /").await.0.resumed(), "{keys}");
            }
        }
    }
    assert!(!fleet.ask(&left_behind, 1, "GET /").await.0.resumed());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn one_hello_sent_to_both_servers_many_times_yields_its_early_data_exactly_once() {
    let redis = Redis::running().await;
    let fleet = Fleet::start(Some(&redis)).await;
    let connector = fleet.client();
    fleet.wait_until_early_data_is_taken(&connector).await;

    let (_, response) = fleet.ask(&connector, 0, "GET /").await;
    assert!(response.ends_with("resumed: true\nearly data: true\n"), "{response}");
    let (_, response) = fleet.ask(&connector, 1, "POST /").await;
    assert!(response.starts_with("HTTP/1.1 425 "), "{response}");

    const HELLOS: usize = 30;
    for hello in 0..HELLOS {
        fleet.ask(&connector, hello % 2, "GET /").await;
        let flight = first_flight(&connector, &request(&format!("GET /once/{hello}"))).await;
        futures_util::future::join_all((0..16).map(|copy| fleet.replay(copy % 2, &flight))).await;
    }
    let served = fleet.stop().await;
    assert_eq!(
        (served.len(), HashSet::<&String>::from_iter(&served).len()),
        (HELLOS, HELLOS),
        "{served:?}"
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn killing_and_restarting_redis_under_load_fails_no_handshake_and_admits_no_replay() {
    let mut redis = Redis::running().await;
    let fleet = Fleet::start(Some(&redis)).await;
    let is_over = Cell::new(false);
    let hellos = Cell::new(0);

    let load = async |index: usize| {
        let (connector, mut recorded) = (fleet.client(), Vec::new());
        fleet.ask(&connector, index, "GET /").await;
        while !is_over.get() {
            let (info, response) = fleet.ask(&connector, index, "GET /").await;
            assert!(info.resumed() && response.starts_with("HTTP/1.1 200 "), "{response}");
            let hello = hellos.replace(hellos.get() + 1);
            recorded.push(first_flight(&connector, &request(&format!("GET /once/{hello}"))).await);
            // The new hello, and older ones from across the freshness window.
            for age in [0, 1, 8, 32, 128] {
                if let Some(flight) = recorded.iter().rev().nth(age) {
                    fleet.replay((index + age) % 2, flight).await;
                }
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let outage = async {
        let connector = fleet.client();
        fleet.wait_until_early_data_is_taken(&connector).await;
        let before = hellos.get();
        eventually("some hellos are recorded", async || hellos.get() > before + 20).await;
        redis.kill().await;
        assert_eq!(fleet.ask(&connector, 0, "GET /").await.0.early_data(), EarlyData::Rejected);
        let restarted = Instant::now();
        redis.start().await;
        fleet.wait_until_early_data_is_taken(&connector).await;
        assert!(
            restarted.elapsed() >= Duration::from_secs(10),
            "early data came back within the window"
        );
        is_over.set(true);
    };
    tokio::join!(load(0), load(1), outage);

    let served = fleet.stop().await;
    assert!(served.len() >= 10, "{served:?}");
    assert_eq!(HashSet::<&String>::from_iter(&served).len(), served.len(), "{served:?}");
}
