//! The size and padding of records, as seen on the wire.

use tls13_testkit::scripted::ext;
use tls13_testkit::transport::{Direction, Tap};
use tokio_tls13::RecordPadding;

use crate::files::Pki;
use crate::programs::{Peer, hellos, read_through, request};

/// The length of each encrypted record's content, content type and padding.
fn inner_lens(wire: &Tap, direction: Direction) -> Vec<usize> {
    let encrypted = wire.records(direction).into_iter().filter(|&(kind, _)| kind == 23);
    encrypted.map(|(_, len)| len - 16).collect()
}

fn longest(wire: &Tap, direction: Direction) -> usize {
    inner_lens(wire, direction).into_iter().max().unwrap()
}

against!(our_server_keeps_to_a_max_fragment_length: openssl);
async fn our_server_keeps_to_a_max_fragment_length(peer: Peer) {
    let pki = Pki::new();
    let mut client = peer.with(&pki).options("-maxfraglen 512").client().await;
    client.served_by(&pki.our_server().build().unwrap()).await;
    assert_eq!(longest(client.wire(), Direction::Write), 513);
    assert_eq!(longest(client.wire(), Direction::Read), 513);
}

against!(our_client_negotiates_a_max_fragment_length: openssl);
async fn our_client_negotiates_a_max_fragment_length(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).server().await;
    server.serve(&pki.our_client().max_fragment_length(1024).build().unwrap()).await;
    assert_eq!(longest(server.wire(), Direction::Write), 1025);
    assert_eq!(longest(server.wire(), Direction::Read), 1025);
}

/// NSS's programs cannot set a limit of their own.
fn own_limit(peer: Peer) -> &'static str {
    if peer == Peer::GnuTls { "--recordsize 1024" } else { "" }
}

fn assert_limits(peer: Peer, wire: &Tap) {
    assert_eq!(longest(wire, Direction::Read), 700);
    if peer == Peer::GnuTls {
        assert_eq!(longest(wire, Direction::Write), 1025);
    } else {
        assert!(longest(wire, Direction::Write) > 3000);
    }
}

against!(our_server_negotiates_record_size_limits: gnutls, nss);
async fn our_server_negotiates_record_size_limits(peer: Peer) {
    let pki = Pki::new();
    let mut client = peer.with(&pki).options(own_limit(peer)).client().await;
    let mut tls = client.accept(&pki.our_server().record_size_limit(700).build().unwrap()).await;
    // gnutls-cli drops the input that does not fit in its first record.
    client.process.write(request()).await;
    read_through(&mut tls, &request()[..699]).await;
    client.answer(&mut tls).await;
    assert_limits(peer, client.wire());
}

against!(our_client_negotiates_record_size_limits: gnutls, nss);
async fn our_client_negotiates_record_size_limits(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).options(own_limit(peer)).server().await;
    server.serve(&pki.our_client().record_size_limit(700).build().unwrap()).await;
    assert_limits(peer, server.wire());
}

/// Of these programs, only OpenSSL's can be told to pad.
fn own_padding(peer: Peer) -> &'static str {
    if peer == Peer::OpenSsl { "-record_padding 512" } else { "" }
}

fn assert_padded(peer: Peer, wire: &Tap) {
    let ours = inner_lens(wire, Direction::Write);
    assert!(ours.len() > 1 && ours.iter().all(|len| len % 1000 == 1), "{ours:?}");
    if peer == Peer::OpenSsl {
        let theirs = inner_lens(wire, Direction::Read);
        assert!(theirs.len() > 1 && theirs.iter().all(|len| len % 512 == 0), "{theirs:?}");
    }
}

against!(our_server_pads_records: all);
async fn our_server_pads_records(peer: Peer) {
    let pki = Pki::new();
    let mut client = peer.with(&pki).options(own_padding(peer)).client().await;
    let ours = pki.our_server().record_padding(RecordPadding::Multiple(1000));
    client.served_by(&ours.build().unwrap()).await;
    assert_padded(peer, client.wire());
}

against!(our_client_pads_records_and_its_hello: all);
async fn our_client_pads_records_and_its_hello(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).options(own_padding(peer)).server().await;
    let ours = pki.our_client().record_padding(RecordPadding::Multiple(1000));
    server.serve(&ours.pad_client_hello(4000).build().unwrap()).await;
    assert_padded(peer, server.wire());
    assert!(server.wire().records(Direction::Write)[0].1 >= 4000);
    assert!(hellos(server.wire(), Direction::Write)[0].has(ext::PADDING));
}

against!(our_server_takes_a_padded_hello: openssl, gnutls);
async fn our_server_takes_a_padded_hello(peer: Peer) {
    let pki = Pki::new();
    // They pad a hello of 256 to 511 bytes, which the long protocol name makes sure of.
    let protocol = "p".repeat(30);
    let setup = match peer {
        Peer::OpenSsl => peer.with(&pki).options(&format!("-bugs -alpn {protocol}")),
        _ => peer.with(&pki).priorities("%DUMBFW").options(&format!("--alpn {protocol}")),
    };
    let mut client = setup.client().await;
    client.served_by(&pki.our_server().build().unwrap()).await;
    assert!(hellos(client.wire(), Direction::Read)[0].has(ext::PADDING));
}
