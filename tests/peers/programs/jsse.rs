//! OpenJDK's JSSE, through Peer.java.

use tls13_testkit::process::{Command, Process, run};
use tokio::sync::OnceCell;

use super::{Setup, names};
use crate::files::KeyFiles;

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/peers/programs/Peer.java");
const CLASSES: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/jsse");

async fn start(setup: &Setup<'_>, own: Option<&KeyFiles>, role: &str, port: u16) -> Process {
    static COMPILED: OnceCell<()> = OnceCell::const_new();
    let compile = || async {
        run("javac", ["-J-XX:TieredStopAtLevel=1", "-d", CLASSES, SOURCE]).await.success();
    };
    COMPILED.get_or_init(compile).await;

    let mut java = Command::new("java");
    // These make it start sooner, and leave no files behind when it is killed.
    java.args(["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]);
    java.arg(format!("-Djdk.tls.namedGroups={}", names(&setup.groups, ",")));
    java.arg(format!("-Djdk.tls.{role}.cipherSuites={}", names(&setup.suites, ",")));
    for side in ["client", "server"] {
        java.arg(format!("-Djdk.tls.{side}.SignatureSchemes={}", names(&setup.schemes, ",")));
    }
    java.arg(format!("-Droot={}", setup.pki.root.cert));
    java.arg(format!("-DrequireCertificate={}", setup.requires_certificate));
    if let Some(own) = own {
        java.arg(format!("-Down={}", setup.pki.pkcs12(own).await));
    }
    Process::start(java.args(&setup.options).args([
        "-cp",
        CLASSES,
        "Peer",
        role,
        &port.to_string(),
    ]))
}

pub async fn client(setup: &Setup<'_>, port: u16) -> Process {
    start(setup, setup.own.as_ref(), "client", port).await
}

pub async fn server(setup: &Setup<'_>) -> (Process, u16) {
    let mut process = start(setup, Some(setup.server_files()), "server", 0).await;
    let line = process.wait_for_line("listening ").await;
    (process, line.rsplit(' ').next().unwrap().parse().unwrap())
}
