//! Extensions that choose or accompany a certificate, and those that are never negotiated.

use std::fs;

use tls13_testkit::PATIENCE;
use tls13_testkit::ours::{error_of, identity};
use tls13_testkit::pki::{Ca, KeyType, Spec};
use tls13_testkit::scripted::ext;
use tls13_testkit::transport::Direction;
use tokio_tls13::SignatureScheme::{EcdsaSecp256r1Sha256, RsaPssRsaeSha256};
use tokio_tls13::{Alert, ClientAuth, Identity, PeerPin, RawPublicKeys, Roots, TlsConnector};

use crate::files::{KeyFiles, Pki, bare_server};
use crate::programs::{Peer, hellos};

fn ed25519_ca() -> Ca {
    Ca::root(Spec::ca("Ed25519 root").key(KeyType::Ed25519))
}

against!(our_client_steers_the_chain_by_signature_algorithms_cert: openssl);
async fn our_client_steers_the_chain_by_signature_algorithms_cert(peer: Peer) {
    let (pki, other) = (Pki::new(), ed25519_ca());
    let preferred = pki.write("preferred", &other.server());
    let KeyFiles { cert, key } = pki.signing_with(RsaPssRsaeSha256).await;
    let setup =
        peer.with(&pki).presenting(&preferred).options(&format!("-dcert {cert} -dkey {key}"));
    let both = Roots::from_der([pki.ca.cert_der(), other.cert_der()]).unwrap();
    let ours = || pki.our_client().roots(both.clone());

    let tls = setup.server().await.serve(&ours().build().unwrap()).await;
    assert_eq!(tls.info().peer_signature_scheme(), Some(EcdsaSecp256r1Sha256));
    let ours = ours().certificate_signature_schemes([EcdsaSecp256r1Sha256]);
    let tls = setup.server().await.serve(&ours.build().unwrap()).await;
    assert_eq!(tls.info().peer_signature_scheme(), Some(RsaPssRsaeSha256));
}

against!(our_server_picks_its_chain_by_signature_algorithms_cert: jsse);
async fn our_server_picks_its_chain_by_signature_algorithms_cert(peer: Peer) {
    let pki = Pki::new();
    // The client would refuse the first.
    let ours = bare_server().identity(identity(&ed25519_ca().server()));
    let mut client = peer.with(&pki).schemes(&[EcdsaSecp256r1Sha256]).client().await;
    client.served_by(&ours.identity(pki.server.identity()).build().unwrap()).await;
    assert!(hellos(client.wire(), Direction::Read)[0].has(ext::SIGNATURE_ALGORITHMS_CERT));
}

against!(our_server_picks_its_chain_by_certificate_authorities: openssl, jsse);
async fn our_server_picks_its_chain_by_certificate_authorities(peer: Peer) {
    let pki = Pki::new();
    let option = match peer {
        Peer::OpenSsl => format!("-requestCAfile {}", pki.root.cert),
        _ => "-Djdk.tls.client.enableCAExtension=true".into(),
    };
    // The client would refuse the first.
    let ours = bare_server().identity(identity(&Ca::new().server()));
    let mut client = peer.with(&pki).options(&option).client().await;
    client.served_by(&ours.identity(pki.server.identity()).build().unwrap()).await;
    assert!(hellos(client.wire(), Direction::Read)[0].has(ext::CERTIFICATE_AUTHORITIES));
}

against!(both_our_roles_name_their_certificate_authorities: openssl);
async fn both_our_roles_name_their_certificate_authorities(peer: Peer) {
    let pki = Pki::new();
    let root = pki.server.identity().chain()[0].issuer().unwrap().replace('=', " = ");
    let names = format!("certificate CA names\n{root}\n");

    let mut client = peer.with(&pki).client().await;
    client.served_by(&pki.our_server_asking(ClientAuth::Optional).build().unwrap()).await;
    client.process.assert_prints(&names).await;

    let mut server = peer.with(&pki).server().await;
    server.serve(&pki.our_client().send_certificate_authorities(true).build().unwrap()).await;
    server.process.assert_prints(&names).await;
}

