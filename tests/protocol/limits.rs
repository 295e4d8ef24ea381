//! Each limit of docs/reference/limits.md: reaching it passes, and one more is refused.

use tls13_testkit::ours;
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::transport::pipe;
use tokio_tls13::RetryCookie;

use crate::prelude::*;
use crate::psk::client_offers;

pub const HANDSHAKE_MESSAGE: usize = 66 * 1024;
pub const CERTIFICATE_MESSAGE: usize = 128 * 1024;
const TOO_LARGE: Refusal = illegal("over the size limit");

/// `limit` of `message` pass once data has moved, and again once a second has gone by. One more
/// is refused.
async fn burst_is_limited(scene: Scene, message: Message, limit: usize, words: &'static str) {
    let mut trial = scene.connected().await;
    trial.peer.queue(times(limit, message.clone()));
    trial.ping().await;
    trial.peer.send(times(limit, message.clone())).await;
    // Tokio's paused clock moves only once our end has nothing left to do.
    tokio::time::sleep(Duration::from_millis(1)).await;
    scene.clock.advance(Duration::from_secs(1));
    trial.peer.queue(times(limit, message.clone()));
    trial.ping().await;
    trial.peer.queue(times(limit + 1, message));
    trial.expect_refusal(unexpected(words)).await;
}

async fn handshake_is_limited(
    scene: Scene,
    spot: Spot,
    record: Message,
    limit: usize,
    words: &'static str,
) {
    let scene = scene.peer(|s| s.compatibility = false);
    scene.accepts(spot, after(times(limit, record.clone()))).await;
    scene.refuses(spot, after(times(limit + 1, record)), unexpected(words)).await;
}

fn body_len(message: &Message) -> usize {
    message.encode().len() - 4
}

fn fill_hello(m: &mut Message) {
    client_hello(|hello| hello.suites.extend([ext::GREASE; 5000]))(m);
    let room = HANDSHAKE_MESSAGE - body_len(m) - 4;
    m.extensions().push(ext::PADDING, vec![0; room]);
    assert_eq!(body_len(m), HANDSHAKE_MESSAGE);
}

