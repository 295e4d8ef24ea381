//! NSS's `tstclnt` and `selfserv`.

use std::sync::atomic::{AtomicUsize, Ordering};

use tls13_testkit::process::{Process, free_port, run};
use tokio_tls13::{CipherSuite, Group};

use super::{Setup, join, names};
use crate::files::{KeyFiles, Pki};

pub fn cipher(suite: CipherSuite) -> &'static str {
    match suite {
        CipherSuite::Aes128GcmSha256 => "128-bit AES-GCM",
        CipherSuite::Aes256GcmSha384 => "256-bit AES-GCM",
        _ => "256-bit CHACHA20POLY1305",
    }
}

fn group(group: Group) -> String {
    group.to_string().replace("secp", "P").replace("r1", "").replace("ffdhe", "FF")
}

/// Makes a database that trusts the root and holds `own`.
pub async fn database_with(pki: &Pki, own: Option<&KeyFiles>) -> String {
    static MADE: AtomicUsize = AtomicUsize::new(0);
    let dir = pki.dir.file(&format!("nss-{}", MADE.fetch_add(1, Ordering::Relaxed)));
    std::fs::create_dir(&dir).unwrap();
    let (database, root) = (format!("sql:{dir}"), &pki.root.cert);
    run("certutil", ["-N", "-d", &database, "--empty-password"]).await.success();
    run("certutil", ["-A", "-d", &database, "-n", "root", "-t", "CT,,", "-i", root])
        .await
        .success();
    if let Some(own) = own {
        let file = pki.pkcs12(own).await;
        run("pk12util", ["-d", &database, "-i", &file, "-W", "secret"]).await.success();
    }
    database
}

async fn shared(setup: &Setup<'_>, own: Option<&KeyFiles>) -> String {
    let suites = join(&setup.suites, "", |suite| format!(":{:04X}", suite.code()));
    // tstclnt fails to reconnect if it was given suites.
    let reconnects = setup.options.iter().any(|option| option == "-L");
    format!(
        "-v -u -V tls1.3:tls1.3 {} -I {} -J {} -d {} {}",
        if reconnects { String::new() } else { format!("-c {suites}") },
        join(&setup.groups, ",", group),
        names(&setup.schemes, ","),
        database_with(setup.pki, own).await,
        if own.is_some() { "-n own" } else { "" },
    )
}

pub async fn client(setup: &Setup<'_>, port: u16) -> Process {
    let shared = shared(setup, setup.own.as_ref()).await;
    setup.start(&format!("tstclnt -h 127.0.0.1 -p {port} -a localhost {shared}"))
}

pub async fn server(setup: &Setup<'_>) -> (Process, u16) {
    let shared = shared(setup, Some(setup.server_files())).await;
    let required = if setup.requires_certificate { "-r -r" } else { "" };
    let port = free_port();
    let mut process = setup.start(&format!("selfserv -p {port} -D {shared} {required}"));
    process.wait_for("About to call accept").await;
    (process, port)
}
