//! External pre-shared keys.

use tls13_testkit::PATIENCE;
use tokio_tls13::{CipherSuite, ConnectorBuilder, Group, Info, Psk, PskMode, TlsConnector};

use crate::files::{Pki, bare_server, hex};
use crate::programs::{Peer, Setup};

pub const IDENTITY: &str = "device-1";
const SECRET: [u8; 32] = *b"thirty-two bytes for a test only";

pub fn key(suite: CipherSuite) -> Psk {
    Psk::new(IDENTITY, SECRET, suite.hash()).unwrap()
}

/// It has no roots, so only a key can authenticate the server.
pub fn keyed_client() -> ConnectorBuilder {
    TlsConnector::builder().handshake_timeout(PATIENCE)
}

/// OpenSSL's options for the key. It takes a hash or an early data limit only from a session file.
pub async fn openssl_options(pki: &Pki, suite: CipherSuite, early_limit: u16) -> String {
    let der = |tag: u8, body: &[u8]| [&[tag, body.len() as u8], body].concat();
    let mut fields = vec![
        der(2, &[1]),
        der(2, &[3, 4]),
        der(4, &suite.code().to_be_bytes()),
        der(4, &[]),
        der(4, &SECRET),
    ];
    if early_limit > 0 {
        fields.push(der(0xaf, &der(2, &early_limit.to_be_bytes())));
    }
    let file = pki.pem("SSL SESSION PARAMETERS", &der(0x30, &fields.concat())).await;
    format!("-psk_identity {IDENTITY} -psk_session {file}")
}

/// The suites, for their hashes, and the modes that a peer's programs have.
fn cases(peer: Peer) -> Vec<(CipherSuite, PskMode)> {
    let mut cases = vec![
        (CipherSuite::Aes128GcmSha256, PskMode::WithKeyExchange),
        (CipherSuite::Aes128GcmSha256, PskMode::DangerousWithoutKeyExchange),
        (CipherSuite::Aes256GcmSha384, PskMode::WithKeyExchange),
        (CipherSuite::Aes256GcmSha384, PskMode::DangerousWithoutKeyExchange),
    ];
    cases.truncate(match peer {
        Peer::OpenSsl => 4,
        Peer::GnuTls => 2,
        _ => 1,
    });
    cases
}

async fn setup(peer: Peer, pki: &Pki, (suite, mode): (CipherSuite, PskMode)) -> Setup<'_> {
    let setup = peer.with(pki).suites(&[suite]);
    match (peer, mode) {
        (Peer::OpenSsl, _) => {
            setup.options(&openssl_options(pki, suite, 0).await).options("-allow_no_dhe_kex")
        }
        (Peer::GnuTls, PskMode::WithKeyExchange) => setup.priorities("+ECDHE-PSK"),
        (Peer::GnuTls, _) => setup.priorities("+PSK"),
        _ => setup.options(&format!("-z 0x{}:{IDENTITY}", hex(&SECRET))),
    }
}

fn assert_keyed(info: &Info, (suite, mode): (CipherSuite, PskMode)) {
    assert_eq!((info.psk_identity(), info.cipher_suite()), (Some(IDENTITY.as_bytes()), suite));
    assert_eq!(info.group(), (mode == PskMode::WithKeyExchange).then_some(Group::X25519));
    assert!(!info.resumed() && info.peer_certificates().is_none());
}

against!(our_server_needs_only_an_external_key: openssl, gnutls, nss);
async fn our_server_needs_only_an_external_key(peer: Peer) {
    let pki = Pki::new();
    for case @ (suite, mode) in cases(peer) {
        let mut setup = setup(peer, &pki, case).await;
        if peer == Peer::GnuTls {
            setup = setup.options(&format!("--pskusername {IDENTITY} --pskkey {}", hex(&SECRET)));
        }
        let acceptor = bare_server().psk(key(suite)).psk_modes([mode]).build().unwrap();
        assert_keyed(setup.client().await.served_by(&acceptor).await.info(), case);
    }
}

against!(our_client_needs_only_an_external_key: openssl, gnutls, nss);
async fn our_client_needs_only_an_external_key(peer: Peer) {
    let pki = Pki::new();
    for case @ (suite, mode) in cases(peer) {
        let mut setup = setup(peer, &pki, case).await;
        if peer == Peer::GnuTls {
            let file = pki.dir.write("keys", format!("{IDENTITY}:{}\n", hex(&SECRET)));
            setup = setup.options(&format!("--pskpasswd {file}"));
        } else if peer == Peer::Nss {
            // Connections inherit the key only from a model socket.
            setup = setup.options("-m");
        }
        let connector = keyed_client().psk(key(suite)).psk_modes([mode]).build().unwrap();
        assert_keyed(setup.server().await.serve(&connector).await.info(), case);
    }
}

against!(our_client_offers_several_keys_through_a_retry: openssl);
async fn our_client_offers_several_keys_through_a_retry(peer: Peer) {
    let (pki, suite) = (Pki::new(), CipherSuite::Aes256GcmSha384);
    let setup = setup(peer, &pki, (suite, PskMode::WithKeyExchange)).await;
    let unknown = Psk::new("unknown", [7; 32], suite.hash()).unwrap();
    let connector = keyed_client().psk(unknown).psk(key(suite)).build().unwrap();
    let tls = setup.groups(&[Group::Secp384r1]).server().await.serve(&connector).await;
    assert_eq!(
        (tls.info().retried(), tls.info().psk_identity()),
        (true, Some(IDENTITY.as_bytes()))
    );
}