against!(our_server_staples_an_ocsp_response: all);
async fn our_server_staples_an_ocsp_response(peer: Peer) {
    let pki = Pki::new();
    let response = fs::read(pki.ocsp_response().await).unwrap();
    let (option, report) = match peer {
        Peer::OpenSsl => ("-status", "Cert Status: good".into()),
        Peer::GnuTls => ("--save-ocsp saved.der", "The certificate is trusted".into()),
        Peer::Nss => ("-T", "Received 1 Cert Status items".into()),
        Peer::Jsse => ("", format!("stapled {} bytes", response.len())),
    };
    let stapled = pki.server.identity().with_ocsp_response(response.clone()).unwrap();
    let mut client = peer.with(&pki).options(option).client().await;
    client.served_by(&bare_server().identity(stapled).build().unwrap()).await;
    client.process.assert_prints(&report).await;
    if peer == Peer::GnuTls {
        assert_eq!(fs::read(pki.dir.file("saved.der")).unwrap(), response);
    }
}

against!(our_client_gets_a_stapled_ocsp_response: openssl, gnutls);
async fn our_client_gets_a_stapled_ocsp_response(peer: Peer) {
    let pki = Pki::new();
    let file = pki.ocsp_response().await;
    let option = if peer == Peer::OpenSsl { "-status_file" } else { "--ocsp-response" };
    let mut server = peer.with(&pki).options(&format!("{option} {file}")).server().await;
    let tls = server.serve(&pki.our_client().request_ocsp(true).build().unwrap()).await;
    let stapled = tls.info().peer_certificates().unwrap().ocsp_response();
    assert_eq!(stapled, Some(&fs::read(file).unwrap()[..]));
}

