//! What each version stored still opens and resumes. The fixtures must never be made anew.

use std::collections::HashSet;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tls13_testkit::scripted::{self, Message, suite};
use tokio_tls13::{
    AcceptorBuilder, CipherSuite, ClientAuth, ConnectorBuilder, EarlyData, Identity, Info, PeerPin,
    RawPublicKeys, Roots, SignatureScheme, TicketKeys, TlsAcceptor, TlsConnector,
};

use crate::support::*;

const DIRECTORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures");
const VERSIONS: [u8; 2] = [1, 2];
const CASES: [&str; 5] = ["anonymous", "mutual", "raw-keys", "stored-anonymous", "stored-mutual"];

/// When the sessions were made. They last two hours, and the certificates three.
fn issued() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_790_000_000)
}

/// Each case in each version of its sealed value, and a ticket that was padded for ECH.
fn cases() -> impl Iterator<Item = (u8, &'static str)> {
    let unpadded = VERSIONS.into_iter().flat_map(|version| CASES.map(|case| (version, case)));
    unpadded.chain([(2, "padded-mutual")])
}

fn stored(version: u8, name: &str) -> Vec<u8> {
    std::fs::read(format!("{DIRECTORY}/v{version}/{name}")).unwrap()
}

/// The keys and certificates, which all versions share.
fn fixture(name: &str) -> Vec<u8> {
    stored(1, name)
}

fn own(name: &str) -> Identity {
    let pem = fixture(&format!("{name}.pem"));
    let identity = Identity::from_pem(&pem, &pem).unwrap().with_ocsp_response(name).unwrap();
    identity.with_signed_certificate_timestamps([0, 3, 0, 1, 9]).unwrap()
}

/// The settings under which `case` was made. Between them, they reach every part of the bindings.
fn settings(case: &str, now: SystemTime) -> (ConnectorBuilder, AcceptorBuilder) {
    let roots = Roots::from_pem(fixture("ca.pem")).unwrap();
    let client = TlsConnector::builder().alpn(["h2"]).dangerous_clock(move || now);
    let server = TlsAcceptor::builder()
        .alpn(["h2"])
        .dangerous_clock(move || now)
        .ticket_keys(TicketKeys::from_file(format!("{DIRECTORY}/v1/ticket-keys.txt")).unwrap())
        .tickets(1)
        .hold_tickets(false)
        .ticket_lifetime(2 * HOUR)
        .early_data(1234)
        .replay_store(ReplayLog::default());
    match case {
        "anonymous" => (client.roots(roots), server.identity(own("server"))),
        "stored-anonymous" => (
            client.roots(roots.clone()),
            server.identity(own("server")).roots(roots).client_auth(ClientAuth::OnRequest),
        ),
        "raw-keys" => {
            let pin = |name| Roots::pinned([PeerPin::public_key(own(name).public_key()).unwrap()]);
            let client = client.identity(own("client").into_raw_public_key()).roots(pin("server"));
            let server = server.identity(own("server").into_raw_public_key()).roots(pin("client"));
            let schemes = [SignatureScheme::Ed25519, SignatureScheme::EcdsaSecp256r1Sha256];
            (
                client.raw_public_keys(RawPublicKeys::Accepted).signature_schemes(schemes),
                server.raw_public_keys(RawPublicKeys::Accepted).client_auth(ClientAuth::Optional),
            )
        }
        _ => {
            let roots = roots.with_crls(fixture("crl.pem")).unwrap();
            let client = client.identity(own("client")).roots(roots.clone());
            let server =
                server.identity(own("server")).roots(roots).client_auth(ClientAuth::Required);
            let server =
                server.cipher_suites([CipherSuite::Aes256GcmSha384]).record_size_limit(500);
            (
                client
                    .verifier(Lenient(Some("servers")))
                    .request_ocsp(true)
                    .request_signed_certificate_timestamps(true),
                server
                    .verifier(Lenient(Some("clients")))
                    .request_ocsp(true)
                    .request_signed_certificate_timestamps(true),
            )
        }
    }
}

/// Both ends at `now`, holding what they stored.
fn restored(version: u8, case: &str, now: SystemTime) -> (TlsConnector, TlsAcceptor) {
    let (client, mut server) = settings(case, now);
    if case.starts_with("stored") {
        let (store, entry) = (MapStore::default(), stored(version, &format!("{case}.store")));
        store.0.lock().unwrap().insert(entry[..32].into(), (entry[32..].into(), HOUR));
        server = server.session_store(store);
    }
    let connector = client.build().unwrap();
    connector
        .session_cache()
        .unwrap()
        .restore(&stored(version, &format!("{case}.sessions")))
        .unwrap();
    (connector, server.build().unwrap())
}