#[tokio::test(start_paused = true)]
async fn a_handshake_message_may_take_66_kib() {
    server(Full).accepts(CLIENT_HELLO, fill_hello).await;
    for scene in both(Mutual) {
        for spot in scene.spots().await.into_iter().filter(|&spot| spot != CERTIFICATE) {
            scene.refuses(spot, |m| *m = header(spot.0, HANDSHAKE_MESSAGE + 1), TOO_LARGE).await;
        }
        scene
            .refuses_afterwards(header(kind::NEW_SESSION_TICKET, HANDSHAKE_MESSAGE + 1), TOO_LARGE)
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_certificate_message_may_take_128_kib() {
    let fill = |m: &mut Message| {
        let staple =
            |len| Extensions(vec![(ext::STATUS_REQUEST, body::ocsp_response(&vec![1; len]))]);
        certificate(|c| c.entries.extend(vec![(CA.cert_der().to_vec(), staple(50_000)); 2]))(m);
        *m.extensions() = staple(0);
        *m.extensions() = staple(CERTIFICATE_MESSAGE - body_len(m));
        assert_eq!(body_len(m), CERTIFICATE_MESSAGE);
    };
    for scene in
        [server_with(Mutual, |b| b.request_ocsp(true)), client_with(Full, |b| b.request_ocsp(true))]
    {
        scene.accepts(CERTIFICATE, fill).await;
        scene
            .refuses(
                CERTIFICATE,
                |m| *m = header(kind::CERTIFICATE, CERTIFICATE_MESSAGE + 1),
                TOO_LARGE,
            )
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_chain_may_have_64_certificates() {
    let filler = (Ca::new().cert_der().to_vec(), Extensions::default());
    for scene in both(Mutual) {
        scene.accepts(CERTIFICATE, certificate(|c| c.entries.resize(64, filler.clone()))).await;
        let refusal = Refusal(alert::BAD_CERTIFICATE, "too many certificates");
        scene
            .refuses(CERTIFICATE, certificate(|c| c.entries.resize(65, filler.clone())), refusal)
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_chain_may_have_128_partial_paths() {
    // Each of `lower` leads on to each of `upper`, by name: lower * (1 + upper) partial paths.
    let upper = CA.issue_ca(Spec::ca("Upper"));
    let identity = upper.issue_ca(Spec::ca("Lower")).server();
    let scene = client(Full).peer(|s| s.identity = Some(identity));
    let crowd = |lowers: usize, uppers: usize| {
        let lowers = (1..lowers).map(|_| upper.issue_ca(Spec::ca("Lower")));
        let others =
            Vec::from_iter(lowers.chain((1..uppers).map(|_| CA.issue_ca(Spec::ca("Upper")))));
        certificate(move |c| {
            c.entries
                .extend(others.iter().map(|ca| (ca.cert_der().to_vec(), Extensions::default())))
        })
    };
    scene.accepts(CERTIFICATE, crowd(8, 15)).await;
    scene
        .refuses(CERTIFICATE, crowd(3, 42), Refusal(alert::BAD_CERTIFICATE, "chain is invalid"))
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_hello_may_offer_32_keys() {
    let offering = |count: usize| {
        let keys = (1..=count).map(|number| external_key(&number.to_string()).1).collect();
        server_with(Full, |b| b.psk(external_key("32").0)).peer(|s| s.psks = keys)
    };
    assert_eq!(offering(32).connected().await.peer.selected_psk().unwrap().identity, b"32");
    offering(33).fails(illegal("too many pre-shared")).await;
}

#[tokio::test(start_paused = true)]
async fn a_handshake_may_have_32_change_cipher_specs() {
    for scene in both(Full) {
        handshake_is_limited(
            scene,
            FINISHED,
            Message::change_cipher_spec(),
            32,
            "too many ChangeCipherSpec",
        )
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_handshake_or_a_burst_may_have_4_warnings() {
    let warning = Message::alert(alert::USER_CANCELED);
    for scene in both(Full) {
        handshake_is_limited(scene, FINISHED, warning.clone(), 4, "too many warning").await;
    }
    for scene in both(Full) {
        burst_is_limited(scene, warning.clone(), 4, "too many warning").await;
    }
}

#[tokio::test(start_paused = true)]
async fn early_data_or_a_burst_may_have_32_empty_records() {
    handshake_is_limited(server(Early), END_OF_EARLY_DATA, Message::data(""), 32, "too many empty")
        .await;
    for scene in both(Full) {
        burst_is_limited(scene, Message::data(""), 32, "too many empty").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_burst_may_have_32_key_updates() {
    for request in [0, 1] {
        for scene in both(Full) {
            burst_is_limited(scene, Message::KeyUpdate(request), 32, "too many KeyUpdates").await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_burst_may_have_128_tickets() {
    let ticket = NewSessionTicket { lifetime: 60, ticket: vec![1], ..Default::default() };
    burst_is_limited(
        client(Full),
        Message::NewSessionTicket(ticket),
        128,
        "too many session tickets",
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn eight_certificate_requests_may_wait_for_their_answers() {
    let mut trial = client(PostHandshakeAuth).connected().await;
    let requests = |peer: &Peer<_>, count| {
        Message::Together((0..count).map(|_| peer.make_certificate_request()).collect())
    };
    trial.peer.queue(requests(&trial.peer, 8));
    for _ in 0..8 {
        assert_eq!(trial.peer.recv_flight().await.unwrap().len(), 3);
    }
    trial.peer.queue(requests(&trial.peer, 9));
    trial.expect_refusal(unexpected("too many certificate requests")).await;
}

#[tokio::test(start_paused = true)]
async fn rejected_early_data_is_skipped_up_to_16_kib_or_our_own_limit() {
    for shape in [Full, Retried] {
        for (configured, skipped) in [(0, 16 * 1024), (40_000, 40_000)] {
            let sending = |len| {
                let scene = server_with(shape, |b| b.early_data(configured));
                scene.peer(|s| {
                    (s.psks, s.early_data) = (vec![external_key("unknown").1], Some(vec![1; len]))
                })
            };
            sending(skipped).connected().await;
            sending(skipped + 1).fails(unexpected("rejected early data")).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn client_keeps_a_ticket_of_up_to_32_kib() {
    for (len, kept) in [(32 * 1024, true), (32 * 1024 + 1, false)] {
        assert_eq!(client_offers(|t| t.ticket = vec![1; len], Duration::ZERO).await, kept);
    }
}

#[tokio::test(start_paused = true)]
async fn client_keeps_a_ticket_for_up_to_7_days() {
    for (seconds, kept) in [(604_799, true), (604_801, false)] {
        assert_eq!(
            client_offers(|t| t.lifetime = u32::MAX, Duration::from_secs(seconds)).await,
            kept
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_of_authorities_is_sent_up_to_16_kib() {
    let named = |len| Ca::root(Spec::ca(&"a".repeat(len)));
    let overhead = 2 + named(1000).subject_der().len() - 1000;
    for (len, sent) in [(16 * 1024, true), (16 * 1024 + 1, false)] {
        let server = presenting().client_auth(tokio_tls13::ClientAuth::Required);
        let mut peer =
            server_from(Mutual, server.roots(ours::roots(&named(len - overhead)))).open().peer;
        peer.queue_flight(|_| {});
        peer.recv_flight().await.unwrap();
        assert_eq!(
            peer.their_extensions(kind::CERTIFICATE_REQUEST).has(ext::CERTIFICATE_AUTHORITIES),
            sent
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_cookie_is_good_for_60_seconds() {
    let scene = server_with(Retried, |b| b.retry_cookie(RetryCookie::Always));
    scene.accepts(SECOND_HELLO, |_| scene.clock.advance(Duration::from_secs(60))).await;
    scene
        .refuses(
            SECOND_HELLO,
            |_| scene.clock.advance(Duration::from_millis(60_001)),
            illegal("expired"),
        )
        .await;
}

#[tokio::test(start_paused = true)]
async fn the_largest_hello_can_be_inspected_in_one_byte_records() {
    let (near, far) = pipe();
    let mut peer = Peer::client(near).with(|s| s.fragment = 1);
    peer.send_flight(fill_hello).await;
    let incoming = tls13_testkit::ours::defaults().1.read_hello(far).await.unwrap();
    assert_eq!(incoming.client_hello().server_name(), Some("localhost"));
}

#[tokio::test(start_paused = true)]
async fn server_issues_no_ticket_over_32_kib() {
    // A ticket holds the client's certificate.
    for (name_len, tickets) in [(15_000, 2), (33_000, 0)] {
        let scene = server(Mutual).peer(|s| s.identity = Some(CA.client(&"a".repeat(name_len))));
        let received = scene.connected().await.peer.received;
        assert_eq!(received.iter().filter(|m| m.is(kind::NEW_SESSION_TICKET)).count(), tickets);
    }
}
