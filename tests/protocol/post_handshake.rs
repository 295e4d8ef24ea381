//! KeyUpdate and post-handshake authentication (sections 4.6.2 and 4.6.3).

use tls13_testkit::pki::Ca;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::{ClientAuth, Error, KeyUpdate, UsageError};

use crate::prelude::*;
use crate::signatures::{BAD_FINISHED, BAD_SIGNATURE};

fn key_updates<IO>(peer: &Peer<IO>) -> Vec<u8> {
    peer.received
        .iter()
        .filter_map(|m| if let Message::KeyUpdate(request) = m { Some(*request) } else { None })
        .collect()
}

/// Our server has asked for the client's certificate, and waits.
async fn asked() -> Trial {
    let mut trial = server(PostHandshakeAuth).open();
    trial.peer.handshake().await;
    while !trial.peer.recv_message().await.unwrap().is(kind::CERTIFICATE_REQUEST) {}
    trial
}

async fn answer_is_refused(Spot(kind, _): Spot, edit: impl FnOnce(&mut Message), refusal: Refusal) {
    let (mut trial, mut edit) = (asked().await, Some(edit));
    trial.peer.queue_flight(|m| {
        if m.is(kind) {
            edit.take().unwrap()(m)
        }
    });
    let application = trial.delivered.clone();
    trial.expect_refusal(refusal).await;
    assert!(!application.lock().unwrap().late_certificate);
}

