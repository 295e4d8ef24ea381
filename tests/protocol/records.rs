//! The record layer (section 5) and middlebox compatibility (appendix D.4).

use tls13_testkit::pattern;
use tokio_tls13::RecordPadding;

use crate::prelude::*;

const OVERFLOW: Refusal = Refusal(alert::RECORD_OVERFLOW, "over the size limit");
const STRAY_CCS: Refusal = unexpected("ChangeCipherSpec");
const FULL_RECORD: usize = 1 << 14;

/// Both ends refuse `record`, among the handshake's encrypted records and after them.
async fn refused_under_encryption(record: Message, refusal: Refusal) {
    for scene in both(Mutual) {
        scene.refuses(FINISHED, after(record.clone()), refusal).await;
        scene.refuses_afterwards(record.clone(), refusal).await;
    }
}

fn first_hello(scene: &Scene) -> Spot {
    if scene.is_server() { CLIENT_HELLO } else { SERVER_HELLO }
}

fn largest_encrypted(records: &[Record]) -> usize {
    records.iter().filter(|r| r.keys != Keys::Plain).map(|r| r.len + r.padding).max().unwrap()
}

#[tokio::test(start_paused = true)]
async fn fragmented_and_coalesced_messages_are_accepted() {
    for (fragment, coalesce) in [(1, false), (3, true), (100, true), (FULL_RECORD, true)] {
        for scene in every_handshake() {
            scene.peer(|s| (s.fragment, s.coalesce) = (fragment, coalesce)).connected().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn padding_is_removed() {
    for scene in every_handshake() {
        let mut trial = scene.peer(|s| s.padding = 1000).connected().await;
        trial.peer.queue(Message::Padded(content::APPLICATION_DATA, vec![0; 3], FULL_RECORD - 3));
        assert_eq!(trial.peer.recv_data(3).await.unwrap(), [0; 3]);
    }
}

#[tokio::test(start_paused = true)]
async fn our_padding_is_zeros_within_the_record_limit() {
    let padding = RecordPadding::Full;
    for scene in [
        server_with(Full, |b| b.record_padding(padding)),
        client_with(Full, |b| b.record_padding(padding)),
    ] {
        let records = scene.connected().await.peer.records;
        assert!(records.iter().all(|r| r.keys == Keys::Plain || r.len + r.padding == FULL_RECORD));
        assert_eq!(records.last().unwrap().padding, FULL_RECORD - 4);
    }
}

#[tokio::test(start_paused = true)]
async fn a_record_of_only_zeros_is_refused() {
    for zeros in [0, 100] {
        refused_under_encryption(Message::Padded(0, vec![], zeros), unexpected("no content type"))
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_unknown_record_type_is_refused() {
    // 24 is heartbeat, which is never negotiated.
    for kind in [19, 24, 255] {
        refused_under_encryption(Message::Record(kind, vec![1]), unexpected("unknown type")).await;
        refused_under_encryption(Message::Plaintext(kind, vec![1]), unexpected("unknown type"))
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn other_protocols_are_named_and_refused() {
    let ssl2_hello = b"\x80\x2e\x01\x03\x03\x00\x15\x00\x00\x00\x10";
    for scene in both(Full) {
        for (bytes, words) in [(&b"GET / HTTP/1.1\r\n"[..], "plain HTTP"), (ssl2_hello, "not TLS")]
        {
            scene
                .refuses(first_hello(&scene), after(Message::Raw(bytes.into())), unexpected(words))
                .await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn plaintext_is_refused_once_the_peer_encrypts() {
    for record in [
        Message::Plaintext(content::HANDSHAKE, Message::KeyUpdate(0).encode()),
        Message::Plaintext(content::ALERT, vec![1, alert::CLOSE_NOTIFY]),
        Message::Plaintext(content::ALERT, vec![2, alert::INTERNAL_ERROR]),
    ] {
        refused_under_encryption(record, unexpected("unencrypted")).await;
    }
    let in_the_clear = |m: &mut Message| *m = Message::Plaintext(content::HANDSHAKE, m.encode());
    client(Full).refuses(EXTENSIONS, in_the_clear, unexpected("unencrypted")).await;
    server(Full).refuses(FINISHED, in_the_clear, unexpected("unencrypted")).await;
}

#[tokio::test(start_paused = true)]
async fn empty_handshake_and_alert_records_are_refused() {
    for kind in [content::HANDSHAKE, content::ALERT] {
        refused_under_encryption(Message::Padded(kind, vec![], 5), unexpected("empty")).await;
        for scene in both(Full) {
            scene
                .refuses(
                    first_hello(&scene),
                    after(Message::Record(kind, vec![])),
                    unexpected("empty"),
                )
                .await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_record_inside_a_fragmented_message_is_refused() {
    let inside = |record| {
        Message::Many(vec![Message::Record(content::HANDSHAKE, vec![kind::KEY_UPDATE]), record])
    };
    let refusal = unexpected("inside a fragmented");
    refused_under_encryption(inside(Message::alert(alert::USER_CANCELED)), refusal).await;
    refused_under_encryption(inside(Message::alert(alert::CLOSE_NOTIFY)), refusal).await;
    refused_under_encryption(inside(Message::change_cipher_spec()), STRAY_CCS).await;
    server(Early).refuses(END_OF_EARLY_DATA, after(inside(Message::data("x"))), refusal).await;
    for scene in both(Full) {
        scene.refuses_afterwards(inside(Message::data("x")), refusal).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_oversized_record_is_refused() {
    // The header is enough.
    let header =
        |kind, len: usize| Message::Raw([vec![kind, 3, 3], body::number(len as u16)].concat());
    for scene in both(Full) {
        let oversized = header(content::HANDSHAKE, FULL_RECORD + 1);
        scene.refuses(first_hello(&scene), |m| *m = oversized, OVERFLOW).await;
    }
    for record in [
        header(content::APPLICATION_DATA, FULL_RECORD + 257),
        Message::Record(content::APPLICATION_DATA, vec![1; FULL_RECORD + 1]),
        Message::Padded(content::APPLICATION_DATA, vec![1], FULL_RECORD),
    ] {
        refused_under_encryption(record, OVERFLOW).await;
    }
}

#[tokio::test(start_paused = true)]
async fn full_records_move_both_ways_under_every_suite() {
    for suite in [suite::AES_128_GCM, suite::AES_256_GCM, suite::CHACHA20_POLY1305] {
        for scene in both(Full) {
            let mut peer = scene.peer(|s| s.suites = vec![suite]).connected().await.peer;
            peer.queue(Message::data(pattern(3 * FULL_RECORD)));
            assert!(peer.recv_data(3 * FULL_RECORD).await == Ok(pattern(3 * FULL_RECORD)));
            assert_eq!(largest_encrypted(&peer.records), FULL_RECORD);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_forged_record_is_refused() {
    for len in [0, 15, 16, 17, FULL_RECORD + 256] {
        refused_under_encryption(
            Message::Plaintext(content::APPLICATION_DATA, vec![1; len]),
            BAD_MAC,
        )
        .await;
    }
    // The header's version, the content, the content type and the tag.
    for index in [2, 5, 9, 25] {
        for scene in both(Full) {
            let mut trial = scene.connected().await;
            let mut record = trial.peer.seal(Message::data("data"));
            record[index] ^= 1;
            trial.peer.queue(Message::Raw(record));
            trial.expect_refusal(BAD_MAC).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_replayed_or_dropped_record_is_refused() {
    for scene in both(Full) {
        let mut trial = scene.connected().await;
        let record = trial.peer.seal(Message::data(""));
        trial.peer.queue(times(2, Message::Raw(record)));
        trial.expect_refusal(BAD_MAC).await;

        let mut trial = scene.connected().await;
        trial.peer.seal(Message::data("dropped"));
        trial.peer.queue(Message::data("next"));
        trial.expect_refusal(BAD_MAC).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_version_of_a_plaintext_record_is_ignored() {
    for scene in both(Full) {
        for version in [0x0300, version::TLS10, version::TLS13, 0x03ff] {
            let mut trial = scene.open();
            if !scene.is_server() {
                trial.peer.recv_flight().await.unwrap();
            }
            trial.peer.queue_flight(|_| {});
            let mut flight = trial.peer.seal(Message::Many(vec![]));
            flight[1..3].copy_from_slice(&version.to_be_bytes());
            trial.peer.queue(Message::Raw(flight));
            trial.completes().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn our_records_say_tls12_but_for_the_first_hello() {
    for scene in every_handshake() {
        let records = scene.connected().await.peer.records;
        assert_eq!(
            records[0].version,
            if scene.is_server() { version::TLS12 } else { version::TLS10 }
        );
        assert!(records[1..].iter().all(|record| record.version == version::TLS12));
    }
}

#[tokio::test(start_paused = true)]
async fn change_cipher_spec_is_dropped_throughout_the_handshake() {
    for scene in every_handshake() {
        for spot in scene.spots().await.into_iter().filter(|&spot| spot != CLIENT_HELLO) {
            scene.accepts(spot, after(Message::change_cipher_spec())).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_or_misplaced_change_cipher_spec_is_refused() {
    for payload in [vec![], vec![2], vec![1, 1]] {
        refused_under_encryption(
            Message::Plaintext(content::CHANGE_CIPHER_SPEC, payload),
            STRAY_CCS,
        )
        .await;
    }
    refused_under_encryption(Message::Record(content::CHANGE_CIPHER_SPEC, vec![1]), STRAY_CCS)
        .await;
    server(Full).refuses(CLIENT_HELLO, after(Message::change_cipher_spec()), STRAY_CCS).await;
    for scene in both(Full) {
        scene.refuses_afterwards(Message::change_cipher_spec(), STRAY_CCS).await;
    }
}

fn change_cipher_specs(records: &[Record]) -> Vec<usize> {
    (0..records.len()).filter(|&i| records[i].content_type == content::CHANGE_CIPHER_SPEC).collect()
}

#[tokio::test(start_paused = true)]
async fn compatibility_mode_sends_one_change_cipher_spec_after_the_first_hello() {
    for scene in every_handshake() {
        let peer = scene.connected().await.peer;
        assert_eq!(change_cipher_specs(&peer.records), [1]);
        assert_eq!(peer.client_hello().session_id.len(), 32);
        assert_eq!(peer.server_hello().session_id, peer.client_hello().session_id);
    }
}

#[tokio::test(start_paused = true)]
async fn without_compatibility_mode_there_is_no_session_id_or_change_cipher_spec() {
    for shape in HANDSHAKES {
        for scene in [server(shape), client_with(shape, |b| b.middlebox_compatibility(false))] {
            let peer = scene.peer(|s| s.compatibility = false).connected().await.peer;
            assert!(change_cipher_specs(&peer.records).is_empty());
            assert!(peer.server_hello().session_id.is_empty());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn negotiated_record_limits_are_kept_and_enforced() {
    let size_limit = (ext::RECORD_SIZE_LIMIT, body::number(513));
    let fragment_length = (ext::MAX_FRAGMENT_LENGTH, vec![1]);
    for (scene, spot, (kind, limit)) in [
        (server_with(Full, |b| b.record_size_limit(513)), CLIENT_HELLO, size_limit.clone()),
        (client_with(Full, |b| b.record_size_limit(513)), EXTENSIONS, size_limit),
        (server(Full), CLIENT_HELLO, fragment_length.clone()),
        (client_with(Full, |b| b.max_fragment_length(512)), EXTENSIONS, fragment_length),
    ] {
        let mut trial = scene.peer(|s| s.fragment = 512).accepts(spot, set(kind, limit)).await;
        trial.peer.queue(times(4, Message::data([1; 512])));
        trial.peer.recv_data(4 * 512).await.unwrap();
        assert_eq!(largest_encrypted(&trial.peer.records), 512);
        trial.delivered.lock().unwrap().data.clear();
        trial.peer.queue(Message::Padded(content::APPLICATION_DATA, vec![1; 512], 1));
        trial.expect_refusal(OVERFLOW).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_invalid_record_limit_is_refused() {
    let refusal = illegal("record size limit or fragment length");
    server(Full)
        .refuses(CLIENT_HELLO, set(ext::RECORD_SIZE_LIMIT, body::number(63)), refusal)
        .await;
    client(Full).refuses(EXTENSIONS, set(ext::RECORD_SIZE_LIMIT, body::number(63)), refusal).await;
    let asks_for_512 = client_with(Full, |b| b.max_fragment_length(512));
    asks_for_512.refuses(EXTENSIONS, set(ext::MAX_FRAGMENT_LENGTH, [2]), refusal).await;
    for code in [0, 5] {
        server(Full).refuses(CLIENT_HELLO, set(ext::MAX_FRAGMENT_LENGTH, [code]), refusal).await;
    }
}
