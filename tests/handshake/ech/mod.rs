//! Encrypted Client Hello (RFC 9849).

mod cookies;
mod files;
mod lengths;
mod rejection;
mod rules;

use std::sync::{Arc, Mutex};

use tls13_testkit::ours::{self, error_of, round_trip};
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::transport::{Direction, Tap, pipe, tap};
use tls13_testkit::{bounded, rustls_peer};
use tokio_tls13::{
    AcceptorBuilder, Alert, BoxError, CertificateError, ClientAuth, ClientHello, EarlyData,
    EchConfigList, EchKey, EchLookup, EchStatus, Error, Group, Identity, IdentityResolver, Info,
    Reloadable, RetryCookie, TlsAcceptor, TlsConnector,
};

use crate::support::*;

const PUBLIC: &str = "public.test";

fn new_key() -> EchKey {
    EchKey::generate(PUBLIC).unwrap()
}

fn identity(ca: &Ca, name: &str) -> Identity {
    ours::identity(&ca.issue(Spec::server(&[name])))
}

/// It has one identity for the public name, and one for the hidden `localhost`.
fn front(ca: &Ca, keys: impl Into<Reloadable<Vec<EchKey>>>) -> AcceptorBuilder {
    let builder = TlsAcceptor::builder().identity(identity(ca, PUBLIC));
    builder.identity(identity(ca, "localhost")).ech_keys(keys)
}

fn hiding(connector: &TlsConnector, key: &EchKey) -> TlsConnector {
    connector.with_ech(key.config_list().clone())
}

/// Gives both ends' facts, and the client's view of the wire.
async fn watch(connector: &TlsConnector, acceptor: &TlsAcceptor) -> ([Info; 2], Tap) {
    let (near, far) = pipe();
    let (near, wire) = tap(near);
    let (mut client, mut server) = ours::connect_over(connector, acceptor, (near, far)).await;
    round_trip(&mut client, &mut server, 100).await;
    ([client.info().clone(), server.info().clone()], wire)
}

fn shows(wire: &Tap, text: &[u8]) -> bool {
    let has = |direction| wire.bytes(direction).windows(text.len()).any(|seen| seen == text);
    has(Direction::Write) || has(Direction::Read)
}

/// The length of the ClientHello with which `connector` starts.
async fn hello_len(connector: &TlsConnector, name: &str) -> usize {
    let (near, _far) = pipe();
    let (near, wire) = tap(near);
    assert!(tls13_testkit::poll_once(&mut connector.connect(name, near)).await.is_none());
    wire.bytes(Direction::Write).len()
}

/// What `end` sends once it has been given `flight`.
fn answer(end: &mut tls13_core::Handshake, mut flight: Vec<u8>) -> Result<Vec<u8>, Error> {
    let mut out = Vec::new();
    end.advance(&mut flight, &mut out).map(|_| out)
}

#[track_caller]
fn retry_configs<T>(outcome: std::io::Result<T>) -> Option<EchConfigList> {
    match error_of(outcome) {
        Error::EchRejected { retry_configs, .. } => retry_configs,
        other => panic!("expected a rejection, but got {other:?}"),
    }
}

#[tokio::test]
async fn the_name_alpn_and_issuers_stay_hidden_through_retries_and_resumption() {
    let (ca, key) = (Ca::root(Spec::ca("secret issuer")), new_key());
    for (group, cookie) in
        [(Group::X25519MlKem768, false), (Group::Secp384r1, false), (Group::Secp384r1, true)]
    {
        let server = front(&ca, vec![key.clone()]).alpn(["secret protocol"]).groups([group]);
        let acceptor = server
            .retry_cookie(if cookie { RetryCookie::Always } else { RetryCookie::Never })
            .build()
            .unwrap();
        let cache = tokio_tls13::SessionCache::default();
        for resumed in [false, true] {
            let client = ours::client(&ca).alpn(["secret protocol"]).session_cache(cache.clone());
            let connector = client.send_certificate_authorities(true).build().unwrap();
            let (infos, wire) = watch(&hiding(&connector, &key), &acceptor).await;
            for info in infos {
                assert_eq!(
                    (info.ech(), info.server_name()),
                    (EchStatus::Accepted, Some("localhost"))
                );
                assert_eq!(
                    (info.group(), info.alpn()),
                    (Some(group), Some(&b"secret protocol"[..]))
                );
                assert_eq!((info.resumed(), info.retried()), (resumed, group == Group::Secp384r1));
            }
            assert!(shows(&wire, PUBLIC.as_bytes()));
            assert!(!shows(&wire, b"localhost") && !shows(&wire, b"secret"));
        }
    }
}

