//! 10,000 open connections on loopback, with churn and abrupt resets.
//!
//! The test is the server, and runs itself again as the clients, so that each end has its own
//! descriptors and its own memory to account for.

mod clients;
mod memory;
mod server;

use std::net::{Ipv4Addr, TcpListener};
use std::process::Command;

use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tokio_tls13::{Roots, TlsConnector};

const ADDRESS: &str = "SOAK_ADDRESS";
const ROOT: &str = "SOAK_ROOT";

/// Connections are opened until this many are, then some are replaced, and then all are closed.
#[derive(Clone, Copy)]
struct Wave {
    open: usize,
    replaced: usize,
}

const WARM_UP: Wave = Wave { open: 200, replaced: 200 };
const FULL: Wave = Wave { open: 10_000, replaced: 2000 };

/// How a wave's connection ends. One in the midst of its handshake goes with each replacement.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Closed,
    ResetWhileIdle,
    ResetInMidRecord,
}

impl Fate {
    fn of(connection: usize) -> Self {
        match connection % 5 {
            0 => Self::ResetWhileIdle,
            1 => Self::ResetInMidRecord,
            _ => Self::Closed,
        }
    }
}

/// The size of each of a connection's two messages. Most are small, and some take many records.
fn message_len(connection: usize) -> usize {
    if connection.is_multiple_of(97) { 150_000 } else { 1 + connection * 7 % 3000 }
}

#[test]
#[ignore = "needs Linux and 10,200 descriptors (ulimit -n)"]
fn ten_thousand_connections_lose_no_byte_and_give_their_memory_back() {
    if let (Ok(address), Ok(root)) = (std::env::var(ADDRESS), std::env::var(ROOT)) {
        let connector = TlsConnector::builder().roots(Roots::from_pem(root).unwrap());
        let connector = connector.handshake_timeout(tls13_testkit::PATIENCE).build().unwrap();
        let address = address.parse().unwrap();
        return memory::account_for("clients", |wave| clients::run(&connector, address, wave));
    }

    let ca = Ca::new();
    let acceptor = ours::server(&ca).handshake_timeout(tls13_testkit::PATIENCE).build().unwrap();
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    listener.set_nonblocking(true).unwrap();
    let mut clients = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--nocapture", "--quiet"])
        .env(ADDRESS, listener.local_addr().unwrap().to_string())
        .env(ROOT, ca.cert_pem())
        .spawn()
        .unwrap();
    memory::account_for("server", |wave| server::run(&acceptor, &listener, wave));
    assert!(clients.wait().unwrap().success(), "the clients failed");
}
