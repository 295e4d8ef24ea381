//! A `redis-server` of the test's own.

use tls13_testkit::pki::TempDir;
use tls13_testkit::process::{Process, free_port, run};

pub struct Redis {
    port: String,
    dir: TempDir,
    process: Option<Process>,
}

impl Redis {
    /// With a port, but not yet running.
    pub fn stopped() -> Self {
        Self { port: free_port().to_string(), dir: TempDir::new(), process: None }
    }

    pub async fn running() -> Self {
        let mut redis = Self::stopped();
        redis.start().await;
        redis
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// It starts empty, unless it was once told to `SAVE`.
    pub async fn start(&mut self) {
        let dir = self.dir.path().to_str().unwrap();
        let mut process = Process::spawn(
            "redis-server",
            ["--bind", "127.0.0.1", "--port", &self.port, "--dir", dir, "--save", ""],
        );
        process.wait_for("Ready to accept connections").await;
        self.process = Some(process);
    }

    pub async fn kill(&mut self) {
        self.process.take().unwrap().kill().await;
    }

    pub async fn command(&self, words: &str) -> Vec<u8> {
        let output = run("redis-cli", ["-e", "-p", &self.port].into_iter().chain(words.split(' ')))
            .await
            .success();
        output.stdout.strip_suffix(b"\n").unwrap().to_vec()
    }

    /// Becomes a replica of `primary`, and waits until it has that one's data in place of its own.
    pub async fn follow(&self, primary: &Self) {
        primary.command("CONFIG SET repl-diskless-sync-delay 0").await;
        self.command(&format!("REPLICAOF 127.0.0.1 {}", primary.port)).await;
        crate::eventually("the replica catches up", async || {
            let info = self.command("INFO replication").await;
            String::from_utf8_lossy(&info).contains("master_link_status:up")
        })
        .await;
    }

    pub async fn keys(&self, pattern: &str) -> Vec<String> {
        let keys = String::from_utf8(self.command(&format!("KEYS {pattern}")).await).unwrap();
        keys.lines().map(str::to_owned).collect()
    }
}
