//! The lengths of records show nothing that ECH hides.

use tls13_testkit::ours::Piped;
use tls13_testkit::pki::KeyType;
use tokio::io::AsyncReadExt;
use tokio_tls13::{ConnectorBuilder, RecordPadding};

use super::*;

/// The type and length of each record that the client sent, and of each that it received.
type Lengths = [Vec<(u8, usize)>; 2];

/// Gives what an observer sees of one connection, and whether that resumed a session.
async fn observe(name: &str, connector: &TlsConnector, acceptor: &TlsAcceptor) -> (Lengths, bool) {
    observe_with(name, connector, acceptor, async |_| {}).await
}

/// Like [`observe`], but the server does `step` while the client reads.
async fn observe_with(
    name: &str,
    connector: &TlsConnector,
    acceptor: &TlsAcceptor,
    step: impl AsyncFnOnce(&mut Piped),
) -> (Lengths, bool) {
    let (near, far) = pipe();
    let (near, wire) = tap(near);
    let both = async { tokio::try_join!(connector.connect(name, near), acceptor.accept(far)) };
    let (mut client, mut server) = bounded(both).await.unwrap();
    assert_eq!(server.info().ech(), EchStatus::Accepted);
    tokio::select! {
        () = bounded(step(&mut server)) => {}
        read = client.read_u8() => panic!("{read:?}"),
    }
    round_trip(&mut client, &mut server, 100).await;
    let lengths = [Direction::Write, Direction::Read].map(|direction| wire.records(direction));
    (lengths, client.info().resumed())
}

/// What an observer sees of a full handshake, and of the resumed one after it.
async fn observe_twice(client: ConnectorBuilder, server: AcceptorBuilder) -> [Lengths; 2] {
    let key = new_key();
    let connector = hiding(&client.build().unwrap(), &key);
    let acceptor = server.ech_keys(vec![key]).build().unwrap();
    let (first, _) = observe("localhost", &connector, &acceptor).await;
    let (second, resumed) = observe("localhost", &connector, &acceptor).await;
    assert!(resumed);
    [first, second]
}

fn client_named(ca: &Ca, len: usize) -> ConnectorBuilder {
    ours::client(ca).identity(ours::identity(&ca.client(&"a".repeat(len))))
}

#[track_caller]
fn assert_alike<T: PartialEq + std::fmt::Debug>(seen: &[T]) {
    seen[1..].iter().for_each(|other| assert_eq!(*other, seen[0]));
}

#[tokio::test]
async fn a_client_certificate_shows_in_neither_a_ticket_nor_the_next_hello() {
    let ca = Ca::new();
    for padding in [RecordPadding::None, RecordPadding::Multiple(16), RecordPadding::Multiple(700)]
    {
        let server = || authenticating(&ca, ClientAuth::Optional).record_padding(padding);
        let mut seen = Vec::new();
        for client in [1, 3, 7, 60].map(|len| client_named(&ca, len)) {
            seen.push(observe_twice(client.record_padding(padding), server()).await);
        }
        seen.push(observe_twice(ours::client(&ca).record_padding(padding), server()).await);
        assert_alike(&seen);
    }
}

#[tokio::test]
async fn a_request_for_a_certificate_does_not_show() {
    let ca = Ca::new();
    assert_alike(&[
        observe_twice(client_named(&ca, 5), ours::server(&ca)).await,
        observe_twice(client_named(&ca, 5), authenticating(&ca, ClientAuth::Required)).await,
    ]);
}

#[tokio::test]
async fn small_records_show_no_more_by_their_number() {
    let ca = Ca::new();
    let mut seen = Vec::new();
    for len in [1, 60] {
        let server = authenticating(&ca, ClientAuth::Required).record_size_limit(64);
        seen.push(observe_twice(client_named(&ca, len).record_size_limit(64), server).await);
    }
    assert_alike(&seen);
}

/// Rounding a total up would show the protocol wherever the total is near a step.
#[tokio::test]
async fn the_protocol_shows_beside_no_length_of_certificate() {
    let ca = Ca::new();
    for names in (0..64).map(|count| vec!["sixteen.test.a"; count]) {
        let names = [&["localhost"], &names[..]].concat();
        // Unlike ECDSA's, these signatures have one length.
        let spec = Spec::server(&names).key(KeyType::Ed25519).purposes(&[]);
        let own = ours::identity(&ca.issue(spec));
        let mut seen = Vec::new();
        for protocols in [&[][..], &["h2"], &["http/1.1"], &["a longer protocol", "h2"]] {
            let client = ours::client(&ca).identity(own.clone()).alpn(protocols);
            let server = TlsAcceptor::builder().identity(own.clone()).alpn(protocols);
            let server = server.roots(ours::roots(&ca)).client_auth(ClientAuth::Required);
            seen.push(observe_twice(client, server).await);
        }
        assert_alike(&seen);
    }
}

