//! Every extension in every message: unsolicited, repeated or out of place (section 4.2).

use crate::prelude::*;

const UNSOLICITED: Refusal = Refusal(alert::UNSUPPORTED_EXTENSION, "did not ask for");
const MISPLACED: Refusal = illegal("does not belong");

/// The table of section 4.2, as RFC 9846 has it.
const PLACES: [(u16, &str); 24] = [
    (ext::SERVER_NAME, "CH EE CR"),
    (ext::MAX_FRAGMENT_LENGTH, "CH EE"),
    (ext::STATUS_REQUEST, "CH CR CT"),
    (ext::SUPPORTED_GROUPS, "CH EE"),
    (ext::SIGNATURE_ALGORITHMS, "CH CR"),
    (ext::USE_SRTP, "CH EE"),
    (ext::HEARTBEAT, "CH EE"),
    (ext::ALPN, "CH EE"),
    (ext::SIGNED_CERTIFICATE_TIMESTAMP, "CH CR CT"),
    (ext::CLIENT_CERTIFICATE_TYPE, "CH EE"),
    (ext::SERVER_CERTIFICATE_TYPE, "CH EE"),
    (ext::PADDING, "CH"),
    (ext::KEY_SHARE, "CH SH HRR"),
    (ext::PRE_SHARED_KEY, "CH SH"),
    (ext::PSK_KEY_EXCHANGE_MODES, "CH"),
    (ext::EARLY_DATA, "CH EE NST"),
    (ext::COOKIE, "CH HRR"),
    (ext::SUPPORTED_VERSIONS, "CH SH HRR"),
    (ext::CERTIFICATE_AUTHORITIES, "CH CR"),
    (ext::OID_FILTERS, "CR"),
    (ext::POST_HANDSHAKE_AUTH, "CH"),
    (ext::SIGNATURE_ALGORITHMS_CERT, "CH CR"),
    (ext::RECORD_SIZE_LIMIT, "CH EE"),
    (ext::COMPRESS_CERTIFICATE, "CH CR"),
];

