//! Key updates, and closing.

use tls13_testkit::bounded;
use tls13_testkit::transport::{Direction, Tap};
use tokio::io::AsyncWriteExt;
use tokio_tls13::KeyUpdate;

use crate::files::Pki;
use crate::programs::{Peer, Tls, read_to_close, send};

/// How many were sent, and how many received.
fn key_updates(tls: &Tls) -> (u64, u64) {
    let counters = tls.control().counters();
    (counters.key_updates_sent, counters.key_updates_received)
}

against!(our_server_starts_a_key_update: all);
async fn our_server_starts_a_key_update(peer: Peer) {
    let pki = Pki::new();
    let mut client = peer.with(&pki).client().await;
    let mut tls = client.served_by(&pki.our_server().build().unwrap()).await;
    for (which, expected) in [(KeyUpdate::Ours, (1, 0)), (KeyUpdate::Both, (2, 1))] {
        tls.control().request_key_update(which);
        client.answer(&mut tls).await;
        client.exchange(&mut tls).await;
        assert_eq!(key_updates(&tls), expected);
    }
}

against!(our_client_starts_a_key_update: all);
async fn our_client_starts_a_key_update(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).server().await;
    let mut tls = server.connect(&pki.our_client().build().unwrap()).await;
    // NSS answers once, so the updates come within its one request.
    for which in [KeyUpdate::Ours, KeyUpdate::Both] {
        send(&mut tls, "GET / HTTP/1.0\n").await;
        tls.control().request_key_update(which);
    }
    server.exchange(&mut tls).await;
    assert_eq!(key_updates(&tls), (2, 1));
}

against!(our_server_answers_a_key_update: openssl, gnutls, jsse);
async fn our_server_answers_a_key_update(peer: Peer) {
    let pki = Pki::new();
    let mut client = peer.with(&pki).client().await;
    let mut tls = client.served_by(&pki.our_server().build().unwrap()).await;
    for round in 1..=2 {
        client.update_keys().await;
        client.exchange(&mut tls).await;
        assert_eq!(key_updates(&tls), (round, round));
    }
}

against!(our_client_answers_a_key_update: openssl, gnutls, jsse);
async fn our_client_answers_a_key_update(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).server().await;
    let mut tls = server.serve(&pki.our_client().build().unwrap()).await;
    server.update_keys(&mut tls).await;
    // The second exchange follows our answer.
    server.exchange(&mut tls).await;
    server.exchange(&mut tls).await;
    assert_eq!(key_updates(&tls), (1, 1));
}

against!(our_server_closes_first: all);
async fn our_server_closes_first(peer: Peer) {
    let pki = Pki::new();
    let mut client = peer.with(&pki).client().await;
    let mut tls = client.served_by(&pki.our_server().build().unwrap()).await;
    bounded(tls.shutdown()).await.unwrap();
    let seen = match peer {
        Peer::OpenSsl | Peer::Jsse => "closed\n",
        Peer::GnuTls => "Peer has closed the GnuTLS connection",
        Peer::Nss => "Read from server 0 bytes",
    };
    client.process.wait_for(seen).await;
    // The other two programs do not answer with a `close_notify` of their own.
    if matches!(peer, Peer::OpenSsl | Peer::Jsse) {
        read_to_close(&mut tls).await;
        drop(tls);
        client.process.finish().await.success();
    }
}

against!(our_client_closes_first: openssl, gnutls, jsse);
async fn our_client_closes_first(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).server().await;
    let mut tls = server.serve(&pki.our_client().build().unwrap()).await;
    server.close(&mut tls).await;
    match peer {
        Peer::OpenSsl => server.process.wait_for("DONE\n").await,
        Peer::Jsse => server.process.wait_for("closed\n").await,
        Peer::GnuTls | Peer::Nss => {}
    }
}

fn records_read(wire: &Tap) -> usize {
    wire.records(Direction::Read).len()
}

/// JSSE sends `user_canceled` ahead of `close_notify`.
fn closing_alerts(peer: Peer) -> usize {
    if peer == Peer::Jsse { 2 } else { 1 }
}

against!(our_server_sees_a_clean_close: openssl, gnutls, jsse);
async fn our_server_sees_a_clean_close(peer: Peer) {
    let pki = Pki::new();
    let mut client = peer.with(&pki).client().await;
    let mut tls = client.served_by(&pki.our_server().build().unwrap()).await;
    let before = records_read(client.wire());
    client.process.close_stdin();
    read_to_close(&mut tls).await;
    assert_eq!(records_read(client.wire()) - before, closing_alerts(peer));
}

against!(our_client_sees_a_clean_close: nss, jsse);
async fn our_client_sees_a_clean_close(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).server().await;
    let mut tls = server.serve(&pki.our_client().build().unwrap()).await;
    if peer == Peer::Nss {
        return read_to_close(&mut tls).await;
    }
    let before = records_read(server.wire());
    send(&mut tls, "close\n").await;
    read_to_close(&mut tls).await;
    assert_eq!(records_read(server.wire()) - before, closing_alerts(peer));
}
