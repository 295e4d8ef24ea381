//! A client's cache of tickets.

use std::collections::HashSet;
use std::time::Duration;

use tls13_testkit::ours::{self, identity, roots};
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::rustls_peer::Options;
use tls13_testkit::scripted::{Message, NewSessionTicket, ext};
use tokio_tls13::{
    ConnectorBuilder, LoadErrorKind, Roots, SessionCache, SignatureScheme, TlsAcceptor,
    TlsConnector,
};

use crate::support::*;

/// Gives the client a ticket for each lifetime.
async fn earn(connector: &TlsConnector, ca: &Ca, lifetimes: &[u32]) -> Vec<NewSessionTicket> {
    let (mut client, mut peer) = to_scripted(connector, &ca.server(), |_| {}).await;
    let ticket = |&lifetime| NewSessionTicket { lifetime, ..peer.make_ticket() };
    let tickets: Vec<_> = lifetimes.iter().map(ticket).collect();
    tickets.iter().for_each(|ticket| peer.queue(Message::NewSessionTicket(ticket.clone())));
    catch_up(&mut client, &mut peer).await;
    tickets
}

/// The ticket in the client's next hello, and its obfuscated age.
async fn next_offer(connector: &TlsConnector, ca: &Ca) -> Option<(Vec<u8>, u32)> {
    let (_, peer) = to_scripted(connector, &ca.server(), |_| {}).await;
    let [offer] = peer.client_hello().extensions.offered_psks()?.identities.try_into().unwrap();
    Some(offer)
}

#[tokio::test(start_paused = true)]
async fn the_newest_eight_tickets_of_a_server_are_each_offered_once() {
    let ca = Ca::new();
    let connector = ours::client(&ca).build().unwrap();
    let tickets = earn(&connector, &ca, &[3600; 20]).await;
    for ticket in tickets.iter().rev().take(8) {
        assert_eq!(next_offer(&connector.clone(), &ca).await.unwrap().0, ticket.ticket);
    }
    assert_eq!(next_offer(&connector, &ca).await, None);
}

#[tokio::test(start_paused = true)]
async fn the_age_is_sent_in_milliseconds_under_its_mask() {
    let (ca, clock) = (Ca::new(), Clock::new());
    let connector = ours::client(&ca).dangerous_clock(clock.reader()).build().unwrap();
    let tickets = earn(&connector, &ca, &[3600]).await;
    clock.advance(90 * SECOND);
    let (_, age) = next_offer(&connector, &ca).await.unwrap();
    assert_eq!(age.wrapping_sub(tickets[0].age_add), 90_000);
}

/// GnuTLS rejects the early data of a client that claims more than it has measured itself.
#[tokio::test(start_paused = true)]
async fn rounding_never_overstates_the_age() {
    for (arrival_micros, age_micros, stated) in [(900, 4200, 4), (900, 200, 0), (100, 200, 0)] {
        let (ca, clock) = (Ca::new(), Clock::new());
        let connector = ours::client(&ca).dangerous_clock(clock.reader()).build().unwrap();
        clock.advance(Duration::from_micros(arrival_micros));
        let tickets = earn(&connector, &ca, &[3600]).await;
        clock.advance(Duration::from_micros(age_micros));
        let (_, age) = next_offer(&connector, &ca).await.unwrap();
        assert_eq!(age.wrapping_sub(tickets[0].age_add), stated);
    }
}

