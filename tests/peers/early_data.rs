//! Early data, with tickets and with external keys.

use std::time::{Duration, SystemTime};

use tls13_testkit::{PATIENCE, bounded};
use tokio::io::AsyncWriteExt;
use tokio_tls13::{
    BoxError, CipherSuite, EarlyData, Group, Psk, ReplayCheck, ReplayStore, TlsAcceptor,
    TlsConnector,
};

use crate::files::{Pki, bare_server};
use crate::programs::{Client, Peer, Server, Tls, request, send};
use crate::psk;
use crate::secrets::{assert_same_logs, our_log};

const LIMIT: u16 = 16_384;
const SUITE: CipherSuite = CipherSuite::Aes128GcmSha256;

fn external_key() -> Psk {
    psk::key(SUITE).with_early_data(LIMIT.into(), SUITE, None, SystemTime::now()).unwrap()
}

/// No test here replays a hello.
struct AllNew;

impl ReplayStore for AllNew {
    async fn first_use(&self, _: &ReplayCheck) -> Result<bool, BoxError> {
        Ok(true)
    }
}

/// Takes the request as early data, and answers it.
async fn accept_early(client: &mut Client, acceptor: &TlsAcceptor) -> Tls {
    let accepted = acceptor.accept_early(client.transport().await).await.unwrap();
    let mut early = accepted;
    let (mut received, mut chunk) = (Vec::new(), [0; 1024]);
    while received.len() < request().len() {
        let len = early.read_early_data(&mut chunk).await.unwrap();
        assert_ne!(len, 0, "the early data ended after {} bytes", received.len());
        received.extend(&chunk[..len]);
    }
    assert_eq!(String::from_utf8_lossy(&received), request());
    bounded(early.write_all(b"an answer ahead of the Finished\n")).await.unwrap();

    let (mut tls, unread) = early.finish().await.unwrap();
    assert_eq!((tls.info().early_data(), unread.len()), (EarlyData::Accepted, 0));
    client.process.wait_for("an answer ahead of the Finished\n").await;
    client.answer(&mut tls).await;
    tls
}

/// Sends early data, and the request or what is missing of it. Reads that back, and closes.
async fn connect_early(server: &mut Server, connector: &TlsConnector) -> Tls {
    let mut early = connector.connect_early("localhost", server.transport().await).unwrap();
    let request = request();
    let (first, rest) = match server.peer {
        // It accepts early data, but does not echo it.
        Peer::GnuTls => ("sent early\n", &request[..]),
        // With the whole request, it would close ahead of our Finished, and so reset.
        Peer::Nss => request.split_at(2000),
        _ => (&request[..], ""),
    };
    assert_eq!(early.write_early_data(first.as_bytes()).await.unwrap(), first.len());
    let mut tls = early.finish().await.unwrap();
    let accepted = tls.info().early_data() == EarlyData::Accepted;
    send(&mut tls, if accepted { rest } else { &request }).await;
    server.read_echo(&mut tls).await;
    server.close(&mut tls).await;
    tls
}

async fn ticket_from(server: &mut Server, pki: &Pki) -> TlsConnector {
    let connector = pki.our_client().build().unwrap();
    let mut tls = server.serve(&connector).await;
    server.close(&mut tls).await;
    connector
}

fn server_options(peer: Peer) -> &'static str {
    match peer {
        Peer::OpenSsl => "-early_data",
        Peer::GnuTls => "--earlydata --maxearlydata 16384",
        _ => "-Z",
    }
}

against!(our_server_accepts_early_data_with_a_ticket: openssl, gnutls, nss);
async fn our_server_accepts_early_data_with_a_ticket(peer: Peer) {
    let pki = Pki::new();
    let ours = pki.our_server().early_data(LIMIT.into());
    let ours = ours.early_data_window(PATIENCE).dangerous_key_log(our_log(&pki));
    let acceptor = ours.build().unwrap();
    let mut client = peer.with(&pki).returning_client(&acceptor, true).await;
    assert!(accept_early(&mut client, &acceptor).await.info().resumed());
    if peer == Peer::OpenSsl {
        client.process.assert_prints("Early data was accepted").await;
        // Five for each connection, and the two early secrets.
        assert_same_logs(&pki, 12);
    }
}