#[track_caller]
fn assert_peer(case: &str, info: &Info, name: &str) {
    let (peer, expected) = (info.peer_certificates().unwrap(), own(name));
    assert_eq!(info.peer_signature_scheme(), Some(SignatureScheme::EcdsaSecp256r1Sha256));
    match case {
        "raw-keys" => assert_eq!(peer.raw_public_key(), Some(expected.public_key())),
        _ => assert_eq!(peer.chain(), expected.chain()),
    }
    let stapled = case.ends_with("mutual");
    assert_eq!(peer.ocsp_response(), stapled.then_some(name.as_bytes()));
    assert_eq!(peer.signed_certificate_timestamps(), stapled.then_some(&[0, 3, 0, 1, 9][..]));
}

#[tokio::test(start_paused = true)]
async fn stored_sessions_resume_with_their_peers_and_their_early_data() {
    for (version, case) in cases() {
        let (connector, acceptor) = restored(version, case, issued() + HOUR);
        let [client, server] = visit(&connector, &acceptor).await;
        assert!(client.resumed(), "{case}");
        assert_peer(case, &client, "server");
        match case.ends_with("anonymous") {
            true => assert!(server.peer_certificates().is_none()),
            false => assert_peer(case, &server, "client"),
        }

        let (connector, acceptor) = restored(version, case, issued() + HOUR);
        let server = send_early(&connector, &acceptor).await;
        assert_eq!((server.early_data(), server.alpn()), (EarlyData::Accepted, Some(&b"h2"[..])));
    }
}

#[test]
fn saved_sessions_are_saved_again_byte_for_byte() {
    for (version, case) in cases() {
        let saved = restored(version, case, issued()).0.session_cache().unwrap().save();
        assert_eq!(*saved, stored(version, &format!("{case}.sessions")), "{case}");
    }
}

/// The ticket and its key, read from saved sessions by the layout in docs/reference/formats.md.
fn ticket_in(version: u8, case: &str) -> scripted::Psk {
    let saved = stored(version, &format!("{case}.sessions"));
    let (len, rest) =
        saved.strip_prefix(b"tls13sc\x01").unwrap()[32..].split_first_chunk().unwrap();
    let (ticket, rest) = rest.split_at(u16::from_be_bytes(*len).into());
    let [_, _, _, 0x13, low, len, rest @ ..] = rest else { panic!("not a session") };
    let key = scripted::Psk::external(ticket, &rest[..usize::from(*len)]);
    scripted::Psk { suite: 0x1300 | u16::from(*low), external: false, ..key }
}

#[tokio::test(start_paused = true)]
async fn stored_tickets_keep_their_deadlines_for_an_independent_client() {
    for (version, case) in cases() {
        let ticket = ticket_in(version, case);
        assert_eq!(ticket.suite == suite::AES_256_GCM, case.ends_with("mutual"));
        let (_, acceptor) = restored(version, case, issued() + 2 * HOUR - SECOND);
        let (mut peer, server) = from_scripted(&acceptor, |s| s.psks = vec![ticket]).await;
        assert!(server.info().resumed(), "{case}");
        let Ok(Message::NewSessionTicket(renewal)) = peer.recv_message().await else { panic!() };
        // Only a client certificate's expiry cuts it short.
        assert_eq!(renewal.lifetime, if case.ends_with("mutual") { 3601 } else { 7200 });

        let (connector, acceptor) = restored(version, case, issued() + 2 * HOUR);
        assert!(!resumes(&connector, &acceptor).await, "{case}");
    }
    for version in VERSIONS {
        let (_, acceptor) = restored(version, "anonymous", issued() + 2 * HOUR);
        assert!(!honours(&acceptor, &ticket_in(version, "anonymous")).await);
    }
}

#[tokio::test(start_paused = true)]
async fn a_changed_ticket_of_either_version_does_not_resume() {
    for version in VERSIONS {
        let (_, acceptor) = restored(version, "anonymous", issued());
        let ticket = ticket_in(version, "anonymous");
        assert!(honours(&acceptor, &ticket).await);
        for at in 0..ticket.identity.len() {
            let mut changed = ticket.clone();
            // In the first byte, this swaps the two versions.
            changed.identity[at] ^= 3;
            assert!(!honours(&acceptor, &changed).await, "version {version}, byte {at}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn new_tickets_are_of_the_latest_version_and_each_has_its_own_nonce() {
    let ticket = ticket_in(2, "anonymous");
    let (_, acceptor) = restored(2, "anonymous", issued());
    let mut nonces = HashSet::from([ticket.identity[10..22].to_vec()]);
    for version in [1, 2, 2] {
        let old = ticket_in(version, "anonymous");
        let (mut peer, _server) = from_scripted(&acceptor, |s| s.psks = vec![old]).await;
        let Ok(Message::NewSessionTicket(renewal)) = peer.recv_message().await else { panic!() };
        assert_eq!(renewal.ticket[..10], ticket.identity[..10], "version, purpose and key");
        assert!(nonces.insert(renewal.ticket[10..22].to_vec()));
    }
}
