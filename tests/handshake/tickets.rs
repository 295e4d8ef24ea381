//! A server's tickets: when they resume, and when they mean a full handshake.

use std::collections::HashSet;

use tls13_testkit::ours::{self, connect, identity, roots, round_trip};
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::rustls_peer::Options;
use tls13_testkit::scripted::{Message, NewSessionTicket, ext, group, kind, suite};
use tokio::io::AsyncWriteExt;
use tokio_tls13::{
    AcceptorBuilder, CipherSuite, ClientAuth, Group, RawPublicKeys, Reloadable, RetryCookie,
    SignatureScheme, TlsAcceptor,
};

use crate::support::*;

async fn tickets_of(acceptor: &TlsAcceptor) -> Vec<NewSessionTicket> {
    let (mut peer, mut server) = from_scripted(acceptor, |_| {}).await;
    server.write_all(b"!").await.unwrap();
    peer.recv_data(1).await.unwrap();
    let ticket = |message| match message {
        Message::NewSessionTicket(ticket) => Some(ticket),
        _ => None,
    };
    peer.received.into_iter().filter_map(ticket).collect()
}

#[tokio::test(start_paused = true)]
async fn each_ticket_has_its_own_nonce_and_age_mask_and_states_its_lifetime() {
    let ca = Ca::new();
    let [first, second] = tickets_of(&ours::server(&ca).build().unwrap()).await.try_into().unwrap();
    assert_eq!((first.lifetime, first.extensions.max_early_data()), (86_400, None));
    assert!(first.nonce != second.nonce && first.age_add != second.age_add);
    assert_ne!(first.ticket, second.ticket);

    let generous = ours::server(&ca).tickets(32).ticket_lifetime(7 * DAY).early_data(99);
    let tickets =
        tickets_of(&generous.dangerous_clock(Clock::new().reader()).build().unwrap()).await;
    assert_eq!(tickets.len(), 32);
    let sealing_nonces: HashSet<_> = tickets.iter().map(|t| &t.ticket[10..22]).collect();
    let age_masks: HashSet<_> = tickets.iter().map(|t| t.age_add).collect();
    // Two masks of 32 bits may be equal by chance.
    assert!(sealing_nonces.len() == 32 && age_masks.len() >= 31);
    assert_eq!(
        (tickets[31].lifetime, tickets[31].extensions.max_early_data()),
        (604_800, Some(99))
    );
}