#[tokio::test]
async fn the_name_shows_in_no_record_even_under_a_key_that_states_no_longest_name() {
    // OpenSSL's default for `maximum_name_length` is zero.
    let key = EchKey::from_pem(include_str!("../../fixtures/ech/openssl-p256.pem")).unwrap();
    let ca = Ca::new();
    let mut seen = Vec::new();
    for name in ["a.test".into(), "a".repeat(59) + ".test"] {
        let server = TlsAcceptor::builder().identity(identity(&ca, &name));
        let acceptor = server.ech_keys(vec![key.clone()]).build().unwrap();
        let connector = hiding(&ours::client(&ca).build().unwrap(), &key);
        for resumed in [false, true] {
            seen.push(observe(&name, &connector, &acceptor).await);
            assert_eq!(seen.last().unwrap().1, resumed);
        }
    }
    assert_eq!(seen[..2], seen[2..]);
}

#[tokio::test]
async fn authentication_after_the_handshake_shows_no_more() {
    let (ca, key) = (Ca::new(), new_key());
    let server = authenticating(&ca, ClientAuth::OnRequest).ech_keys(vec![key.clone()]);
    let (acceptor, mut seen) = (server.build().unwrap(), Vec::new());
    for len in [1, 3, 60] {
        let client = client_named(&ca, len).post_handshake_auth(true);
        let connector = hiding(&client.build().unwrap(), &key);
        let ask = async |server: &mut Piped| {
            assert!(server.request_client_certificate().await.unwrap().is_some())
        };
        let first = observe_with("localhost", &connector, &acceptor, ask).await;
        seen.push([first, observe("localhost", &connector, &acceptor).await]);
    }
    assert_alike(&seen);
}

/// Other servers do not pad their tickets, and ours does not without ECH.
#[tokio::test]
async fn a_hello_shows_the_length_of_neither_an_unpadded_ticket_nor_an_external_identity() {
    let (ca, key) = (Ca::new(), new_key());
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    let mut seen = Vec::new();
    for len in [1, 3, 60] {
        let with_ticket = client_named(&ca, len).build().unwrap();
        visit(&with_ticket, &acceptor).await;
        let with_key = ours::client(&ca).psk(external_key(&"a".repeat(len)).0).build().unwrap();
        let len_of = async |connector| hello_len(&hiding(connector, &key), "localhost").await;
        seen.push([len_of(&with_ticket).await, len_of(&with_key).await]);
    }
    assert_alike(&seen);
}

/// A client that does not pad its hello still repeats the length of the ticket in it.
#[tokio::test]
async fn the_ticket_itself_is_padded() {
    let (ca, key) = (Ca::new(), new_key());
    let server = authenticating(&ca, ClientAuth::Required).ech_keys(vec![key.clone()]);
    let (acceptor, mut seen) = (server.alpn(["h2", "http/1.1"]).build().unwrap(), Vec::new());
    for (len, protocol) in [(1, "h2"), (60, "h2"), (1, "http/1.1")] {
        let connector = client_named(&ca, len).alpn([protocol]).build().unwrap();
        visit(&hiding(&connector, &key), &acceptor).await;
        // The ticket's length follows the header and the binding (docs/reference/formats.md).
        seen.push(connector.session_cache().unwrap().save()[8 + 32..][..2].to_vec());
    }
    assert_alike(&seen);
}

#[tokio::test]
async fn the_longest_ticket_still_fits_in_a_hello() {
    let ca = Ca::new();
    let mut client = Spec::client("alice");
    let names = (0..1500).map(|number| format!("name-{number:08}.test"));
    let names = tls13_testkit::pki::rcgen::CertificateParams::new(Vec::from_iter(names)).unwrap();
    client = client.edit(|params| params.subject_alt_names = names.subject_alt_names);
    let client = ours::client(&ca).identity(ours::identity(&ca.issue(client)));
    let client = client.psk(external_key(&"a".repeat(2000)).0);
    observe_twice(client, authenticating(&ca, ClientAuth::Required)).await;
}