#[tokio::test(start_paused = true)]
async fn a_ticket_is_offered_within_its_lifetime_and_never_after_seven_days() {
    let ca = Ca::new();
    for (lifetime, wait, offered) in [
        (0, Duration::ZERO, false),
        (60, 59 * SECOND, true),
        (60, 60 * SECOND, false),
        (u32::MAX, 7 * DAY - SECOND, true),
        (u32::MAX, 7 * DAY, false),
    ] {
        let clock = Clock::new();
        let connector = ours::client(&ca).dangerous_clock(clock.reader()).build().unwrap();
        earn(&connector, &ca, &[lifetime]).await;
        clock.advance(wait);
        assert_eq!(next_offer(&connector, &ca).await.is_some(), offered, "{lifetime} {wait:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_cache_drops_its_oldest_ticket() {
    let ca = Ca::new();
    let wildcard = identity(&ca.issue(Spec::server(&["*.example.test"])));
    let acceptor = TlsAcceptor::builder().identity(wildcard).tickets(1).build().unwrap();
    let cache = SessionCache::new(2);
    let connector = ours::client(&ca).session_cache(cache.clone()).build().unwrap();
    for (host, resumed) in
        [("a", false), ("b", false), ("c", false), ("B", true), ("c", true), ("a", false)]
    {
        let [info, _] = visit_as(&format!("{host}.example.test"), &connector, &acceptor).await;
        assert_eq!(info.resumed(), resumed, "{host}");
    }
    assert_eq!(cache.len(), 2);

    let forgetful = ours::client(&ca).session_cache(SessionCache::new(0)).build().unwrap();
    earn(&forgetful, &ca, &[3600]).await;
    assert_eq!(next_offer(&forgetful, &ca).await, None);
}

#[tokio::test(start_paused = true)]
async fn without_resumption_tickets_are_not_kept() {
    let ca = Ca::new();
    let connector = ours::client(&ca).resumption(false).build().unwrap();
    assert!(connector.session_cache().is_none());
    earn(&connector, &ca, &[3600]).await;
    let (_, peer) = to_scripted(&connector, &ca.server(), |_| {}).await;
    let offer = &peer.client_hello().extensions;
    assert!(!offer.has(ext::PRE_SHARED_KEY) && offer.has(ext::PSK_KEY_EXCHANGE_MODES));
}

#[tokio::test(start_paused = true)]
async fn a_shared_cache_keeps_trust_settings_and_identities_apart() {
    let (ca, other) = (Ca::new(), Ca::new());
    let (alice, bob) = (identity(&ca.client("alice")), identity(&ca.client("bob")));
    let cache = SessionCache::default();
    let clients = || {
        let both = Roots::from_der([ca.cert_der(), other.cert_der()]).unwrap();
        [
            ours::client(&ca),
            ours::client(&ca).roots(both),
            ours::client(&ca).identity(alice.clone()),
            ours::client(&ca).identity(bob.clone()),
            ours::client(&ca).verifier(Lenient(Some("one"))),
            ours::client(&ca).verifier(Lenient(Some("two"))),
            ours::client(&ca).signature_schemes([SignatureScheme::EcdsaSecp256r1Sha256]),
            TlsConnector::builder().dangerous_verifier_only(Lenient(Some("one"))),
        ]
        .map(|builder: ConnectorBuilder| builder.session_cache(cache.clone()).build().unwrap())
    };
    let mut earned = Vec::new();
    for connector in clients() {
        assert_eq!(next_offer(&connector, &ca).await, None);
        earned.push(earn(&connector, &ca, &[3600]).await.remove(0).ticket);
    }
    for (connector, ticket) in clients().iter().zip(earned) {
        assert_eq!(next_offer(connector, &ca).await.unwrap().0, ticket);
    }
}

#[tokio::test(start_paused = true)]
async fn saved_sessions_resume_with_rustls_in_a_new_connector() {
    let ca = Ca::new();
    let theirs = Options::new().acceptor(&ca.server());
    let (old, new) = (ours::client(&ca).build().unwrap(), ours::client(&ca).build().unwrap());
    let (first, _) = to_rustls(&old, &theirs).await;
    let saved = old.session_cache().unwrap().save();
    assert!(old.session_cache().unwrap().is_empty(), "or a ticket could be used twice");
    new.session_cache().unwrap().restore(&saved).unwrap();
    let (second, _) = to_rustls(&new, &theirs).await;
    assert!(second.info().resumed());
    assert_eq!(second.info().peer_certificates(), first.info().peer_certificates());

    let wary = TlsConnector::builder().roots(roots(&ca)).verifier(Lenient(None)).build().unwrap();
    wary.session_cache().unwrap().restore(&saved).unwrap();
    assert_eq!(next_offer(&wary, &ca).await, None);
}

#[tokio::test(start_paused = true)]
async fn restoring_twice_does_not_offer_a_ticket_twice() {
    let ca = Ca::new();
    let connector = ours::client(&ca).build().unwrap();
    earn(&connector, &ca, &[3600; 3]).await;
    let cache = connector.session_cache().unwrap();
    let saved = cache.save();
    cache.restore(&saved).unwrap();
    cache.restore(&saved).unwrap();
    let mut offered = HashSet::new();
    while let Some((ticket, _)) = next_offer(&connector, &ca).await {
        assert!(offered.insert(ticket));
    }
    assert_eq!(offered.len(), 3);
}

#[tokio::test(start_paused = true)]
async fn damaged_saved_sessions_are_refused_whole() {
    let ca = Ca::new();
    let connector = ours::client(&ca).build().unwrap();
    earn(&connector, &ca, &[3600; 2]).await;
    let saved = connector.session_cache().unwrap().save();
    let cache = SessionCache::default();
    for at in 0..saved.len() {
        let mut flipped = saved.to_vec();
        flipped[at] ^= 2;
        let expected = if at == 7 { LoadErrorKind::Unsupported } else { LoadErrorKind::Malformed };
        assert_eq!(cache.restore(&flipped).unwrap_err().kind(), expected);
        assert_eq!(cache.restore(&saved[..at]).unwrap_err().kind(), LoadErrorKind::Malformed);
    }
    assert!(cache.is_empty());
    cache.restore(&SessionCache::default().save()).unwrap();
    cache.restore(&saved).unwrap();
    assert_eq!(cache.len(), 2);
}