#[tokio::test]
async fn a_ticket_and_an_external_identity_stay_hidden() {
    let (ca, key, (psk, _)) = (Ca::new(), new_key(), external_key("secret device"));
    let acceptor = front(&ca, vec![key.clone()]).tickets(1).build().unwrap();
    let connector = ours::client(&ca).psk(psk).build().unwrap();
    for (connector, is_hidden) in [(connector.clone(), false), (hiding(&connector, &key), true)] {
        visit(&connector, &acceptor).await;
        let cache = connector.session_cache().unwrap();
        let saved = cache.save();
        cache.restore(&saved).unwrap();
        // The ticket follows the header, the binding and its own length (docs/reference/formats.md).
        let ticket = &saved[8 + 32 + 2..][..40];
        let ([client, _], wire) = watch(&connector, &acceptor).await;
        assert!(client.resumed());
        assert_eq!([shows(&wire, ticket), shows(&wire, b"secret device")], [!is_hidden; 2]);
    }
}

#[tokio::test]
async fn names_of_any_usual_length_look_alike_and_so_does_grease() {
    let (ca, key) = (Ca::new(), new_key());
    let connector = hiding(&ours::client(&ca).build().unwrap(), &key);
    let longest = "a".repeat(59) + ".test";
    let greased = hello_len(&ours::client(&ca).ech_grease(true).build().unwrap(), PUBLIC).await;
    for name in ["a.test", &longest, "192.0.2.1"] {
        assert_eq!(hello_len(&connector, name).await, greased, "{name}");
    }
    // The post-quantum share is not sent twice.
    assert!(greased < hello_len(&ours::client(&ca).build().unwrap(), PUBLIC).await + 400);

    let acceptor = front(&ca, vec![key]).build().unwrap();
    let (_, wire) = watch(&connector, &acceptor).await;
    let flight = wire.records(Direction::Read).into_iter().find(|&(kind, _)| kind == 23);
    assert_eq!(flight.unwrap().1 % 512, 1 + 16);
}

#[tokio::test]
async fn early_data_is_taken_under_the_inner_hello_and_skipped_on_rejection() {
    let (ca, key, clock) = (Ca::new(), new_key(), Clock::new());
    let keys = Reloadable::new(vec![key.clone()]);
    let server = front(&ca, keys.clone()).early_data(100);
    let acceptor = server.dangerous_clock(clock.reader()).build().unwrap();
    let connector =
        hiding(&ours::client(&ca).dangerous_clock(clock.reader()).build().unwrap(), &key);
    visit(&connector, &acceptor).await;
    let info = send_early(&connector, &acceptor).await;
    assert_eq!((info.early_data(), info.ech()), (EarlyData::Accepted, EchStatus::Accepted));

    keys.set(vec![new_key()]);
    let (near, far) = pipe();
    let mut early = connector.connect_early("localhost", near).unwrap();
    assert_eq!(early.write_early_data(b"early").await.unwrap(), 5);
    let (client, server) =
        bounded(async { tokio::join!(early.finish(), accept_early(&acceptor, far)) }).await;
    assert!(retry_configs(client).is_some());
    assert_eq!(server.unwrap().1, b"");
}

