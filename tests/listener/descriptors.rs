//! `TlsListener` with many descriptors and with none. Each test reruns itself in a child process
//! that has a limit of its own.

use std::fs::File;
use std::time::{Duration, Instant};

use tls13_testkit::loopback::{Reports, bind_reporting, connect, patient_listener, until_closed};
use tls13_testkit::pki::Ca;
use tls13_testkit::process::Process;
use tls13_testkit::{bounded, ours};
use tokio::net::TcpStream;
use tokio::process::Command;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_tls13::ListenerError;

const IS_CHILD: &str = "TLS13_TEST_DESCRIPTOR_LIMIT";

pub async fn with_limit(limit: u32, test: impl Future<Output = ()>) {
    if std::env::var_os(IS_CHILD).is_some() {
        return test.await;
    }
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("ulimit -S -n {limit} && exec \"$0\" --exact \"$1\"")]);
    shell.arg(std::env::current_exe().unwrap()).arg(std::thread::current().name().unwrap());
    let output = Process::start(shell.env(IS_CHILD, "1")).finish().await.success();
    assert!(output.text().contains("1 passed"), "{}", output.text());
}

/// Connects without letting the listener run.
fn queued_client(address: std::net::SocketAddr) -> TcpStream {
    let tcp = std::net::TcpStream::connect(address).unwrap();
    tcp.set_nonblocking(true).unwrap();
    TcpStream::from_std(tcp).unwrap()
}

fn use_up_descriptors() -> Vec<File> {
    std::iter::from_fn(|| File::open("/dev/null").ok()).collect()
}

fn drain(reports: &mut Reports) -> Vec<ListenerError> {
    std::iter::from_fn(|| reports.try_recv().ok()).collect()
}

#[tokio::test]
async fn serves_a_client_behind_thousands_of_silent_ones() {
    with_limit(8192, async {
        let ca = Ca::new();
        let (mut listener, mut reports) = bind_reporting(patient_listener(&ca)).await;
        let mut silent = Vec::new();
        for _ in 0..3000 {
            silent.push(TcpStream::connect(listener.local_addr()).await.unwrap());
        }
        // The silent clients have no deadline, so any wait for them would be for ever.
        let tls = ours::client(&ca).build().unwrap();
        let mut client = connect(&tls, listener.local_addr()).await.unwrap();
        let (mut server, _) = bounded(listener.accept()).await.unwrap();
        ours::round_trip(&mut client, &mut server, 100).await;

        assert!(drain(&mut reports).is_empty());
    })
    .await;
}

#[tokio::test]
async fn out_of_descriptors_it_evicts_silent_clients_to_serve_another() {
    with_limit(256, async {
        let ca = Ca::new();
        let (mut listener, mut reports) = bind_reporting(patient_listener(&ca)).await;
        let mut silent: Vec<_> = (0..30).map(|_| queued_client(listener.local_addr())).collect();
        let tcp = queued_client(listener.local_addr());
        let mut files = use_up_descriptors();
        files.truncate(files.len() - 20);

        let tls = ours::client(&ca).build().unwrap();
        let _client = bounded(tls.connect("localhost", tcp)).await.unwrap();
        assert!(bounded(listener.accept()).await.is_some());
        assert_eq!(until_closed(&mut silent[0]).await, b"");
        let reports = drain(&mut reports);
        assert!(reports[0].to_string().contains("open files"), "{}", reports[0]);
        assert!(reports.iter().any(|report| matches!(report, ListenerError::Evicted { .. })));
    })
    .await;
}

#[tokio::test]
async fn out_of_descriptors_honest_clients_wait_in_the_kernel_s_queue() {
    with_limit(256, async {
        let ca = Ca::new();
        let (mut listener, _reports) = bind_reporting(patient_listener(&ca)).await;
        let (tls, mut clients) = (ours::client(&ca).build().unwrap(), JoinSet::new());
        for _ in 0..60 {
            let tcp = queued_client(listener.local_addr());
            let mut client = tls.connect_early("localhost", tcp).unwrap();
            clients.spawn(async move {
                client.flush().await?;
                sleep(Duration::from_millis(100)).await;
                client.finish().await
            });
        }
        let mut files = use_up_descriptors();
        files.truncate(files.len() - 20);

        let mut served = 0;
        while served < 60 {
            tokio::select! {
                _ = bounded(listener.accept()) => served += 1,
                Some(client) = clients.join_next() => drop(client.unwrap().unwrap()),
            }
        }
    })
    .await;
}

#[tokio::test]
async fn with_nothing_to_evict_it_backs_off_and_then_serves_on_the_last_descriptor() {
    with_limit(64, async {
        let ca = Ca::new();
        let (mut listener, mut reports) = bind_reporting(patient_listener(&ca)).await;
        let tls = ours::client(&ca).build().unwrap();
        let tcp = queued_client(listener.local_addr());
        let mut files = use_up_descriptors();

        let start = Instant::now();
        for _ in 0..7 {
            assert!(matches!(bounded(reports.recv()).await, Some(ListenerError::Accept { .. })));
        }
        // Six pauses, doubling from 5 ms. A loaded machine only makes them longer.
        assert!(start.elapsed() >= Duration::from_millis(315));

        files.pop();
        let _client = bounded(tls.connect("localhost", tcp)).await.unwrap();
        assert!(bounded(listener.accept()).await.is_some());
    })
    .await;
}
