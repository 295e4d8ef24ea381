//! Every message of every handshake: dropped, repeated, out of order and malformed (section 4).

use crate::prelude::*;

/// Every defined type, TLS 1.2's that are now reserved, and one unassigned.
const KINDS: [u8; 19] = [0, 1, 2, 4, 5, 8, 11, 12, 13, 14, 15, 16, 20, 22, 24, 25, 67, 99, 254];

/// Which check fires depends on the keys that the stray message comes under.
const UNEXPECTED: Refusal = unexpected("");

fn ends_flight(scene: &Scene, spot: Spot) -> bool {
    matches!(spot.0, kind::CLIENT_HELLO | kind::FINISHED) || scene.shape == Retried && spot == RETRY
}

/// Without EndOfEarlyData, the next record is under a key that the server does not yet read.
fn refusal_without(spot: Spot) -> Refusal {
    if spot == END_OF_EARLY_DATA { BAD_MAC } else { UNEXPECTED }
}

#[tokio::test(start_paused = true)]
async fn every_unedited_handshake_completes_in_its_shape() {
    for scene in every_handshake() {
        let peer = scene.connected().await.peer;
        assert_eq!(peer.retry_request().is_some(), scene.shape == Retried);
        assert_eq!(peer.selected_psk().is_some(), matches!(scene.shape, Resumed | Early));
        assert_eq!(peer.early_data_accepted(), scene.shape == Early);
        if !scene.is_server() {
            assert_eq!(peer.their_certificate().is_some(), scene.shape == Mutual);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_dropped_message_is_refused() {
    for scene in every_handshake() {
        // A server is free to leave out its request.
        for spot in scene.spots().await.into_iter().filter(|&spot| spot != REQUEST) {
            let in_its_place = times(ends_flight(&scene, spot).into(), Message::data("next"));
            scene.refuses(spot, |m| *m = in_its_place, refusal_without(spot)).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_repeated_message_is_refused() {
    for scene in every_handshake() {
        for spot in scene.spots().await {
            let stands_as_second_hello = scene.shape == Retried && spot == CLIENT_HELLO;
            let refusal =
                if stands_as_second_hello { illegal("second ClientHello") } else { UNEXPECTED };
            let repeat =
                |m: &mut Message| m.follow_with(Message::Record(content::HANDSHAKE, m.encode()));
            scene.refuses(spot, repeat, refusal).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn swapped_messages_are_refused() {
    for scene in every_handshake() {
        for (index, spot) in scene.spots().await.into_iter().enumerate() {
            if ends_flight(&scene, spot) {
                continue;
            }
            let (mut trial, mut sent, mut held) = (scene.start().await, 0, None);
            let swap = |m: &mut Message| {
                match held.take() {
                    Some(first) => m.follow_with(first),
                    None => held = (sent == index).then(|| m.omit()),
                }
                sent += 1;
            };
            let _ = trial.peer.handshake_with(swap).await;
            trial.expect_refusal(refusal_without(spot)).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_message_of_any_other_type_is_refused_at_every_step() {
    for scene in every_handshake() {
        for spot in scene.spots().await {
            let is_due = |kind| match (scene.is_server(), scene.shape, spot) {
                (false, Mutual, REQUEST) | (false, Full | Retried, CERTIFICATE) => {
                    matches!(kind, kind::CERTIFICATE | kind::CERTIFICATE_REQUEST)
                }
                _ => kind == spot.0,
            };
            for kind in KINDS.into_iter().filter(|&kind| !is_due(kind)) {
                scene.refuses(spot, after(header(kind, 0)), OUT_OF_ORDER).await;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn handshake_messages_are_refused_after_the_handshake() {
    for scene in both(Full) {
        let is_allowed = |kind| {
            kind == kind::KEY_UPDATE || kind == kind::NEW_SESSION_TICKET && !scene.is_server()
        };
        for kind in KINDS.into_iter().filter(|&kind| !is_allowed(kind)) {
            scene.refuses_afterwards(header(kind, 0), OUT_OF_ORDER).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn application_data_is_refused_at_every_step() {
    for scene in every_handshake() {
        for spot in scene.spots().await.into_iter().filter(|&spot| spot != END_OF_EARLY_DATA) {
            scene.refuses(spot, after(Message::data("soon")), unexpected("application data")).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_message_that_spans_a_key_change_is_refused() {
    let spill = |m: &mut Message| m.share_record_with(Message::Raw(vec![kind::KEY_UPDATE]));
    let refusal = unexpected("spans a key change");
    for scene in every_handshake() {
        for spot in scene.spots().await {
            if matches!(
                spot.0,
                kind::CLIENT_HELLO | kind::SERVER_HELLO | kind::END_OF_EARLY_DATA | kind::FINISHED
            ) {
                scene.refuses(spot, spill, refusal).await;
            }
        }
        scene.refuses_afterwards(Message::Together(vec![Message::KeyUpdate(0); 2]), refusal).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_message_of_the_wrong_length_is_refused() {
    let changes: [fn(&mut Vec<u8>); 3] =
        [|body| body.push(0), |body| body.truncate(body.len() - 1), Vec::clear];
    for scene in every_handshake() {
        for spot in scene.spots().await {
            let (changes, refusal) = match spot {
                END_OF_EARLY_DATA => (&changes[..1], MALFORMED),
                FINISHED => (&changes[..], Refusal(alert::DECRYPT_ERROR, "Finished")),
                _ => (&changes[..], MALFORMED),
            };
            for change in changes {
                scene.refuses(spot, |m| m.edit_body(change), refusal).await;
            }
        }
    }
}
