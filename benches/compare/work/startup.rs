//! A client in a fresh process, which has made no use of cryptography yet. Its server runs in
//! this process, and is warm.

use std::process::Stdio;
use std::time::Instant;

use tls13_testkit::pki::TempDir;
use tokio::io::AsyncReadExt;
use tokio::process::Command;

use super::one_thread;
use crate::library::{Ends, Library};
use crate::setup::Setup;
use crate::transport::{accept, dial, listen};

const HANDSHAKES: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Startup {
    Build,
    FirstHandshake,
    LaterHandshake,
}

impl Startup {
    pub(super) fn microseconds(self, ends: &Ends) -> f64 {
        let (runtime, directory) = (one_thread(), TempDir::new());
        let listener = runtime.block_on(listen());
        let mut client = Command::new(std::env::current_exe().expect("this program's path"));
        client.args(["--fresh", ends.library.name()]).stderr(Stdio::inherit());
        if self != Self::Build {
            client.arg("--port").arg(listener.local_addr().expect("an address").port().to_string());
            client.env("SSL_CERT_FILE", directory.write("root.pem", ends.pki.root.cert_pem()));
        }
        let serve = async {
            loop {
                ends.accept(accept(&listener).await).await;
            }
        };
        let output = runtime.block_on(async {
            tokio::select! {
                output = client.output() => output.expect("a child process"),
                never = serve => never,
            }
        });
        let line = match self {
            Self::Build => 0,
            Self::FirstHandshake => 1,
            Self::LaterHandshake => HANDSHAKES,
        };
        let printed = String::from_utf8_lossy(&output.stdout);
        printed
            .lines()
            .nth(line)
            .and_then(|figure| figure.parse().ok())
            .expect("the child's figure")
    }
}

/// Prints the microseconds for building a client, and then for each of its handshakes with `port`.
pub fn run_fresh_client(library: Library, port: Option<u16>) {
    let start = Instant::now();
    let client = library.system_client().expect("a library that can use the system's roots");
    println!("{}", start.elapsed().as_micros());
    let Some(port) = port else { return };
    // A runtime's workers are seldom the thread that built the client.
    let worker = std::thread::spawn(move || {
        one_thread().block_on(async {
            for nth in 0..HANDSHAKES {
                let (name, tcp) = (Setup::USUAL.server_name(nth), dial(port).await);
                let start = Instant::now();
                let mut tls = client.connect(&name, tcp).await.expect("the client's handshake");
                println!("{}", start.elapsed().as_micros());
                // The server must have finished before its peer leaves.
                let _cut_short = tls.read_u8().await;
            }
        })
    });
    worker.join().expect("no panic");
}