#[tokio::test(start_paused = true)]
async fn a_key_update_is_answered_before_data_and_only_on_request() {
    for scene in both(Full) {
        let mut trial = scene.connected().await;
        for (request, replies) in [(0, &[][..]), (1, &[0]), (0, &[0]), (1, &[0, 0])] {
            trial.peer.queue(Message::KeyUpdate(request));
            trial.ping().await;
            assert_eq!(key_updates(&trial.peer), replies);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_fragmented_key_update_is_accepted() {
    for scene in both(Full) {
        let mut trial = scene.peer(|s| s.fragment = 1).connected().await;
        trial.peer.queue(Message::KeyUpdate(1));
        trial.ping().await;
        assert_eq!(key_updates(&trial.peer), [0]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_invalid_key_update_is_refused() {
    for scene in both(Full) {
        scene.refuses_afterwards(Message::KeyUpdate(2), illegal("request_update")).await;
        for body in [vec![], vec![0, 0]] {
            scene.refuses_afterwards(Message::Other(kind::KEY_UPDATE, body), MALFORMED).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn keys_change_exactly_at_a_key_update() {
    for scene in both(Full) {
        // Announced, but not carried out.
        let announcement = Message::Record(content::HANDSHAKE, Message::KeyUpdate(0).encode());
        scene
            .refuses_afterwards(Message::Many(vec![announcement, Message::data("old")]), BAD_MAC)
            .await;

        let mut trial = scene.connected().await;
        trial.peer.seal(Message::KeyUpdate(0));
        trial.peer.queue(Message::data("new"));
        trial.expect_refusal(BAD_MAC).await;
    }
}

#[tokio::test(start_paused = true)]
async fn only_one_request_for_an_update_is_outstanding() {
    for scene in both(Full) {
        let (mut peer, mut tls) = scene.stream().await;
        for round in 1..=2 {
            for _ in 0..3 {
                tls.control().request_key_update(KeyUpdate::Both);
                tls.write_u8(1).await.unwrap();
                tls.flush().await.unwrap();
                peer.recv_data(1).await.unwrap();
            }
            assert_eq!(
                key_updates(&peer).into_iter().filter(|&request| request == 1).count(),
                round
            );
            peer.send(Message::Many(vec![Message::KeyUpdate(0), Message::data([1])])).await;
            tls.read_u8().await.unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn server_takes_data_and_key_updates_while_it_waits_for_a_certificate() {
    let mut trial = asked().await;
    trial.peer.queue(Message::Many(vec![Message::data("before"), Message::KeyUpdate(1)]));
    trial.peer.queue_flight(|_| {});
    assert_eq!(trial.peer.recv_data(6).await.unwrap(), b"before");
    assert!(trial.delivered.lock().unwrap().late_certificate);
}

#[tokio::test(start_paused = true)]
async fn server_checks_a_late_signature_finished_chain_and_context() {
    answer_is_refused(SIGNATURE, flip_last_bit, BAD_SIGNATURE).await;
    answer_is_refused(FINISHED, flip_last_bit, BAD_FINISHED).await;
    answer_is_refused(CERTIFICATE, certificate(|c| c.context.clear()), illegal("context")).await;
    answer_is_refused(CERTIFICATE, certificate(|c| c.context[0] ^= 1), illegal("context")).await;

    let mut stranger = asked().await;
    stranger.peer.settings.identity = Some(Ca::new().client("mallory"));
    stranger.peer.queue_flight(|_| {});
    stranger.expect_refusal(Refusal(alert::UNKNOWN_CA, "unknown issuer")).await;

    let mut declining = asked().await;
    declining.peer.settings.identity = None;
    declining.peer.queue_flight(|m| {
        if m.is(kind::FINISHED) {
            flip_last_bit(m)
        }
    });
    declining.expect_refusal(BAD_FINISHED).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_an_answer_that_is_incomplete_or_interrupted() {
    for spot in [CERTIFICATE, SIGNATURE] {
        answer_is_refused(spot, |m| drop(m.omit()), OUT_OF_ORDER).await;
        answer_is_refused(spot, Message::repeat, OUT_OF_ORDER).await;
        answer_is_refused(spot, |m| m.follow_with(Message::KeyUpdate(0)), OUT_OF_ORDER).await;
        answer_is_refused(spot, |m| m.follow_with(Message::data("x")), unexpected("inside")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_certificate_that_it_did_not_ask_for() {
    let scene =
        server_from(Mutual, asking(ClientAuth::OnRequest)).peer(|s| s.post_handshake_auth = true);
    let mut trial = scene.connected().await;
    trial.peer.queue(trial.peer.make_certificate());
    trial.expect_refusal(OUT_OF_ORDER).await;
}

#[tokio::test(start_paused = true)]
async fn server_asks_only_a_client_that_offered() {
    let (mut peer, mut tls) = server_from(Mutual, asking(ClientAuth::OnRequest)).stream().await;
    let error = tls13_testkit::ours::error_of(tls.request_client_certificate().await);
    assert!(matches!(error, Error::Usage(UsageError::ClientAuthNotOffered)), "{error}");
    let _ = tokio::join!(tls.shutdown(), peer.recv_to_end());
    assert!(!peer.received.iter().any(|m| m.is(kind::CERTIFICATE_REQUEST)));
}

#[tokio::test(start_paused = true)]
async fn client_answers_or_declines_each_request_with_its_context() {
    let declining = client_with(Full, |b| b.post_handshake_auth(true));
    for (scene, chain_len) in [(client(PostHandshakeAuth), 1), (declining, 0)] {
        let mut peer = scene.connected().await.peer;
        for _ in 0..2 {
            let Message::CertificateRequest(request) = peer.make_certificate_request() else {
                unreachable!()
            };
            peer.queue(Message::CertificateRequest(request.clone()));
            assert_eq!(peer.recv_flight().await.unwrap().len(), 2 + chain_len);
            let answer = peer.their_certificate().unwrap();
            assert_eq!((&answer.context, answer.entries.len()), (&request.context, chain_len));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_request_that_it_did_not_offer_or_under_http2() {
    let http2 = client_with(PostHandshakeAuth, |b| b.alpn(["h2"])).peer(|s| s.alpn = vec!["h2"]);
    for scene in [client(Full), http2] {
        let mut trial = scene.connected().await;
        trial.peer.queue(trial.peer.make_certificate_request());
        trial.expect_refusal(OUT_OF_ORDER).await;
    }
}

#[tokio::test(start_paused = true)]
async fn server_on_an_external_key_asks_for_no_certificate() {
    let (ours, theirs) = external_key("device");
    let scene = server_from(Mutual, asking(ClientAuth::OnRequest).psk(ours));
    let (mut peer, mut tls) =
        scene.peer(|s| (s.psks, s.post_handshake_auth) = (vec![theirs], true)).stream().await;
    let error = tls13_testkit::ours::error_of(tls.request_client_certificate().await);
    assert!(matches!(error, Error::Usage(_)), "{error}");
    let _ = tokio::join!(tls.shutdown(), peer.recv_to_end());
    assert!(peer.selected_psk().is_some());
    assert!(!peer.received.iter().any(|m| m.is(kind::CERTIFICATE_REQUEST)));
}

#[tokio::test(start_paused = true)]
async fn client_on_an_external_key_refuses_a_request() {
    let (ours, theirs) = external_key("device");
    let mut trial = client_with(PostHandshakeAuth, |b| b.psk(ours))
        .peer(|s| s.psks = vec![theirs])
        .connected()
        .await;
    trial.peer.queue(trial.peer.make_certificate_request());
    trial.expect_refusal(OUT_OF_ORDER).await;
}
