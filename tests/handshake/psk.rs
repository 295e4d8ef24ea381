//! External pre-shared keys.

use tls13_testkit::ours::{self, error_of, try_connect};
use tls13_testkit::pki::Ca;
use tls13_testkit::scripted::{self, ext, group, psk_mode, suite};
use tokio_tls13::{
    Alert, BoxError, ClientAuth, ClientHello, Error, HashAlgorithm, Negotiable, Psk, PskLookup,
    PskMode, TlsAcceptor, TlsConnector,
};

use crate::support::*;

fn sha384_key() -> (Psk, scripted::Psk) {
    let theirs = scripted::Psk::external("wide", [9; 48]);
    let ours = Psk::new("wide", [9; 48], HashAlgorithm::Sha384).unwrap();
    (ours, scripted::Psk { suite: suite::AES_256_GCM, ..theirs })
}

#[tokio::test(start_paused = true)]
async fn either_hash_works_in_both_roles_with_no_certificate_and_after_a_retry() {
    let unused = Ca::new().server();
    for (ours, theirs) in [external_key("narrow"), sha384_key()] {
        let acceptor = TlsAcceptor::builder().psk(ours.clone()).build().unwrap();
        let connector = TlsConnector::builder().psk(ours.clone()).build().unwrap();
        for retry in [false, true] {
            let (mut peer, mut server) = from_scripted(&acceptor, |s| {
                s.psks = vec![theirs.clone()];
                s.shares.retain(|_| !retry);
            })
            .await;
            catch_up(&mut server, &mut peer).await;
            let (mut client, mut peer) = to_scripted(&connector, &unused, |s| {
                s.psks = vec![theirs.clone()];
                s.groups = vec![if retry { group::P256 } else { group::X25519 }];
            })
            .await;
            catch_up(&mut client, &mut peer).await;
            for info in [client.info(), server.info()] {
                assert_eq!(info.psk_identity(), Some(ours.identity()));
                assert_eq!((info.cipher_suite().code(), info.retried()), (theirs.suite, retry));
                assert!(info.group().is_some() && info.peer_certificates().is_none());
                assert!(!info.resumed());
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn our_client_offers_several_keys_beside_a_ticket_and_any_may_be_chosen() {
    let ca = Ca::new();
    let keys = [external_key("one"), sha384_key(), external_key("three")];
    let builder = keys.iter().fold(ours::client(&ca), |builder, key| builder.psk(key.0.clone()));
    let connector = builder.build().unwrap();
    for chosen in 0..4 {
        let (mut client, mut peer) = to_scripted(&connector, &ca.server(), |_| {}).await;
        let mut known = vec![peer.send_ticket().await];
        catch_up(&mut client, &mut peer).await;
        known.extend(keys.iter().map(|key| key.1.clone()));
        let (client, peer) =
            to_scripted(&connector, &ca.server(), |s| s.psks = vec![known[chosen].clone()]).await;
        let offered = peer.client_hello().extensions.offered_psks().unwrap().identities;
        assert!(offered.iter().map(|offer| &offer.0).eq(known.iter().map(|key| &key.identity)));
        assert!(offered[1..].iter().all(|&(_, age)| age == 0));
        assert_eq!(client.info().resumed(), chosen == 0);
        assert_eq!(client.info().psk_identity(), (chosen > 0).then(|| &*known[chosen].identity));
    }
}

#[tokio::test(start_paused = true)]
async fn our_server_takes_the_first_key_or_ticket_that_it_knows() {
    let ((ours, known), (_, unknown)) = (external_key("known"), external_key("unknown"));
    let acceptor = ours::server(&Ca::new()).psk(ours).build().unwrap();
    let ticket = ticket_from(&acceptor).await;
    for (offer, resumed) in
        [([&unknown, &known, &ticket], false), ([&unknown, &ticket, &known], true)]
    {
        let (peer, server) =
            from_scripted(&acceptor, |s| s.psks = offer.map(Clone::clone).into()).await;
        assert_eq!(peer.server_hello().extensions.number(ext::PRE_SHARED_KEY), Some(1));
        assert_eq!(
            (server.info().resumed(), server.info().psk_identity().is_none()),
            (resumed, resumed)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_key_stands_in_for_a_required_certificate_but_earns_no_ticket() {
    let (ca, (key, theirs)) = (Ca::new(), external_key("device"));
    let acceptor = authenticating(&ca, ClientAuth::Required).psk(key.clone()).build().unwrap();
    let connector = ours::client(&ca).psk(key).build().unwrap();
    let (mut client, mut server) = ours::connect(&connector, &acceptor).await;
    ours::round_trip(&mut client, &mut server, 10).await;
    assert_eq!(server.control().counters().tickets_sent, 0);

    let (mut client, mut peer) =
        to_scripted(&connector, &ca.server(), |s| s.psks = vec![theirs]).await;
    peer.send_ticket().await;
    catch_up(&mut client, &mut peer).await;
    assert!(connector.session_cache().unwrap().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_ticket_never_opens_a_server_that_has_only_keys() {
    let ca = Ca::new();
    let open = ours::server(&ca).ticket_keys(ticket_keys(&[1])).build().unwrap();
    let closed = TlsAcceptor::builder().psk(external_key("k").0).ticket_keys(ticket_keys(&[1]));
    let connector = ours::client(&ca).build().unwrap();
    visit(&connector, &open).await;
    let (error, alert) = refusal(&connector, &closed.build().unwrap()).await;
    assert!(matches!(error, Error::Negotiation(e) if e.subject() == Negotiable::Psk));
    assert_eq!(alert, Alert::HANDSHAKE_FAILURE);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_secret_fails_and_never_falls_back_to_a_certificate() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).psk(external_key("device").0).build().unwrap();
    let wrong = Psk::new("device", [0; 32], HashAlgorithm::Sha256).unwrap();
    let connector = ours::client(&ca).psk(wrong).build().unwrap();
    assert_eq!(refusal(&connector, &acceptor).await.1, Alert::DECRYPT_ERROR);
}

#[tokio::test(start_paused = true)]
async fn a_client_with_a_key_takes_a_certificate_only_if_it_was_given_roots() {
    let (ca, (key, _)) = (Ca::new(), external_key("device"));
    let acceptor = ours::server(&ca).build().unwrap();
    let strict = TlsConnector::builder().psk(key.clone()).build().unwrap();
    let error = error_of(try_connect(&strict, &acceptor).await.0);
    assert!(matches!(error, Error::Negotiation(e) if e.subject() == Negotiable::Psk));
    let [info, _] = visit(&ours::client(&ca).psk(key).build().unwrap(), &acceptor).await;
    assert!(info.psk_identity().is_none() && info.peer_certificates().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_key_is_used_without_a_key_exchange_only_by_opt_in() {
    let (ca, (key, theirs)) = (Ca::new(), external_key("device"));
    let alone = |s: &mut scripted::Settings| {
        (s.psks, s.psk_modes) = (vec![theirs.clone()], vec![psk_mode::KE]);
    };
    let modes = [PskMode::DangerousWithoutKeyExchange];
    let (server, client) =
        (|| ours::server(&ca).psk(key.clone()), || ours::client(&ca).psk(key.clone()));

    let (_, default) = from_scripted(&server().build().unwrap(), alone).await;
    assert!(default.info().psk_identity().is_none() && default.info().group().is_some());
    let (_, peer) = to_scripted(&client().build().unwrap(), &ca.server(), |_| {}).await;
    let offered = peer.client_hello().extensions.get(ext::PSK_KEY_EXCHANGE_MODES);
    assert_eq!(offered.unwrap(), [1, psk_mode::DHE_KE]);

    let (peer, server) = from_scripted(&server().psk_modes(modes).build().unwrap(), alone).await;
    let (client, other_peer) =
        to_scripted(&client().psk_modes(modes).build().unwrap(), &ca.server(), alone).await;
    for (mut stream, mut peer) in [(server, peer), (client, other_peer)] {
        catch_up(&mut stream, &mut peer).await;
        assert_eq!(
            (stream.info().group(), stream.info().psk_identity()),
            (None, Some(key.identity()))
        );
    }
}

/// Knows each key whose identity starts with the name that the client asked for.
struct ByName;

impl PskLookup for ByName {
    async fn find(&self, identity: &[u8], hello: &ClientHello) -> Result<Option<Psk>, BoxError> {
        tokio::time::sleep(SECOND).await;
        let identity = str::from_utf8(identity)?;
        Ok(identity
            .starts_with(hello.server_name().ok_or("no name")?)
            .then(|| external_key(identity).0))
    }
}

#[tokio::test(start_paused = true)]
async fn a_lookup_finds_keys_by_identity_and_hello() {
    let acceptor = TlsAcceptor::builder().psk_lookup(ByName).build().unwrap();
    let offer = ["elsewhere/1", "localhost/2"].map(|identity| external_key(identity).1);
    for shares in [vec![group::X25519], vec![]] {
        let (_, server) =
            from_scripted(&acceptor, |s| (s.psks, s.shares) = (offer.to_vec(), shares)).await;
        assert_eq!(server.info().psk_identity().unwrap(), b"localhost/2");
    }
    let stranger = TlsConnector::builder().psk(external_key("elsewhere/1").0).build().unwrap();
    assert_eq!(refusal(&stranger, &acceptor).await.1, Alert::HANDSHAKE_FAILURE);
}

#[test]
fn debug_output_escapes_the_identity_and_hides_the_secret() {
    let key = Psk::new("a\nb", "correct horse battery", HashAlgorithm::Sha256).unwrap();
    assert_eq!(format!("{key:?}"), r#"Psk { identity: "a\nb", hash: Sha256, .. }"#);
}
