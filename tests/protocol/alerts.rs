//! Alerts and closure (section 6).

use tls13_testkit::ours::error_of;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::Error;

use crate::prelude::*;

/// Our end reports `code`, and sends no alert of its own.
async fn is_reported(mut trial: Trial, code: u8) {
    trial.peer.flush().await;
    let error = trial.error().await;
    assert!(matches!(error, Error::AlertReceived { alert, .. } if alert.code() == code), "{error}");
    assert_eq!(trial.peer.recv_to_end().await, Stop::Closed);
}

#[tokio::test(start_paused = true)]
async fn every_error_alert_is_fatal_at_either_level() {
    for scene in both(Full) {
        // 41 and 100 were warnings in older versions, and 200 is unassigned.
        for code in [
            alert::UNEXPECTED_MESSAGE,
            alert::GENERAL_ERROR,
            alert::UNRECOGNIZED_NAME,
            41,
            100,
            200,
        ] {
            for level in [1, 2] {
                let record = Message::Record(content::ALERT, vec![level, code]);
                let mut trial = scene.open();
                let _ = trial.edit_handshake(FINISHED, after(record.clone())).await;
                is_reported(trial, code).await;

                let mut trial = scene.connected().await;
                trial.peer.queue(Message::Many(vec![record, Message::data("late")]));
                is_reported(trial, code).await;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn server_reads_the_plaintext_alert_of_a_client_that_refuses_its_hello() {
    let mut trial = server(Full).open();
    let refusal = Message::Plaintext(content::ALERT, vec![2, alert::ILLEGAL_PARAMETER]);
    let _ = trial.edit_handshake(FINISHED, |m| *m = refusal).await;
    is_reported(trial, alert::ILLEGAL_PARAMETER).await;
}

#[tokio::test(start_paused = true)]
async fn an_alert_record_must_hold_exactly_one_valid_alert() {
    let not_one = Refusal(alert::DECODE_ERROR, "exactly one alert");
    for (payload, refusal) in
        [(vec![1], not_one), (vec![1, 90, 1, 0], not_one), (vec![3, 0], illegal("unknown level"))]
    {
        let record = Message::Record(content::ALERT, payload);
        for scene in both(Full) {
            scene.refuses(FINISHED, after(record.clone()), refusal).await;
            scene.refuses_afterwards(record.clone(), refusal).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn user_canceled_is_ignored() {
    for scene in both(Full) {
        let mut trial = scene.accepts(FINISHED, after(Message::alert(alert::USER_CANCELED))).await;
        trial.peer.queue(Message::alert(alert::USER_CANCELED));
        trial.ping().await;
        trial.peer.queue(Message::alert(alert::USER_CANCELED));
        trial.peer.send(Message::alert(alert::CLOSE_NOTIFY)).await;
        trial.outcome().await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn close_notify_ends_only_our_reading_and_what_follows_is_ignored() {
    for scene in both(Full) {
        let (mut peer, mut tls) = scene.stream().await;
        peer.queue(Message::data("before"));
        peer.queue(Message::alert(alert::CLOSE_NOTIFY));
        peer.queue(Message::data("after"));
        peer.send(Message::Raw(vec![0xff; 50])).await;
        let mut read = Vec::new();
        tls.read_to_end(&mut read).await.unwrap();
        assert_eq!(read, b"before");
        assert_eq!(tls.read(&mut [0]).await.unwrap(), 0);
        tls.write_all(b"reply").await.unwrap();
        tls.flush().await.unwrap();
        assert_eq!(peer.recv_data(5).await.unwrap(), b"reply");
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_sends_a_warning_close_notify_and_reading_goes_on() {
    for scene in both(Full) {
        let (mut peer, mut tls) = scene.stream().await;
        let closing = async {
            assert_eq!(peer.recv_to_end().await, Stop::Alert(alert::CLOSE_NOTIFY));
            peer.send_data([7]).await;
        };
        tokio::join!(tls.shutdown(), closing).0.unwrap();
        assert_eq!(peer.records.last().unwrap().alert, Some((1, alert::CLOSE_NOTIFY)));
        assert_eq!(tls.read_u8().await.unwrap(), 7);
        assert!(tls.write(b"late").await.is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn an_end_without_close_notify_is_an_error() {
    for scene in both(Full) {
        let mut trial = scene.connected().await;
        trial.peer.io.shutdown().await.unwrap();
        assert!(matches!(trial.error().await, Error::Truncated));
    }
}

#[tokio::test(start_paused = true)]
async fn close_notify_during_the_handshake_is_an_error() {
    for scene in both(Full) {
        let mut trial = scene.open();
        let _ = trial.edit_handshake(FINISHED, after(Message::alert(alert::CLOSE_NOTIFY))).await;
        assert!(matches!(trial.error().await, Error::ClosedDuringHandshake));
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_moves_after_a_fatal_alert_in_either_direction() {
    let cases = [
        (Message::alert(alert::INTERNAL_ERROR), vec![]),
        (Message::KeyUpdate(2), vec![(2, alert::ILLEGAL_PARAMETER)]),
    ];
    for (fatal, our_alerts) in cases {
        for scene in both(Full) {
            let (mut peer, mut tls) = scene.stream().await;
            peer.send(Message::Many(vec![
                Message::data([7]),
                fatal.clone(),
                Message::data("late"),
            ]))
            .await;
            assert_eq!(tls.read_u8().await.unwrap(), 7);
            let first = error_of(tls.read_u8().await).to_string();
            assert_eq!(error_of(tls.read_u8().await).to_string(), first);
            assert_eq!(error_of(tls.write(b"late").await).to_string(), first);
            let _ = tls.shutdown().await;
            drop(tls);
            while peer.recv_to_end().await != Stop::Closed {}
            assert!(peer.data.is_empty());
            assert_eq!(Vec::from_iter(peer.records.iter().filter_map(|r| r.alert)), our_alerts);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_connection_exports_nothing() {
    for scene in both(Full) {
        let (mut peer, mut tls) = scene.stream().await;
        let mut output = [0; 32];
        tls.export_keying_material(b"label", b"", &mut output).unwrap();
        assert_eq!(output[..], peer.export("label", b"", 32));
        peer.send(Message::alert(alert::INTERNAL_ERROR)).await;
        tls.read_u8().await.unwrap_err();
        assert!(tls.export_keying_material(b"label", b"", &mut output).is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn our_alerts_go_under_the_keys_that_the_peer_reads() {
    for (scene, spot, keys) in [
        (server(Full), CLIENT_HELLO, Keys::Plain),
        (server(Mutual), CERTIFICATE, Keys::Application),
        (server(Full), FINISHED, Keys::Application),
        (client(Full), SERVER_HELLO, Keys::Plain),
        (client(Full), CERTIFICATE, Keys::Handshake),
        (client(Early), FINISHED, Keys::Early),
    ] {
        let mut peer = scene.start().await.peer;
        peer.alert_for(|m| {
            if m.is(spot.0) {
                m.edit_body(Vec::clear)
            }
        })
        .await;
        assert_eq!(peer.records.last().unwrap().keys, keys, "{spot:?}");
    }
}
