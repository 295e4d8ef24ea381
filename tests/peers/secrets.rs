//! Exporters and the key log, which must equal the peer's.

use std::collections::BTreeSet;
use std::fs;

use tls13_testkit::process::Process;
use tokio_tls13::KeyLog;

use crate::files::{Pki, hex};
use crate::programs::{Peer, Setup, Tls, key_log};

const LABEL: &str = "EXPERIMENTAL-interoperability";

fn exporting(peer: Peer, pki: &Pki) -> Setup<'_> {
    peer.with(pki).options(&match peer {
        Peer::OpenSsl => format!("-keymatexport {LABEL} -keymatexportlen 16"),
        Peer::GnuTls => format!("--keymatexport {LABEL} --keymatexportsize 16"),
        _ => format!("-x {LABEL}:16:context"),
    })
}

pub fn our_log(pki: &Pki) -> KeyLog {
    KeyLog::to_file(pki.dir.file("ours.log")).unwrap()
}

async fn assert_same_secrets(peer: Peer, pki: &Pki, process: &mut Process, tls: &Tls) {
    let context: &[u8] = if peer == Peer::Nss { b"context" } else { b"" };
    let mut exported = [0; 16];
    tls.export_keying_material(LABEL.as_bytes(), context, &mut exported).unwrap();
    let printed = match peer {
        Peer::OpenSsl => hex(&exported).to_uppercase(),
        Peer::GnuTls => hex(&exported),
        _ => exported.map(|byte| hex(&[byte])).join(":"),
    };
    process.assert_prints(&printed).await;
    // NSS may be built without its key log.
    if peer != Peer::Nss {
        assert_same_logs(pki, 5);
    }
}

pub fn assert_same_logs(pki: &Pki, lines: usize) {
    let [ours, theirs] = [pki.dir.file("ours.log"), key_log(pki)].map(|path| {
        let log = fs::read_to_string(path).unwrap();
        log.lines().filter(|line| !line.starts_with('#')).map(String::from).collect::<BTreeSet<_>>()
    });
    assert_eq!(ours.len(), lines);
    assert_eq!(ours, theirs);
}

against!(our_server_exports_and_logs_what_the_client_does: openssl, gnutls, nss);
async fn our_server_exports_and_logs_what_the_client_does(peer: Peer) {
    let pki = Pki::new();
    let acceptor = pki.our_server().dangerous_key_log(our_log(&pki)).build().unwrap();
    let mut client = exporting(peer, &pki).client().await;
    let tls = client.served_by(&acceptor).await;
    assert_same_secrets(peer, &pki, &mut client.process, &tls).await;
}

against!(our_client_exports_and_logs_what_the_server_does: openssl, gnutls, nss);
async fn our_client_exports_and_logs_what_the_server_does(peer: Peer) {
    let pki = Pki::new();
    let connector = pki.our_client().dangerous_key_log(our_log(&pki)).build().unwrap();
    let mut server = exporting(peer, &pki).server().await;
    let tls = server.serve(&connector).await;
    assert_same_secrets(peer, &pki, &mut server.process, &tls).await;
}