fn carriers() -> [(&'static str, Scene, Spot); 7] {
    [
        ("CH", server(Full), CLIENT_HELLO),
        ("SH", client(Full), SERVER_HELLO),
        ("HRR", client(Retried), RETRY),
        ("EE", client(Full), EXTENSIONS),
        ("CR", client(Mutual), REQUEST),
        ("CT", client(Full), CERTIFICATE),
        ("CT", server(Mutual), CERTIFICATE),
    ]
}

fn forbidden_in(carrier: &str) -> impl Iterator<Item = u16> {
    PLACES.into_iter().filter(move |(_, places)| !places.contains(carrier)).map(|(kind, _)| kind)
}

async fn ticket_is_refused(edit: impl FnOnce(&mut Message), refusal: Refusal) {
    let mut trial = client(Full).connected().await;
    let mut ticket = Message::NewSessionTicket(trial.peer.make_ticket());
    edit(&mut ticket);
    trial.peer.queue(ticket);
    trial.expect_refusal(refusal).await;
}

#[tokio::test(start_paused = true)]
async fn an_extension_in_the_wrong_message_is_refused() {
    for (carrier, scene, spot) in carriers() {
        for kind in forbidden_in(carrier) {
            scene.refuses(spot, set(kind, []), MISPLACED).await;
        }
    }
    for kind in forbidden_in("NST") {
        ticket_is_refused(set(kind, []), MISPLACED).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_repeated_extension_is_refused() {
    // The RFC names no alert.
    let twice = |kind| {
        move |m: &mut Message| {
            m.extensions().0.extend([(kind, vec![]), (0xabcd, vec![]), (kind, vec![])])
        }
    };
    let allowed_in = |carrier| {
        PLACES.into_iter().filter(move |(_, places)| places.contains(carrier)).map(|(kind, _)| kind)
    };
    for (carrier, scene, spot) in carriers() {
        for kind in allowed_in(carrier).chain([ext::GREASE]) {
            scene.refuses(spot, twice(kind), illegal("repeated extension")).await;
        }
    }
    for kind in allowed_in("NST").chain([ext::GREASE]) {
        ticket_is_refused(twice(kind), illegal("repeated extension")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_unsolicited_extension_is_refused() {
    for (carrier, scene, spot) in carriers() {
        let not_offered: &[u16] = match carrier {
            "SH" => &[ext::PRE_SHARED_KEY],
            "HRR" => &[],
            "EE" => &[
                ext::MAX_FRAGMENT_LENGTH,
                ext::USE_SRTP,
                ext::HEARTBEAT,
                ext::ALPN,
                ext::CLIENT_CERTIFICATE_TYPE,
                ext::SERVER_CERTIFICATE_TYPE,
                ext::EARLY_DATA,
            ],
            "CT" => &[ext::STATUS_REQUEST, ext::SIGNED_CERTIFICATE_TIMESTAMP],
            _ => continue,
        };
        for &kind in not_offered.iter().chain(&[ext::GREASE, 0xff01]) {
            scene.refuses(spot, set(kind, [0, 0]), UNSOLICITED).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_unsolicited_extension_on_an_intermediate_is_refused() {
    for scene in both(Mutual) {
        let staple = Extensions(vec![(ext::STATUS_REQUEST, body::ocsp_response(&[1]))]);
        let edit = certificate(|c| c.entries.push((CA.cert_der().to_vec(), staple)));
        scene.refuses(CERTIFICATE, edit, UNSOLICITED).await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_ignores_unknown_values_in_requests_and_tickets() {
    let grease = |m: &mut Message| {
        m.extensions().set(ext::GREASE, [1]);
        m.extensions()
            .set(ext::SIGNATURE_ALGORITHMS, body::numbers(&[ext::GREASE, scheme::ECDSA_P256]));
        // An OID that no certificate here has, and that we do not know.
        m.extensions().set(ext::OID_FILTERS, body::vector(2, &[4, 6, 2, 0x2a, 3, 0, 2, 5, 0]));
    };
    let scene = client(Mutual);
    let mut trial = scene.accepts(REQUEST, grease).await;
    assert_eq!(trial.peer.their_certificate().unwrap().entries.len(), 1);

    let mut ticket = trial.peer.make_ticket();
    ticket.extensions.push(ext::GREASE, [1]);
    let key = trial.peer.psk_for(&ticket);
    trial.peer.queue(Message::NewSessionTicket(ticket));
    trial.ping().await;
    assert!(scene.peer(|s| s.psks = vec![key]).connected().await.peer.selected_psk().is_some());
}

#[tokio::test(start_paused = true)]
async fn server_never_negotiates_heartbeat_srtp_or_older_extensions() {
    let offer = |m: &mut Message| {
        m.extensions().push(ext::HEARTBEAT, [1]);
        m.extensions().push(ext::USE_SRTP, [0, 2, 0, 1, 0]);
        // truncated_hmac, status_request_v2, extended_master_secret, renegotiation_info.
        m.extensions().0.extend([
            (4, vec![]),
            (17, vec![0, 7, 2, 0, 4, 0, 0, 0, 0]),
            (23, vec![]),
            (0xff01, vec![0]),
        ]);
    };
    let peer = server(Full).accepts(CLIENT_HELLO, offer).await.peer;
    assert_eq!(peer.server_hello().extensions.kinds(), [ext::KEY_SHARE, ext::SUPPORTED_VERSIONS]);
    assert_eq!(peer.their_extensions(kind::ENCRYPTED_EXTENSIONS).kinds(), [ext::SERVER_NAME]);
    assert!(peer.their_extensions(kind::CERTIFICATE).kinds().is_empty());
}

#[tokio::test(start_paused = true)]
async fn staples_are_sent_only_on_request() {
    let identity = tls13_testkit::ours::identity(&SERVER).with_ocsp_response([0x30, 0]).unwrap();
    let scene = server_with(Full, |_| tokio_tls13::TlsAcceptor::builder().identity(identity));
    let staples = |trial: Trial| trial.peer.their_extensions(kind::CERTIFICATE).0;
    assert!(staples(scene.connected().await).is_empty());
    let asked = scene.accepts(CLIENT_HELLO, set(ext::STATUS_REQUEST, body::status_request())).await;
    assert_eq!(staples(asked), [(ext::STATUS_REQUEST, body::ocsp_response(&[0x30, 0]))]);
}

#[tokio::test(start_paused = true)]
async fn a_malformed_staple_is_refused() {
    let scene =
        client_with(Full, |b| b.request_ocsp(true).request_signed_certificate_timestamps(true));
    for (kind, body) in [
        (ext::STATUS_REQUEST, body::ocsp_response(&[])),
        (ext::STATUS_REQUEST, vec![2, 0, 0, 1, 1]),
        (ext::SIGNED_CERTIFICATE_TIMESTAMP, vec![0, 0]),
        (ext::SIGNED_CERTIFICATE_TIMESTAMP, vec![0, 2, 0, 0]),
    ] {
        scene.refuses(CERTIFICATE, set(kind, body), MALFORMED).await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_ignores_a_server_name_in_a_request() {
    client(Mutual).accepts(REQUEST, set(ext::SERVER_NAME, body::server_name("localhost"))).await;
}

#[tokio::test(start_paused = true)]
async fn data_left_over_in_an_extension_is_refused() {
    let alpn = |scene: Scene| scene.peer(|s| s.alpn = vec!["h2"]);
    for (scene, spot) in [
        (alpn(server(Early)), CLIENT_HELLO),
        (client(Resumed), SERVER_HELLO),
        (client(Retried).peer(|s| s.cookie = Some(vec![1])), RETRY),
        (alpn(client_with(Early, |b| b.alpn(["h2"]))), EXTENSIONS),
        (client(Mutual), REQUEST),
    ] {
        let mut kinds = Vec::new();
        scene.accepts(spot, |m| kinds = m.extensions().kinds()).await;
        assert!(!kinds.is_empty());
        for kind in kinds {
            scene.refuses(spot, |m| m.extensions().get_mut(kind).unwrap().push(0), MALFORMED).await;
        }
    }
    ticket_is_refused(set(ext::EARLY_DATA, [0; 5]), MALFORMED).await;
}
