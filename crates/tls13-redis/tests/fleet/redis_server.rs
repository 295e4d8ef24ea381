//! A `redis-server` of the test's own.

use tls13_testkit::pki::TempDir;
use tls13_testkit::process::{Process, free_port, run};

pub struct Redis {
    pub port: u16,
    dir: TempDir,
    process: Option<Process>,
}

impl Redis {
    /// Chooses a port, but starts nothing yet.
    pub fn stopped() -> Self {
        Self { port: free_port(), dir: TempDir::new(), process: None }
    }

    pub async fn running() -> Self {
        Self::configured("").await
    }

    /// Starts a server with these lines in its configuration file.
    pub async fn configured(lines: &str) -> Self {
        let mut redis = Self::stopped();
        redis.launch(lines, &[], "Ready to accept connections").await;
        redis
    }

    pub async fn sentinel(lines: &str) -> Self {
        let mut redis = Self::stopped();
        redis.launch(lines, &["--sentinel"], "+monitor").await;
        redis
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// It starts empty, unless it was once told to `SAVE`.
    pub async fn start(&mut self) {
        self.launch("", &[], "Ready to accept connections").await;
    }

    async fn launch(&mut self, lines: &str, flags: &[&str], ready: &str) {
        let (port, dir) = (self.port, self.dir.path().display());
        let base = format!("bind 127.0.0.1\nport {port}\ndir {dir}\nsave \"\"");
        let file = self.dir.write("redis.conf", format!("{base}\n{lines}\n"));
        let mut process = Process::spawn("redis-server", [&[file.as_str()], flags].concat());
        process.wait_for(ready).await;
        self.process = Some(process);
    }

    pub async fn kill(&mut self) {
        self.process.take().unwrap().kill().await;
    }

    pub async fn call(&self, arguments: &[&str]) -> Vec<u8> {
        let port = self.port.to_string();
        let output = run("redis-cli", [&["-e", "-p", &port], arguments].concat()).await.success();
        output.stdout.strip_suffix(b"\n").unwrap().to_vec()
    }

    pub async fn command(&self, words: &str) -> Vec<u8> {
        self.call(&words.split(' ').collect::<Vec<_>>()).await
    }

    pub async fn text(&self, words: &str) -> String {
        String::from_utf8(self.command(words).await).unwrap()
    }

    /// Gives one field of `INFO`.
    pub async fn info(&self, field: &str) -> String {
        let (info, label) = (self.text("INFO").await, format!("{field}:"));
        info.lines().find_map(|line| line.strip_prefix(&label)).unwrap_or_default().trim().into()
    }

    /// Becomes a replica of `primary`, and waits until it has that one's data in place of its own.
    pub async fn follow(&self, primary: &Self) {
        primary.command("CONFIG SET repl-diskless-sync-delay 0").await;
        self.command(&format!("REPLICAOF 127.0.0.1 {}", primary.port)).await;
        self.wait_for_sync().await;
    }

    pub async fn wait_for_sync(&self) {
        let is_up = async || self.info("master_link_status").await == "up";
        crate::eventually("the replica catches up", is_up).await;
    }

    /// Makes every shard here an hour old, so that a test need not wait out a new store.
    pub async fn backdate(&self) {
        let script = "for _, key in ipairs(redis.call('KEYS', 'shop:*')) do
            if key:match('since$') or key:match('checked$') then
                local id, since, rest = redis.call('GET', key):match('^(%S+) (%d+)(.*)$')
                redis.call('SET', key, string.format('%s %.0f%s', id, since - 3600000, rest))
            end
        end";
        self.call(&["EVAL", script, "0"]).await;
    }

    /// Cuts off the replicas, so that they miss every later record.
    pub async fn stop_replicating(&self) {
        self.command("ACL SETUSER default -psync -sync").await;
        self.command("CLIENT KILL TYPE replica").await;
    }

    pub async fn keys(&self, pattern: &str) -> Vec<String> {
        self.text(&format!("KEYS {pattern}")).await.lines().map(str::to_owned).collect()
    }
}
