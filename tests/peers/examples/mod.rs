//! The two HTTPS examples, against the programs that their users have.

#[cfg(unix)]
mod chromium;
mod ech;
mod https_client;
mod https_server;

use std::path::PathBuf;

use tls13_testkit::process::{Command, Process, example_with_features};

use crate::files::Pki;

fn example(name: &str) -> PathBuf {
    let features: &[&str] =
        if cfg!(feature = "all-algorithms") { &["all-algorithms"] } else { &[] };
    example_with_features(name, features)
}

/// A running `https_server`.
struct HttpsServer {
    process: Process,
    port: u16,
}

impl HttpsServer {
    /// Starts it with the PKI's certificate, and further flags.
    async fn start(pki: &Pki, flags: &str) -> Self {
        let own = &pki.server;
        Self::with_only(pki, &format!("--cert {} --key {} {flags}", own.cert, own.key)).await
    }

    async fn with_only(pki: &Pki, flags: &str) -> Self {
        let mut command = Command::new(example("https_server"));
        command.args(["--listen", "127.0.0.1:0"]).args(flags.split_whitespace());
        // Once killed, it cannot remove its development CA.
        let mut process = Process::start(command.env("TMPDIR", pki.dir.path()));
        let line = process.wait_for_line("listening on https://127.0.0.1:").await;
        Self { process, port: line.rsplit(':').next().unwrap().parse().unwrap() }
    }

    fn url(&self, path: &str) -> String {
        format!("https://localhost:{}{path}", self.port)
    }
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
