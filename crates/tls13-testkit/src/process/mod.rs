//! Other programs as peers. Every wait is bounded, and its panic shows the program's output.
//!
//! A test that needs an installed tool is `#[ignore = "needs openssl"]`d. Do not pause Tokio's
//! clock in these tests.
//!
//! ```no_run
//! use tls13_testkit::process::{Process, example, free_port, run};
//!
//! # #[tokio::main] async fn main() {
//! let port = free_port();
//! let listen = format!("127.0.0.1:{port}");
//! let mut server = Process::spawn(example("https_server"), ["--listen", &listen]);
//! server.wait_for_port(port).await;
//! let output = run("curl", ["-sk", &format!("https://{listen}/bytes/10")]).await;
//! assert_eq!(output.success().stdout.len(), 10);
//! # }
//! ```

mod example;

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::net::Ipv4Addr;
use std::process::{ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use example::{example, example_with_features};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::Child;
pub use tokio::process::Command;
use tokio::task::JoinHandle;

use crate::PATIENCE;

/// A port of 127.0.0.1 that was free just now, and that this process has not been given before.
pub fn free_port() -> u16 {
    static GIVEN: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());
    loop {
        let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
        let port = listener.and_then(|l| l.local_addr()).expect("a free loopback port").port();
        if GIVEN.lock().unwrap().insert(port) {
            return port;
        }
    }
}

/// Runs a program to its end, with nothing on its standard input.
pub async fn run(
    program: impl AsRef<OsStr>,
    args: impl IntoIterator<Item: AsRef<OsStr>>,
) -> Output {
    Process::spawn(program, args).finish().await
}

/// What a finished program left.
#[derive(Debug)]
pub struct Output {
    /// How it ended.
    pub status: ExitStatus,
    /// Its standard output.
    pub stdout: Vec<u8>,
    /// Its standard error.
    pub stderr: String,
}

impl Output {
    /// Standard output and then standard error, as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned() + &self.stderr
    }

    /// Panics unless the program succeeded.
    #[track_caller]
    pub fn success(self) -> Self {
        let Self { status, stdout, stderr } = &self;
        assert!(status.success(), "{status}\n{}\n{stderr}", tail(stdout));
        self
    }
}

fn tail(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[bytes.len().saturating_sub(8192)..]).into_owned()
}

/// One of a child's outputs, drained by a task so that the child never blocks on it.
#[derive(Debug)]
struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    task: JoinHandle<()>,
    /// Where the next search starts.
    searched: usize,
}

impl Capture {
    fn new(mut pipe: impl AsyncRead + Unpin + Send + 'static) -> Self {
        let bytes = Arc::new(Mutex::new(Vec::new()));
        let sink = bytes.clone();
        let task = tokio::spawn(async move {
            let mut chunk = vec![0; 1 << 16];
            while let Ok(len @ 1..) = pipe.read(&mut chunk).await {
                sink.lock().unwrap().extend_from_slice(&chunk[..len]);
            }
        });
        Self { bytes, task, searched: 0 }
    }

    fn bytes(&self) -> Vec<u8> {
        self.bytes.lock().unwrap().clone()
    }

    /// The text from the last match through the next one, or through the end of its line.
    fn find(&mut self, needle: &str, whole_line: bool) -> Option<String> {
        let bytes = self.bytes.lock().unwrap();
        let rest = &bytes[self.searched..];
        let mut end = rest.windows(needle.len()).position(|w| w == needle.as_bytes())?;
        end += needle.len();
        if whole_line {
            end += rest[end - 1..].iter().position(|&byte| byte == b'\n')?;
        }
        self.searched += end;
        Some(String::from_utf8_lossy(&rest[..end]).into_owned())
    }
}

/// A running program, killed on drop. Its own children are not, so run nginx with
/// `daemon off; master_process off;`.
#[derive(Debug)]
pub struct Process {
    command: String,
    child: Child,
    stdout: Capture,
    stderr: Capture,
    /// Whether a panic message has shown its output already.
    shown: bool,
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() && !self.shown {
            // Its explanation often comes just after the alert that failed the test.
            std::thread::sleep(Duration::from_millis(200));
            eprintln!("{}", self.describe("was running"));
        }
    }
}

impl Process {
    /// Starts a program. Panics if it is not installed.
    pub fn spawn(program: impl AsRef<OsStr>, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        Self::start(Command::new(program).args(args))
    }