fn with_len(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

/// One well-formed timestamp (RFC 6962 section 3.2), from a log that nobody knows.
fn timestamps() -> Vec<u8> {
    let (version, log, time) = ([0], [0xab; 32], 1_700_000_000_000_u64.to_be_bytes());
    let signature = [&[4, 3][..], &with_len(&[1; 70])].concat();
    with_len(&with_len(&[&version[..], &log, &time, &with_len(&[]), &signature].concat()))
}

against!(our_server_sends_signed_certificate_timestamps: openssl);
async fn our_server_sends_signed_certificate_timestamps(peer: Peer) {
    let pki = Pki::new();
    let logs = pki.dir.write("logs", "enabled_logs=\n");
    let stapled = pki.server.identity().with_signed_certificate_timestamps(timestamps()).unwrap();
    let mut client = peer.with(&pki).options(&format!("-ct -ctlogfile {logs}")).client().await;
    client.served_by(&bare_server().identity(stapled).build().unwrap()).await;
    client.process.assert_prints("SCTs present (1)").await;
    client.process.assert_prints("Log ID    : AB:AB:AB").await;
}

against!(our_client_gets_signed_certificate_timestamps: openssl);
async fn our_client_gets_signed_certificate_timestamps(peer: Peer) {
    let pki = Pki::new();
    // OpenSSL's flags for "asked for in ClientHello, sent in Certificate", and the extension's code.
    let entry = [&[0, 0, 0x10, 0x80, 0, 18][..], &with_len(&timestamps())].concat();
    let file = pki.pem("SERVERINFOV2 FOR timestamps", &entry).await;
    let mut server = peer.with(&pki).options(&format!("-serverinfo {file}")).server().await;
    let ours = pki.our_client().request_signed_certificate_timestamps(true);
    let tls = server.serve(&ours.build().unwrap()).await;
    let received = tls.info().peer_certificates().unwrap().signed_certificate_timestamps();
    assert_eq!(received, Some(&timestamps()[..]));
}

/// GnuTLS's options for presenting the bare key of `own`, and roots that pin it.
async fn raw_key(pki: &Pki, own: &KeyFiles) -> (String, Roots) {
    let spki = own.identity().public_key().to_vec();
    let file = pki.pem("PUBLIC KEY", &spki).await;
    let options = format!("--rawpkkeyfile {} --rawpkfile {file}", own.key);
    (options, Roots::pinned([PeerPin::public_key(spki).unwrap()]))
}

fn bare(own: &KeyFiles) -> Identity {
    own.identity().into_raw_public_key()
}

const RAW_KEYS_ONLY: &str = "-CTYPE-ALL:+CTYPE-RAWPK";

against!(our_server_exchanges_raw_public_keys: gnutls);
async fn our_server_exchanges_raw_public_keys(peer: Peer) {
    let pki = Pki::new();
    let (options, pinned) = raw_key(&pki, &pki.alice).await;
    let ours = bare_server().identity(bare(&pki.server)).raw_public_keys(RawPublicKeys::Accepted);
    let acceptor = ours.client_auth(ClientAuth::Required).roots(pinned).build().unwrap();
    // It has no option to pin a key, but still checks the handshake's signature.
    let setup = peer.with(&pki).priorities(RAW_KEYS_ONLY).options("--no-ca-verification");
    let mut client = setup.options(&options).client().await;
    let tls = client.served_by(&acceptor).await;
    let key = tls.info().peer_certificates().unwrap().raw_public_key();
    assert_eq!(key, Some(pki.alice.identity().public_key()));
    client.process.assert_prints("Certificate type: Raw Public Key").await;
}

against!(our_client_exchanges_raw_public_keys: gnutls);
async fn our_client_exchanges_raw_public_keys(peer: Peer) {
    let pki = Pki::new();
    let (options, pinned) = raw_key(&pki, &pki.server).await;
    let ours = TlsConnector::builder()
        .handshake_timeout(PATIENCE)
        .raw_public_keys(RawPublicKeys::Accepted);
    let connector = ours.identity(bare(&pki.alice)).roots(pinned).build().unwrap();
    let setup = peer.with(&pki).priorities(RAW_KEYS_ONLY).options("--require-client-cert");
    let mut server = setup.options(&options).server().await;
    let tls = server.serve(&connector).await;
    let key = tls.info().peer_certificates().unwrap().raw_public_key();
    assert_eq!(key, Some(pki.server.identity().public_key()));
    server.process.assert_prints("Certificate type: Raw Public Key").await;
}

against!(our_server_can_require_a_server_name: openssl);
async fn our_server_can_require_a_server_name(peer: Peer) {
    let pki = Pki::new();
    let acceptor = pki.our_server().require_server_name(true).build().unwrap();
    let tls = peer.with(&pki).client().await.served_by(&acceptor).await;
    assert_eq!(tls.info().server_name(), Some("localhost"));

    let mut client = peer.with(&pki).options("-noservername").client().await;
    let error = error_of(acceptor.accept(client.transport().await).await);
    assert_eq!(error.alert(), Some(Alert::MISSING_EXTENSION));
    client.process.assert_prints("SSL alert number 109").await;
}

against!(our_server_never_negotiates_heartbeat_or_srtp: gnutls);
async fn our_server_never_negotiates_heartbeat_or_srtp(peer: Peer) {
    let pki = Pki::new();
    let options = "--heartbeat --srtp-profiles SRTP_AES128_CM_HMAC_SHA1_80 --debug 4";
    let mut client = peer.with(&pki).options(options).client().await;
    client.served_by(&pki.our_server().build().unwrap()).await;
    let offered = &hellos(client.wire(), Direction::Read)[0];
    assert!(offered.has(ext::HEARTBEAT) && offered.has(ext::USE_SRTP), "{:?}", offered.kinds());

    let log = client.process.kill().await.stderr;
    let parsed = |code: u16| {
        log.lines()
            .any(|line| line.contains("Parsing extension") && line.contains(&format!("/{code}'")))
    };
    assert!(parsed(ext::KEY_SHARE), "{log}");
    assert!(!parsed(ext::HEARTBEAT) && !parsed(ext::USE_SRTP), "{log}");
}
