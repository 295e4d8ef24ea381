//! A PostgreSQL of the test's own. Its programs are in `POSTGRES_BIN`, or else on the path.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};

use tls13_testkit::pki::{Ca, Credential, TempDir};
use tls13_testkit::process::{Command, Process, free_port};

/// PostgreSQL refuses to run as root, so root's tests run it as `nobody`.
const NOBODY: u32 = 65534;

const RULES: &str = "\
local all all trust
hostssl all alice 127.0.0.1/32 cert
host all all 127.0.0.1/32 scram-sha-256
";

pub fn program(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("POSTGRES_BIN").unwrap_or_default()).join(name)
}

pub struct Postgres {
    pub port: u16,
    process: Option<Process>,
    dir: TempDir,
}

impl Postgres {
    /// The user `postgres` has the password `secret`. A user `alice` needs a certificate from `ca`.
    pub async fn start(ca: &Ca, credential: &Credential) -> Self {
        let mut this = Self { port: free_port(), process: None, dir: TempDir::new() };
        if fs::metadata(this.dir.path()).unwrap().uid() == 0 {
            chown(this.dir.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        this.write("password", "secret");
        this.write("hba.conf", RULES);
        this.write("ca.pem", &ca.cert_pem());
        this.write("both.pem", &(credential.chain_pem() + &credential.key_pem()));

        let mut initdb = this.command("initdb");
        initdb.args(["-U", "postgres", "--pwfile=password", "--no-sync", "--no-locale", "data"]);
        Process::start(&mut Command::from(initdb)).finish().await.success();

        this.write("data/postgresql.auto.conf", "ssl = on");
        let mut postgres = this.command("postgres");
        postgres.args(["-D", "data", "-h", "127.0.0.1", "-p", &this.port.to_string(), "-F"]);
        postgres.args(["-k", this.socket_directory()]);
        for (setting, file) in [
            ("hba_file", "hba.conf"),
            ("ssl_ca_file", "ca.pem"),
            ("ssl_cert_file", "both.pem"),
            ("ssl_key_file", "both.pem"),
        ] {
            postgres.arg(format!("--{setting}={}", this.dir.file(file)));
        }
        let process = this.process.insert(Process::start(&mut Command::from(postgres)));
        process.wait_for("ready to accept connections").await;
        this
    }

    pub fn socket_directory(&self) -> &str {
        self.dir.path().to_str().unwrap()
    }

    /// Has later connections see `credential`.
    pub async fn present(&mut self, credential: &Credential) {
        self.write("both.pem", &(credential.chain_pem() + &credential.key_pem()));
        self.reload().await;
    }

    pub async fn turn_tls_off(&mut self) {
        self.write("data/postgresql.auto.conf", "ssl = off");
        self.reload().await;
    }

    async fn reload(&mut self) {
        assert!(self.control(&["reload"]));
        self.process.as_mut().unwrap().wait_for("received SIGHUP").await;
    }

    fn write(&self, name: &str, contents: &str) {
        let path = self.dir.write(name, contents);
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        chown(&path, Some(self.owner().0), None).unwrap();
    }

    fn owner(&self) -> (u32, u32) {
        let directory = fs::metadata(self.dir.path()).unwrap();
        (directory.uid(), directory.gid())
    }

    fn command(&self, name: &str) -> std::process::Command {
        let mut command = std::process::Command::new(program(name));
        command.current_dir(self.dir.path()).uid(self.owner().0).gid(self.owner().1);
        command
    }

    fn control(&self, args: &[&str]) -> bool {
        let output = self.command("pg_ctl").args(["-D", "data"]).args(args).output();
        output.is_ok_and(|output| output.status.success())
    }
}

/// A killed server would leave its shared memory behind.
impl Drop for Postgres {
    fn drop(&mut self) {
        self.control(&["stop", "--mode=immediate"]);
    }
}