#[tokio::test]
async fn a_rejected_client_gets_the_current_key_and_shows_no_certificate() {
    let (ca, stale, current) = (Ca::new(), new_key(), new_key());
    for group in [Group::X25519, Group::Secp384r1] {
        let server = front(&ca, vec![current.clone(), new_key()])
            .groups([group])
            .retry_cookie(RetryCookie::Always);
        let acceptor =
            server.roots(ours::roots(&ca)).client_auth(ClientAuth::Optional).build().unwrap();
        let client = ours::client(&ca).identity(ours::identity(&ca.client("alice")));
        let connector = client.always_send_certificate(true).build().unwrap();

        let (client, server) = ours::try_connect(&hiding(&connector, &stale), &acceptor).await;
        let (list, mut server) = (retry_configs(client).unwrap(), server.unwrap());
        let info = server.info().clone();
        assert_eq!((info.ech(), info.server_name()), (EchStatus::Rejected, Some(PUBLIC)));
        assert_eq!(peer_name(&info), None);
        assert_eq!(
            alert_in(tokio::io::AsyncReadExt::read_u8(&mut server).await),
            Alert::ECH_REQUIRED
        );
        assert!(connector.session_cache().unwrap().is_empty());

        assert_eq!(&list, current.config_list());
        let [_, info] = visit(&connector.with_ech(list), &acceptor).await;
        assert_eq!((info.ech(), peer_name(&info).as_deref()), (EchStatus::Accepted, Some("alice")));
    }
}

#[tokio::test]
async fn a_rejection_counts_only_from_a_server_that_proves_the_public_name() {
    let ca = Ca::new();
    let connector = hiding(&ours::client(&ca).build().unwrap(), &new_key());
    let only_hidden_name = ours::server(&ca).ech_keys(vec![new_key()]).build().unwrap();
    let error = error_of(ours::try_connect(&connector, &only_hidden_name).await.0);
    assert!(matches!(error, Error::Certificate(CertificateError::WrongName { .. })), "{error}");

    let without_ech = rustls_peer::acceptor(&ca.issue(Spec::server(&[PUBLIC, "localhost"])));
    let (near, far) = pipe();
    let both =
        async { tokio::join!(connector.connect("localhost", near), without_ech.accept(far)) };
    assert_eq!(retry_configs(bounded(both).await.0), None);
}

#[tokio::test]
async fn keys_rotate_while_running_and_serve_a_fleet() {
    let (ca, old, new) = (Ca::new(), new_key(), new_key());
    let (keys, connector) =
        (Reloadable::new(vec![old.clone()]), ours::client(&ca).build().unwrap());
    let one = front(&ca, keys.clone()).ticket_keys(ticket_keys(&[1])).build().unwrap();
    assert_eq!(visit(&hiding(&connector, &old), &one).await[1].ech(), EchStatus::Accepted);

    keys.set(vec![new.clone(), old.clone()]);
    let copies = [&new, &old].map(|key| EchKey::from_pem(key.to_pem()).unwrap()).to_vec();
    let other = front(&ca, copies).ticket_keys(ticket_keys(&[1])).build().unwrap();
    for (key, acceptor) in [(&old, &one), (&new, &one), (&old, &other), (&new, &other)] {
        let [_, info] = visit(&hiding(&connector, key), acceptor).await;
        assert_eq!((info.ech(), info.resumed()), (EchStatus::Accepted, true));
    }

    keys.set(vec![new.clone()]);
    let (client, _) = ours::try_connect(&hiding(&connector, &old), &one).await;
    assert_eq!(retry_configs(client).as_ref(), Some(new.config_list()));
}

#[tokio::test]
async fn grease_changes_nothing_but_the_status() {
    let ca = Ca::new();
    for keys in [vec![], vec![new_key()]] {
        let acceptor = front(&ca, keys).groups([Group::Secp384r1]).build().unwrap();
        for (grease, expected) in
            [(true, [EchStatus::Greased, EchStatus::Rejected]), (false, [EchStatus::NotOffered; 2])]
        {
            let connector = ours::client(&ca).ech_grease(grease).build().unwrap();
            assert_eq!(visit(&connector, &acceptor).await.map(|info| info.ech()), expected);
            assert!(resumes(&connector, &acceptor).await);
        }
    }
}

/// It has a record for `localhost`, none for the public name, and fails for any other.
struct Dns(EchKey);

impl EchLookup for Dns {
    async fn find(&self, name: &str) -> Result<Option<EchConfigList>, BoxError> {
        tokio::task::yield_now().await;
        match name {
            "localhost" => Ok(Some(self.0.config_list().clone())),
            PUBLIC => Ok(None),
            _ => Err("SERVFAIL".into()),
        }
    }
}

