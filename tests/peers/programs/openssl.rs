//! `openssl s_client` and `openssl s_server`.

use tls13_testkit::process::Process;

use super::{Setup, key_log, names};
use crate::files::KeyFiles;

fn shared(setup: &Setup) -> String {
    format!(
        "-tls1_3 -ciphersuites {} -groups {} -sigalgs {} -keylogfile {} -verify_return_error",
        names(&setup.suites, ":"),
        names(&setup.groups, ":"),
        names(&setup.schemes, ":"),
        key_log(setup.pki),
    )
}

fn own(KeyFiles { cert, key }: &KeyFiles) -> String {
    format!("-cert {cert} -key {key}")
}

pub fn client(setup: &Setup, port: u16) -> Process {
    let unnamed = setup.options.iter().any(|option| option == "-noservername");
    setup.start(&format!(
        "openssl s_client -connect 127.0.0.1:{port} -verify_hostname localhost -CAfile {} {} {} {}",
        setup.pki.root.cert,
        if unnamed { "" } else { "-servername localhost" },
        shared(setup),
        setup.own.as_ref().map(own).unwrap_or_default(),
    ))
}

pub async fn server(setup: &Setup<'_>) -> (Process, u16) {
    let mut process = setup.start(&format!(
        "openssl s_server -accept 127.0.0.1:0 -CAfile {} {} {} {}",
        setup.pki.root.cert,
        shared(setup),
        own(setup.server_files()),
        if setup.requires_certificate { "-Verify 2" } else { "" },
    ));
    let line = process.wait_for_line("ACCEPT 127.0.0.1:").await;
    (process, line.rsplit(':').next().unwrap().parse().unwrap())
}