against!(our_server_skips_rejected_early_data: openssl, gnutls, nss);
async fn our_server_skips_rejected_early_data(peer: Peer) {
    let pki = Pki::new();
    let acceptor = pki.our_server().early_data(LIMIT.into()).build().unwrap();
    let mut client = peer.with(&pki).returning_client(&acceptor, true).await;
    let tls = client.served_by(&acceptor).await;
    assert_eq!((tls.info().resumed(), tls.info().early_data()), (true, EarlyData::Rejected));
    match peer {
        Peer::OpenSsl => client.process.assert_prints("Early data was rejected").await,
        Peer::Nss => client.process.assert_prints("Early data rejected").await,
        _ => {}
    }
}

against!(our_server_skips_early_data_ahead_of_a_retry: openssl, nss);
async fn our_server_skips_early_data_ahead_of_a_retry(peer: Peer) {
    let pki = Pki::new();
    let acceptor = pki.our_server().early_data(LIMIT.into()).build().unwrap();
    let mut client = peer.with(&pki).returning_client(&acceptor, true).await;
    let other = pki.our_server().early_data(LIMIT.into()).groups([Group::Secp384r1]);
    let tls = client.served_by(&other.build().unwrap()).await;
    assert_eq!((tls.info().retried(), tls.info().early_data()), (true, EarlyData::Rejected));
}

against!(our_client_sends_early_data_with_a_ticket: openssl, gnutls);
async fn our_client_sends_early_data_with_a_ticket(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).options(server_options(peer)).server().await;
    let connector = ticket_from(&mut server, &pki).await;
    let tls = connect_early(&mut server, &connector).await;
    assert_eq!((tls.info().resumed(), tls.info().early_data()), (true, EarlyData::Accepted));
}

// NSS rejects early data until its replay filter has run for a whole window of 10 s.
against!(our_client_sends_early_data_once_a_new_server_takes_it: nss);
async fn our_client_sends_early_data_once_a_new_server_takes_it(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).options(server_options(peer)).server().await;
    let connector = ticket_from(&mut server, &pki).await;
    bounded(async {
        while connect_early(&mut server, &connector).await.info().early_data()
            != EarlyData::Accepted
        {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    })
    .await;
}

against!(our_client_learns_that_early_data_was_rejected: openssl, nss);
async fn our_client_learns_that_early_data_was_rejected(peer: Peer) {
    let pki = Pki::new();
    let setup = peer.with(&pki).options(server_options(peer));
    for group in [Group::X25519, Group::Secp384r1] {
        let connector = ticket_from(&mut setup.server().await, &pki).await;
        // Another process cannot read the ticket.
        let mut other = setup.clone().groups(&[group]).server().await;
        let tls = connect_early(&mut other, &connector).await;
        assert_eq!((tls.info().resumed(), tls.info().early_data()), (false, EarlyData::Rejected));
        assert_eq!(tls.info().retried(), group != Group::X25519);
    }
}

against!(our_server_accepts_or_rejects_early_data_with_an_external_key: openssl);
async fn our_server_accepts_or_rejects_early_data_with_an_external_key(peer: Peer) {
    let pki = Pki::new();
    let acceptor = bare_server()
        .early_data(LIMIT.into())
        .replay_store(AllNew)
        .psk(external_key())
        .build()
        .unwrap();
    let setup = peer
        .with(&pki)
        .options(&psk::openssl_options(&pki, SUITE, LIMIT).await)
        .options(&format!("-early_data {}", pki.dir.write("request", request())));

    let mut client = setup.client().await;
    let tls = accept_early(&mut client, &acceptor).await;
    assert_eq!(tls.info().psk_identity(), Some(psk::IDENTITY.as_bytes()));
    client.process.assert_prints("Early data was accepted").await;

    let mut client = setup.client().await;
    assert_eq!(client.served_by(&acceptor).await.info().early_data(), EarlyData::Rejected);
    client.process.assert_prints("Early data was rejected").await;
}

against!(our_client_sends_early_data_with_an_external_key: openssl);
async fn our_client_sends_early_data_with_an_external_key(peer: Peer) {
    let pki = Pki::new();
    let setup = peer.with(&pki).options(&psk::openssl_options(&pki, SUITE, LIMIT).await);
    for (option, outcome) in [("-early_data", EarlyData::Accepted), ("", EarlyData::Rejected)] {
        let connector = psk::keyed_client().psk(external_key()).build().unwrap();
        let mut server = setup.clone().options(option).server().await;
        let tls = connect_early(&mut server, &connector).await;
        assert_eq!(tls.info().early_data(), outcome);
        assert_eq!(tls.info().psk_identity(), Some(psk::IDENTITY.as_bytes()));
    }
}
