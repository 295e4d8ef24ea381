//! What shapes the next connection: ticket requests and a remembered group.

use tls13_testkit::ours;
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::scripted::{Message, kind};
use tokio_tls13::{EchKey, Group, TlsAcceptor};

use crate::support::*;

const TICKET_REQUEST: u16 = 58;

#[tokio::test]
async fn a_client_gets_the_tickets_that_it_asks_for_within_the_servers_limit() {
    let ca = Ca::new();
    for (server, asked, expected) in [
        (ours::server(&ca), [1, 0], [1, 0]),
        (ours::server(&ca), [4, 1], [4, 1]),
        (ours::server(&ca).session_store(MapStore::default()), [200, 1], [2, 1]),
    ] {
        let connector = ours::client(&ca).request_tickets(asked[0], asked[1]).build().unwrap();
        let (acceptor, cache) = (server.build().unwrap(), connector.session_cache().unwrap());
        assert!(!resumes(&connector, &acceptor).await);
        assert_eq!(cache.len(), expected[0]);
        assert!(resumes(&connector, &acceptor).await);
        assert_eq!(cache.len(), expected[0] - 1 + expected[1]);
    }
}

#[tokio::test]
async fn ticket_requests_and_their_answers_are_encoded_as_rfc_9149_says() {
    let ca = Ca::new();
    let connector = ours::client(&ca).request_tickets(3, 1).build().unwrap();
    let answer = |message: &mut Message| {
        if message.is(kind::ENCRYPTED_EXTENSIONS) {
            message.extensions().set(TICKET_REQUEST, vec![3]);
        }
    };
    let (_, peer) = to_edited(&connector, &ca.server(), |_| {}, answer).await;
    assert_eq!(extension_from(&peer, kind::CLIENT_HELLO), Some(vec![3, 1]));

    for (tickets, expected) in [(2, 8), (20, 9), (0, 0)] {
        let acceptor = ours::server(&ca).tickets(tickets).build().unwrap();
        let (peer, _) =
            from_edited(&acceptor, |_| {}, |all| all.set(TICKET_REQUEST, vec![9, 1])).await;
        assert_eq!(extension_from(&peer, kind::ENCRYPTED_EXTENSIONS), Some(vec![expected]));
        let (peer, _) = from_scripted(&acceptor, |_| {}).await;
        assert_eq!(extension_from(&peer, kind::ENCRYPTED_EXTENSIONS), None);
    }
}

fn extension_from(peer: &Scripted, carrier: u8) -> Option<Vec<u8>> {
    peer.their_extensions(carrier).get(TICKET_REQUEST).map(Vec::from)
}

#[tokio::test]
async fn a_remembered_group_saves_the_retry_and_never_displaces_a_better_one() {
    let ca = Ca::new();
    let connector = ours::client(&ca).build().unwrap();
    let narrow = ours::server(&ca).groups([Group::Secp384r1]).build().unwrap();
    let upgraded = ours::server(&ca).build().unwrap();
    for (name, acceptor, retried, group) in [
        ("localhost", &narrow, true, Group::Secp384r1),
        ("localhost", &narrow, false, Group::Secp384r1),
        ("127.0.0.1", &narrow, true, Group::Secp384r1),
        ("localhost", &upgraded, false, Group::X25519MlKem768),
        ("localhost", &narrow, true, Group::Secp384r1),
    ] {
        let [info, _] = visit_as(name, &connector, acceptor).await;
        assert_eq!((info.retried(), info.group()), (retried, Some(group)));
    }
}

/// An extra key share would show that the client has been there before.
#[tokio::test]
async fn a_client_without_resumption_remembers_no_group() {
    let ca = Ca::new();
    let connector = ours::client(&ca).resumption(false).build().unwrap();
    let acceptor = ours::server(&ca).groups([Group::Secp384r1]).build().unwrap();
    for _ in 0..2 {
        assert!(visit(&connector, &acceptor).await[0].retried());
    }
}

#[tokio::test]
async fn under_ech_the_group_is_not_remembered_by_the_hidden_name() {
    let (ca, key) = (Ca::new(), EchKey::generate("public.test").unwrap());
    let identity = ours::identity(&ca.issue(Spec::server(&["a.test", "b.test"])));
    let server = TlsAcceptor::builder().identity(identity).ech_keys(vec![key.clone()]);
    let acceptor = server.groups([Group::Secp384r1]).build().unwrap();
    let plain = ours::client(&ca).build().unwrap();
    let hiding = plain.with_ech(key.config_list().clone());
    for (name, connector, retried) in
        [("a.test", &plain, true), ("a.test", &hiding, true), ("b.test", &hiding, false)]
    {
        assert_eq!(visit_as(name, connector, &acceptor).await[0].retried(), retried);
    }
}