    /// Starts a command that has its own environment or directory.
    pub fn start(command: &mut Command) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let program = command.as_std().get_program().display().to_string();
        let mut child = match command.kill_on_drop(true).spawn() {
            Ok(child) => child,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                panic!("this test needs `{program}`, which is not installed or not on PATH")
            }
            Err(error) => panic!("cannot start `{program}`: {error}"),
        };
        let stdout = Capture::new(child.stdout.take().expect("piped"));
        let stderr = Capture::new(child.stderr.take().expect("piped"));
        Self { command: format!("{:?}", command.as_std()), child, stdout, stderr, shown: false }
    }

    /// The process id, unless the program is known to have ended.
    pub fn id(&self) -> Option<u32> {
        self.child.id()
    }

    /// Its standard output so far.
    pub fn stdout(&self) -> Vec<u8> {
        self.stdout.bytes()
    }

    /// Its standard output and then its standard error so far, as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&[self.stdout.bytes(), self.stderr.bytes()].concat()).into_owned()
    }

    /// Writes to its standard input.
    pub async fn write(&mut self, bytes: impl AsRef<[u8]>) {
        let stdin = self.child.stdin.as_mut().expect("standard input is still open");
        match tokio::time::timeout(PATIENCE, stdin.write_all(bytes.as_ref())).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => self.fail(&format!("refused its input ({error})")),
            Err(_) => self.fail("hung without reading its input"),
        }
    }

    /// Closes its standard input.
    pub fn close_stdin(&mut self) {
        self.child.stdin = None;
    }

    /// Waits for `needle` on either output, after whatever earlier waits matched there.
    pub async fn wait_for(&mut self, needle: &str) {
        self.search(needle, false).await;
    }

    /// Like [`Process::wait_for`], but waits for the end of that line too, and returns the line.
    pub async fn wait_for_line(&mut self, needle: &str) -> String {
        self.search(needle, true).await.lines().last().unwrap_or_default().to_owned()
    }

    /// Waits until `needle` is anywhere in either output. Other waits neither affect it nor are
    /// affected.
    pub async fn assert_prints(&mut self, needle: &str) {
        let start = Instant::now();
        loop {
            let ended = self.outputs_ended();
            if self.text().contains(needle) {
                return;
            }
            self.pause(start, ended, &format!("printing {needle:?}")).await;
        }
    }

    async fn search(&mut self, needle: &str, whole_line: bool) -> String {
        let start = Instant::now();
        loop {
            let ended = self.outputs_ended();
            let found = self.stdout.find(needle, whole_line);
            if let Some(text) = found.or_else(|| self.stderr.find(needle, whole_line)) {
                return text;
            }
            self.pause(start, ended, &format!("printing {needle:?}")).await;
        }
    }

    /// Waits until `port` of 127.0.0.1 accepts. The probe is a connection, so for a server that
    /// takes only one, wait for a line instead.
    pub async fn wait_for_port(&mut self, port: u16) {
        let start = Instant::now();
        while TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.is_err() {
            let ended = self.outputs_ended() && self.status().is_some();
            self.pause(start, ended, &format!("listening on port {port}")).await;
        }
    }

    /// Closes its standard input and waits for it to end.
    pub async fn finish(mut self) -> Output {
        self.close_stdin();
        let start = Instant::now();
        loop {
            if let Some(status) = self.status().filter(|_| self.outputs_ended()) {
                let stderr = String::from_utf8_lossy(&self.stderr.bytes()).into_owned();
                return Output { status, stdout: self.stdout(), stderr };
            }
            self.pause(start, false, "ending").await;
        }
    }

    /// Kills it and collects its output.
    pub async fn kill(mut self) -> Output {
        // This fails only if it has already ended.
        let _ = self.child.start_kill();
        self.finish().await
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("the status of our own child")
    }

    fn outputs_ended(&self) -> bool {
        self.stdout.task.is_finished() && self.stderr.task.is_finished()
    }

    async fn pause(&mut self, start: Instant, ended: bool, goal: &str) {
        if ended {
            self.fail(&format!("ended without {goal}"));
        }
        if start.elapsed() > PATIENCE {
            self.fail(&format!("hung without {goal}"));
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }

    fn fail(&mut self, what: &str) -> ! {
        self.shown = true;
        panic!("{}", self.describe(what))
    }

    fn describe(&self, what: &str) -> String {
        let (stdout, stderr) = (tail(&self.stdout.bytes()), tail(&self.stderr.bytes()));
        format!("{} {what}\n--- stdout\n{stdout}\n--- stderr\n{stderr}", self.command)
    }
}
