//! Early data (sections 4.2.10 and 4.5).

use tokio_tls13::RecordPadding;

use crate::prelude::*;

async fn is_rejected(trial: Trial) {
    let trial = trial.completes().await;
    assert!(!trial.peer.early_data_accepted());
    assert!(trial.delivered.lock().unwrap().early.is_empty());
}

#[tokio::test(start_paused = true)]
async fn server_answers_before_end_of_early_data_and_keeps_the_data_apart() {
    let trial = server(Early).connected().await;
    assert_eq!(trial.delivered.lock().unwrap().early, EARLY_DATA);
}

#[tokio::test(start_paused = true)]
async fn server_takes_early_data_up_to_the_tickets_limit() {
    let scene = server(Early);
    let room = EARLY_LIMIT as usize - EARLY_DATA.len();
    let more = |len| after(Message::Padded(content::APPLICATION_DATA, vec![1; len], 500));
    let trial = scene.accepts(END_OF_EARLY_DATA, more(room)).await;
    assert_eq!(trial.delivered.lock().unwrap().early.len(), EARLY_LIMIT as usize);
    scene.refuses(END_OF_EARLY_DATA, more(room + 1), unexpected("more early data")).await;
}

#[tokio::test(start_paused = true)]
async fn server_rejects_early_data_that_fails_a_check_and_goes_on() {
    let changes: [fn(&mut Settings); 7] = [
        |s| s.suites = vec![suite::CHACHA20_POLY1305],
        |s| s.alpn = vec!["b"],
        |s| s.alpn.clear(),
        |s| s.psks[0].age_skew_ms = 3_600_000,
        |s| s.psks.insert(0, external_key("unknown").1),
        |s| s.psks[0].identity.truncate(10),
        |s| s.shares.clear(),
    ];
    let scene = server_with(Early, |b| b.alpn(["a", "b"]))
        .peer(|s| (s.alpn, s.suites) = (vec!["a"], vec![suite::AES_128_GCM]));
    assert!(scene.connected().await.peer.early_data_accepted());
    for change in changes {
        let mut trial = scene.start().await;
        change(&mut trial.peer.settings);
        is_rejected(trial).await;
    }
}

#[tokio::test(start_paused = true)]
async fn server_rejects_the_early_data_of_a_replayed_or_delayed_hello() {
    let scene = server(Early);
    let (first, mut hello) = (scene.start().await, None);
    let (mut replay, original) = (scene.open(), first.peer.settings.clone());
    let first = first.accepts(CLIENT_HELLO, |m| hello = Some(m.clone())).await;
    assert!(first.peer.early_data_accepted());

    replay.peer.settings = original;
    replay.peer.reuse_key_shares_of(first.peer);
    let replay = replay.accepts(CLIENT_HELLO, |m| *m = hello.unwrap()).await;
    assert!(replay.peer.selected_psk().is_some() && !replay.peer.early_data_accepted());
    assert!(replay.delivered.lock().unwrap().early.is_empty());

    let delayed = scene.start().await;
    scene.clock.advance(Duration::from_secs(3600));
    is_rejected(delayed).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_forged_record_among_accepted_early_data() {
    let forged = Message::Plaintext(content::APPLICATION_DATA, vec![1; 30]);
    server(Early).refuses(END_OF_EARLY_DATA, after(forged), BAD_MAC).await;
}

#[tokio::test(start_paused = true)]
async fn server_stops_skipping_once_the_client_has_moved_on() {
    let forged = || Message::Plaintext(content::APPLICATION_DATA, vec![1; 30]);
    let offering = |scene: Scene| {
        scene.peer(|s| (s.psks, s.early_data) = (vec![external_key("unknown").1], Some(vec![1])))
    };
    offering(server(Mutual)).accepts(CERTIFICATE, after(forged())).await;
    offering(server(Mutual)).refuses(FINISHED, after(forged()), BAD_MAC).await;
    offering(server(Retried)).refuses(FINISHED, after(forged()), BAD_MAC).await;
    offering(server(Full)).refuses(FINISHED, after(Message::EndOfEarlyData), OUT_OF_ORDER).await;
}

#[tokio::test(start_paused = true)]
async fn client_ends_early_data_only_if_it_was_accepted_and_never_resends_it() {
    let accepted = client(Early).connected().await.peer;
    assert_eq!(accepted.early_data, EARLY_DATA);
    assert!(accepted.received.contains(&Message::EndOfEarlyData));

    let rejections: [fn(&mut Settings); 3] =
        [|s| s.max_early_data = 0, |s| s.psks.clear(), |s| s.groups = vec![group::P256]];
    for reject in rejections {
        let mut trial = client(Early).start().await;
        reject(&mut trial.peer.settings);
        let peer = trial.completes().await.peer;
        assert!(!peer.received.contains(&Message::EndOfEarlyData) && peer.data.is_empty());
        assert_eq!(
            peer.client_hello().extensions.has(ext::EARLY_DATA),
            peer.retry_request().is_none()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn client_sends_no_more_early_data_than_the_ticket_allows() {
    let peer = client(Early).peer(|s| s.max_early_data = 3).connected().await.peer;
    assert_eq!(peer.early_data, EARLY_DATA[..3]);
}

#[tokio::test(start_paused = true)]
async fn client_keeps_padded_early_data_within_the_limit() {
    // A server that rejects early data has to count its padding too.
    let peer = client_with(Early, |b| b.record_padding(RecordPadding::Full)).connected().await.peer;
    let early = peer
        .records
        .iter()
        .filter(|r| r.keys == Keys::Early && r.content_type == content::APPLICATION_DATA);
    let counted: usize = early.map(|record| record.len + record.padding).sum();
    assert!((1..=EARLY_LIMIT as usize).contains(&counted), "{counted}");
}

#[tokio::test(start_paused = true)]
async fn client_refuses_acceptance_on_other_terms() {
    let (ours, theirs) = external_key("second");
    let scene = client_with(Early, |b| b.alpn(["a", "b"]).psk(ours))
        .peer(|s| (s.alpn, s.suites) = (vec!["a"], vec![suite::AES_128_GCM]));
    for selects_second in [false, true] {
        let mut trial = scene.start().await;
        trial.peer.settings.psks.push(theirs.clone());
        let edit = |m: &mut Message| match m {
            Message::ServerHello(_) if selects_second => set(ext::PRE_SHARED_KEY, [0, 1])(m),
            Message::ServerHello(_) => remove(ext::PRE_SHARED_KEY)(m),
            Message::EncryptedExtensions(list) => list.set(ext::EARLY_DATA, []),
            _ => {}
        };
        trial.peer.handshake_with(edit).await.unwrap_err();
        trial.expect_refusal(illegal("without our first")).await;
    }
    scene
        .refuses(
            SERVER_HELLO,
            server_hello(|h| h.suite = suite::CHACHA20_POLY1305),
            illegal("another cipher suite"),
        )
        .await;
    scene.refuses(EXTENSIONS, set(ext::ALPN, body::alpn(&["b"])), illegal("another ALPN")).await;
    scene.refuses(EXTENSIONS, remove(ext::ALPN), illegal("another ALPN")).await;

    let mut retried = scene.start().await;
    retried.peer.settings.groups = vec![group::P256];
    retried
        .refuses(EXTENSIONS, set(ext::EARLY_DATA, []), Refusal(alert::UNSUPPORTED_EXTENSION, ""))
        .await;
}