#[tokio::test]
async fn a_lookup_comes_before_the_hello_and_its_failure_sends_no_name() {
    let (ca, key) = (Ca::new(), new_key());
    let acceptor = front(&ca, vec![key.clone()]).early_data(100).build().unwrap();
    let connector = ours::client(&ca).ech_lookup(Dns(key)).build().unwrap();
    assert_eq!(visit(&connector, &acceptor).await[1].ech(), EchStatus::Accepted);
    assert_eq!(visit_as(PUBLIC, &connector, &acceptor).await[1].ech(), EchStatus::NotOffered);
    let info = send_early(&connector, &acceptor).await;
    assert_eq!((info.ech(), info.early_data()), (EchStatus::Accepted, EarlyData::NotOffered));

    let (near, _far) = pipe();
    let (near, wire) = tap(near);
    let error = error_of(bounded(connector.connect("broken.test", near)).await);
    assert!(error.to_string().ends_with("ECH configuration failed: SERVFAIL"), "{error}");
    assert!(!shows(&wire, b"broken"));
}

#[derive(Clone, Default)]
struct Names(Arc<Mutex<Vec<String>>>);

impl IdentityResolver for Names {
    async fn resolve(&self, hello: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        self.0.lock().unwrap().extend(hello.server_name().map(str::to_owned));
        Ok(Vec::new())
    }
}

#[tokio::test]
async fn the_hello_that_incoming_shows_is_the_one_that_is_served() {
    let (ca, key, names) = (Ca::new(), new_key(), Names::default());
    let connector = hiding(&ours::client(&ca).build().unwrap(), &key);
    let with_key = front(&ca, vec![key.clone()]).build().unwrap();
    let backend = ours::server(&ca).identity_resolver(names.clone()).groups([Group::Secp384r1]);
    let backend = backend.build().unwrap();

    let (near, far) = pipe();
    let serve = async {
        let incoming = with_key.read_hello(far).await?;
        assert_eq!(incoming.outer_hello().server_name(), Some(PUBLIC));
        assert_eq!(incoming.client_hello().server_name(), Some("localhost"));
        incoming.accept(&backend).await
    };
    let both = async { tokio::try_join!(connector.connect("localhost", near), serve) };
    let (client, _) = bounded(both).await.unwrap();
    assert_eq!((client.info().ech(), client.info().retried()), (EchStatus::Accepted, true));
    assert_eq!(*names.0.lock().unwrap(), ["localhost"]);

    // A router that saw only the public name must not let the hidden one through.
    let (near, far) = pipe();
    let serve = async { backend.read_hello(far).await?.accept(&with_key).await };
    let (client, server) =
        bounded(async { tokio::join!(connector.connect("localhost", near), serve) }).await;
    assert_eq!(server.unwrap().info().server_name(), Some(PUBLIC));
    assert_eq!(retry_configs(client).as_ref(), Some(key.config_list()));
}

#[tokio::test]
async fn a_client_certificate_is_padded() {
    let (ca, key) = (Ca::new(), new_key());
    let server = front(&ca, vec![key.clone()]).roots(ours::roots(&ca));
    let acceptor = server.client_auth(ClientAuth::Required).build().unwrap();
    let connector = ours::client(&ca).identity(ours::identity(&ca.client("alice")));
    let (_, wire) = watch(&hiding(&connector.build().unwrap(), &key), &acceptor).await;
    let flight = wire.records(Direction::Write).into_iter().find(|&(kind, _)| kind == 23);
    assert_eq!(flight.unwrap().1 % 512, 1 + 16);
}

#[tokio::test]
async fn a_group_is_remembered_for_the_configuration_and_not_for_its_public_name() {
    let (ca, key, other) = (Ca::new(), new_key(), new_key());
    let server = front(&ca, vec![key.clone(), other.clone()]).groups([Group::Secp384r1]);
    let (plain, acceptor) = (ours::client(&ca).build().unwrap(), server.build().unwrap());
    for (key, retried) in [(&key, true), (&key, false), (&other, true)] {
        assert_eq!(visit(&hiding(&plain, key), &acceptor).await[0].retried(), retried);
    }
    assert!(visit_as(PUBLIC, &plain, &acceptor).await[0].retried());
}
