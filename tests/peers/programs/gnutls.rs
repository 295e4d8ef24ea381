//! `gnutls-cli` and `gnutls-serv`.

use tls13_testkit::process::{Process, free_port};
use tokio_tls13::{CipherSuite, SignatureScheme};

use super::{Setup, join};
use crate::files::KeyFiles;

pub fn cipher(suite: CipherSuite) -> String {
    let name = suite.to_string();
    name["TLS_".len()..name.len() - "_SHA256".len()].replace('_', "-")
}

fn signature(scheme: SignatureScheme) -> String {
    let name = scheme.to_string().replace("pss_pss", "pss").replace('_', "-").to_uppercase();
    if name.starts_with("ED") { format!("EDDSA-{name}") } else { name }
}

fn shared(setup: &Setup) -> String {
    // A chain's ECDSA signature goes by a name without the curve.
    format!(
        "--x509cafile {} --priority NONE:+VERS-TLS1.3:+AEAD:+CTYPE-X509:{}:{}:{}:+SIGN-ECDSA-SHA256{}",
        setup.pki.root.cert,
        join(&setup.suites, ":", |suite| format!("+{}", cipher(suite))),
        join(&setup.groups, ":", |group| format!("+GROUP-{group}").to_uppercase()),
        join(&setup.schemes, ":", |scheme| format!("+SIGN-{}", signature(scheme))),
        setup.priorities,
    )
}

fn own(KeyFiles { cert, key }: &KeyFiles) -> String {
    format!("--x509certfile {cert} --x509keyfile {key}")
}

pub fn client(setup: &Setup, port: u16) -> Process {
    setup.start(&format!(
        "gnutls-cli 127.0.0.1 --port {port} --sni-hostname localhost --verify-hostname localhost \
         --inline-commands {} {}",
        shared(setup),
        setup.own.as_ref().map(own).unwrap_or_default(),
    ))
}

pub async fn server(setup: &Setup<'_>) -> (Process, u16) {
    let port = free_port();
    let required = "--require-client-cert --verify-client-cert";
    let mut process = setup.start(&format!(
        "gnutls-serv --echo --crlf --port {port} {} {} {}",
        shared(setup),
        own(setup.server_files()),
        if setup.requires_certificate { required } else { "" },
    ));
    process.wait_for(&format!("IPv4 0.0.0.0 port {port}...done")).await;
    (process, port)
}