#[tokio::test(start_paused = true)]
async fn binders_hold_after_a_retry_with_rustls_in_both_roles() {
    let ca = Ca::new();
    let cache = tokio_tls13::SessionCache::default();
    let theirs = Options::new().group(group::P384).acceptor(&ca.server());
    for resumed in [false, true] {
        // A new connector does not know the server's group.
        let connector = ours::client(&ca).session_cache(cache.clone()).build().unwrap();
        let (client, _) = to_rustls(&connector, &theirs).await;
        assert_eq!((client.info().resumed(), client.info().retried()), (resumed, true));
    }

    // rustls remembers the server's group, so the second server wants another.
    for cookie in [false, true] {
        let theirs = Options::new().connector(&ca);
        for (group, resumed) in [(Group::Secp256r1, false), (Group::Secp384r1, true)] {
            let builder = ours::server(&ca)
                .ticket_keys(ticket_keys(&[1]))
                .retry_cookie(if cookie { RetryCookie::Always } else { RetryCookie::Never });
            let (_, server) = from_rustls(&theirs, &builder.groups([group]).build().unwrap()).await;
            assert_eq!((server.info().resumed(), server.info().retried()), (resumed, true));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_ticket_resumes_under_another_suite_only_if_the_hash_is_the_same() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).build().unwrap();
    let ticket = ticket_from(&acceptor).await;
    for (suite, resumed) in [(suite::CHACHA20_POLY1305, true), (suite::AES_256_GCM, false)] {
        let (_, server) =
            from_scripted(&acceptor, |s| (s.psks, s.suites) = (vec![ticket.clone()], vec![suite]))
                .await;
        let info = server.info();
        assert_eq!(
            (info.resumed(), Some(info.cipher_suite())),
            (resumed, CipherSuite::from_code(suite))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_ticket_expires_at_its_lifetime_or_at_a_shorter_one_set_since() {
    let (ca, clock) = (Ca::new(), Clock::new());
    let server = |lifetime| {
        let builder = ours::server(&ca).ticket_keys(ticket_keys(&[1])).ticket_lifetime(lifetime);
        builder.dangerous_clock(clock.reader()).build().unwrap()
    };
    let ticket = ticket_from(&server(2 * HOUR)).await;
    clock.advance(2 * HOUR - SECOND);
    assert!(honours(&server(2 * HOUR), &ticket).await);
    assert!(!honours(&server(HOUR), &ticket).await);
    clock.advance(SECOND);
    assert!(!honours(&server(2 * HOUR), &ticket).await);
    assert!(!honours(&server(DAY), &ticket).await);
}

#[tokio::test(start_paused = true)]
async fn resuming_renews_a_session_for_no_more_than_seven_days() {
    let ca = Ca::new();
    // Each end keeps the limit by itself: rustls, whose clock stands still, keeps none.
    let (server_clock, client_clock) = (Clock::new(), Clock::new());
    let acceptor = ours::server(&ca).dangerous_clock(server_clock.reader()).build().unwrap();
    let connector = ours::client(&ca).dangerous_clock(client_clock.reader()).build().unwrap();
    let (their_client, their_server) =
        (Options::new().connector(&ca), Options::new().acceptor(&ca.server()));
    for half_days in 0..16 {
        let expected = half_days % 14 != 0;
        let (_, server) = from_rustls(&their_client, &acceptor).await;
        let (client, _) = to_rustls(&connector, &their_server).await;
        assert_eq!(
            [server.info().resumed(), client.info().resumed()],
            [expected; 2],
            "{half_days}"
        );
        server_clock.advance(DAY / 2);
        client_clock.advance(DAY / 2);
    }
}

#[tokio::test(start_paused = true)]
async fn no_session_outlives_the_peers_certificate() {
    let (ca, clock) = (Ca::new(), Clock::new());
    let brief = |spec: Spec| ca.issue(spec.valid(clock.now() - DAY, clock.now() + HOUR));
    let (alice, brief_server) = (brief(Spec::client("alice")), brief(Spec::localhost()));
    let acceptor = authenticating(&ca, ClientAuth::Optional).dangerous_clock(clock.reader());
    let acceptor = acceptor.build().unwrap();
    let ticket = ticket_for(&acceptor, |s| s.identity = Some(alice)).await;
    let connector = ours::client(&ca).dangerous_clock(clock.reader()).build().unwrap();
    to_rustls(&connector, &Options::new().acceptor(&brief_server)).await;

    for valid in [true, false] {
        clock.advance(HOUR / 2 + SECOND);
        assert_eq!(honours(&acceptor, &ticket).await, valid);
        let (_, peer) = to_scripted(&connector, &ca.server(), |_| {}).await;
        assert_eq!(peer.client_hello().extensions.has(ext::PRE_SHARED_KEY), valid);
    }
}

#[tokio::test(start_paused = true)]
async fn keys_rotate_by_themselves_without_cutting_a_ticket_short() {
    let (ca, clock) = (Ca::new(), Clock::new());
    let acceptor =
        ours::server(&ca).ticket_lifetime(HOUR).dangerous_clock(clock.reader()).build().unwrap();
    let first = ticket_from(&acceptor).await;
    clock.advance(HOUR - SECOND);
    let last = ticket_from(&acceptor).await;
    clock.advance(HOUR - SECOND);
    let next = ticket_from(&acceptor).await;
    let key_id = 2..10;
    assert_eq!(first.identity[key_id.clone()], last.identity[key_id.clone()]);
    assert_ne!(last.identity[key_id.clone()], next.identity[key_id]);
    assert!(honours(&acceptor, &last).await);

    // Once a key is gone, even a clock that steps back cannot open its tickets.
    clock.advance(HOUR);
    ticket_from(&acceptor).await;
    clock.step_back(HOUR);
    assert!(!honours(&acceptor, &last).await);
}

#[tokio::test(start_paused = true)]
async fn a_ticket_is_bound_to_the_server_name() {
    let acceptor = ours::server(&Ca::new()).build().unwrap();
    let ticket = ticket_from(&acceptor).await;
    for (name, resumed) in [(Some("LocalHost"), true), (Some("other.test"), false), (None, false)] {
        let (_, server) = from_scripted(&acceptor, |s| {
            (s.psks, s.server_name) = (vec![ticket.clone()], name.map(String::from));
        })
        .await;
        assert_eq!(server.info().resumed(), resumed, "{name:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_ticket_opens_only_a_server_with_the_same_policy_for_clients() {
    let (ca, other) = (Ca::new(), Ca::new());
    let alice = ca.client("alice");
    let optional = || authenticating(&ca, ClientAuth::Optional);
    let pinned = || {
        let pin = tokio_tls13::PeerPin::public_key(alice.spki_der()).unwrap();
        optional().roots(roots(&ca).with_pins([pin]))
    };
    let crl = ca.crl(&[]).der();
    let policies = || -> Vec<AcceptorBuilder> {
        vec![
            ours::server(&ca),
            optional(),
            authenticating(&ca, ClientAuth::Required),
            authenticating(&ca, ClientAuth::OnRequest),
            optional()
                .roots(tokio_tls13::Roots::from_der([ca.cert_der(), other.cert_der()]).unwrap()),
            optional().roots(roots(&ca).with_crls(crl.clone()).unwrap()),
            optional().verifier(Lenient(Some("staff"))),
            optional().verifier(Lenient(Some("admins"))),
            optional().signature_schemes([SignatureScheme::EcdsaSecp256r1Sha256]),
            pinned(),
            pinned().raw_public_keys(RawPublicKeys::Accepted),
        ]
    };
    let fleet = || -> Vec<_> {
        let build =
            |policy: AcceptorBuilder| policy.ticket_keys(ticket_keys(&[1])).build().unwrap();
        policies().into_iter().map(build).collect()
    };
    let others = fleet();
    for (from, issuer) in fleet().iter().enumerate() {
        let ticket = ticket_for(issuer, |s| s.identity = Some(alice.clone())).await;
        for (to, acceptor) in others.iter().enumerate() {
            let (_, server) = from_scripted(acceptor, |s| {
                (s.identity, s.psks) = (Some(alice.clone()), vec![ticket.clone()]);
            })
            .await;
            assert_eq!(server.info().resumed(), from == to, "from {from} to {to}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_verifier_without_a_scope_resumes_only_within_its_configuration() {
    let ca = Ca::new();
    let server = || {
        let builder = authenticating(&ca, ClientAuth::Optional).verifier(Lenient(None));
        builder.ticket_keys(ticket_keys(&[1])).build().unwrap()
    };
    let issuer = server();
    let ticket = ticket_from(&issuer).await;
    assert!(honours(&issuer, &ticket).await);
    assert!(!honours(&server(), &ticket).await);
}

#[tokio::test(start_paused = true)]
async fn swapping_roots_ends_sessions_but_not_open_connections() {
    let ca = Ca::new();
    let alice = ca.client("alice");
    let (server_roots, client_roots) = (Reloadable::new(roots(&ca)), Reloadable::new(roots(&ca)));
    let acceptor =
        authenticating(&ca, ClientAuth::Required).roots(server_roots.clone()).build().unwrap();
    let connector =
        ours::client(&ca).roots(client_roots.clone()).identity(identity(&alice)).build().unwrap();
    let (mut client, mut server) = connect(&connector, &acceptor).await;
    round_trip(&mut client, &mut server, 10).await;

    for swapped in [&server_roots, &client_roots] {
        swapped.set(roots(&ca));
        assert!(resumes(&connector, &acceptor).await, "equal roots are no change");
        swapped.set(roots(&ca).with_crls(ca.crl(&[]).der()).unwrap());
        assert!(!resumes(&connector, &acceptor).await);
    }
    server_roots.set(roots(&ca).with_crls(ca.crl(&[alice.serial()]).der()).unwrap());
    assert_eq!(refusal(&connector, &acceptor).await.1, tokio_tls13::Alert::CERTIFICATE_REVOKED);
    round_trip(&mut client, &mut server, 10).await;
}

#[tokio::test(start_paused = true)]
async fn swapping_the_servers_identity_keeps_sessions() {
    let ca = Ca::new();
    let (old, new) = (ca.server(), ca.server());
    let identities = Reloadable::new(vec![identity(&old)]);
    let acceptor = TlsAcceptor::builder().identities(identities.clone()).build().unwrap();
    let returning = ours::client(&ca).build().unwrap();
    visit(&returning, &acceptor).await;
    identities.set(vec![identity(&new)]);
    for (connector, expected) in [(returning, old), (ours::client(&ca).build().unwrap(), new)] {
        let [info, _] = visit(&connector, &acceptor).await;
        assert_eq!(info.peer_certificates().unwrap().chain()[0].der(), &*expected.cert_der());
    }
}

#[tokio::test(start_paused = true)]
async fn an_unknown_or_damaged_ticket_means_a_full_handshake() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).build().unwrap();
    let ticket = ticket_from(&acceptor).await;
    assert!(!honours(&ours::server(&ca).build().unwrap(), &ticket).await);
    for at in 0..ticket.identity.len() {
        let (mut flipped, mut cut) = (ticket.clone(), ticket.clone());
        flipped.identity[at] ^= 1;
        assert!(!honours(&acceptor, &flipped).await, "flipped at {at}");
        cut.identity.truncate(at);
        assert!(at == 0 || !honours(&acceptor, &cut).await, "cut at {at}");
    }
    assert!(honours(&acceptor, &ticket).await);
}

#[tokio::test(start_paused = true)]
async fn zero_tickets_neither_issues_nor_honours_any() {
    let ca = Ca::new();
    let server = |count| ours::server(&ca).ticket_keys(ticket_keys(&[1])).tickets(count).build();
    assert_eq!(tickets_of(&server(0).unwrap()).await, []);
    let ticket = ticket_from(&server(1).unwrap()).await;
    assert!(honours(&server(1).unwrap(), &ticket).await);
    assert!(!honours(&server(0).unwrap(), &ticket).await);
}

#[tokio::test(start_paused = true)]
async fn held_tickets_go_out_with_the_first_write() {
    let acceptor = ours::server(&Ca::new()).build().unwrap();
    let (mut peer, mut server) = from_scripted(&acceptor, |_| {}).await;
    catch_up(&mut server, &mut peer).await;
    server.flush().await.unwrap();
    assert!(tokio::time::timeout(SECOND, peer.recv_record()).await.is_err());
    server.write_all(b"!").await.unwrap();
    peer.recv_data(1).await.unwrap();
    assert_eq!(peer.received.iter().filter(|m| m.is(kind::NEW_SESSION_TICKET)).count(), 2);
    assert!(honours(&acceptor, &peer.recv_ticket().await).await);
}

#[tokio::test(start_paused = true)]
async fn both_ends_report_the_same_certificates_after_resuming_twice() {
    let ca = Ca::new();
    let alice = ca.intermediate().client("alice");
    let connector = ours::client(&ca).identity(identity(&alice)).build().unwrap();
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    let full = visit(&connector, &acceptor).await;
    assert_eq!(full[1].peer_certificates().unwrap().chain().len(), 2);
    for _ in 0..2 {
        for (resumed, full) in visit(&connector, &acceptor).await.iter().zip(&full) {
            assert!(resumed.resumed() && resumed.peer_certificates().is_some());
            assert_eq!(resumed.peer_certificates(), full.peer_certificates());
            assert_eq!(
                resumed.peer_signature_scheme(),
                Some(SignatureScheme::EcdsaSecp256r1Sha256)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_chain_too_large_for_a_ticket_gets_none() {
    let ca = Ca::new();
    let bulk = rcgen::CustomExtension::from_oid_content(&[1, 2, 3], vec![0; 33_000]);
    let alice = ca.issue(Spec::client("alice").edit(|params| params.custom_extensions.push(bulk)));
    let connector = ours::client(&ca).identity(identity(&alice)).build().unwrap();
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    visit(&connector, &acceptor).await;
    assert!(connector.session_cache().unwrap().is_empty());
}
