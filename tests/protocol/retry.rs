//! HelloRetryRequest and cookies, in both roles (sections 4.1.4 and 4.2.2).

use tokio_tls13::RetryCookie;

use crate::prelude::*;

fn with_cookie() -> Scene {
    server_with(Retried, |b| b.retry_cookie(RetryCookie::Always))
}

#[tokio::test(start_paused = true)]
async fn client_repeats_its_hello_with_only_the_share_and_the_cookie_changed() {
    let scene = client(Retried).peer(|s| s.cookie = Some(vec![9; 3000]));
    let peer = scene.connected().await.peer;
    let (Message::ClientHello(first), mut second) =
        (&peer.received[0], peer.client_hello().clone())
    else {
        panic!("no first hello")
    };
    assert_eq!(second.extensions.remove(ext::COOKIE), body::cookie(&[9; 3000]));
    assert!(matches!(second.extensions.key_shares()[..], [(group::P256, _)]));
    second.extensions.set(ext::KEY_SHARE, first.extensions.get(ext::KEY_SHARE).unwrap());
    assert_eq!(&second, first);

    let mut next = scene.open().peer;
    next.recv_flight().await.unwrap();
    assert!(!next.client_hello().extensions.has(ext::COOKIE));
}

#[tokio::test(start_paused = true)]
async fn client_answers_a_retry_that_has_only_a_cookie() {
    let peer = client(Full).peer(|s| s.cookie = Some(vec![1])).connected().await.peer;
    assert!(!peer.retry_request().unwrap().extensions.has(ext::KEY_SHARE));
    assert!(peer.client_hello().extensions.has(ext::COOKIE));
}

#[tokio::test(start_paused = true)]
async fn the_transcript_after_a_retry_uses_the_negotiated_hash() {
    for scene in [server(Retried), with_cookie(), client(Retried)] {
        let peer = scene.peer(|s| s.suites = vec![suite::AES_256_GCM]).connected().await.peer;
        assert_eq!(peer.retry_request().unwrap().suite, suite::AES_256_GCM);
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_retry_that_changes_nothing() {
    let scene = client(Retried);
    scene.refuses(RETRY, remove(ext::KEY_SHARE), illegal("changes nothing")).await;
    scene
        .refuses(
            RETRY,
            set(ext::KEY_SHARE, body::number(group::X25519)),
            illegal("changes nothing"),
        )
        .await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_retry_for_a_group_that_it_did_not_list() {
    for group in [group::FFDHE2048, ext::GREASE] {
        client(Retried)
            .refuses(RETRY, set(ext::KEY_SHARE, body::number(group)), illegal("group"))
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_retry_without_a_version_or_with_an_empty_cookie() {
    client(Retried)
        .refuses(RETRY, remove(ext::SUPPORTED_VERSIONS), missing("supported_versions"))
        .await;
    client(Retried).refuses(RETRY, set(ext::COOKIE, body::cookie(&[])), MALFORMED).await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_second_retry() {
    let mut trial = client(Retried).open();
    trial.peer.recv_flight().await.unwrap();
    trial.peer.send_flight(|_| {}).await;
    trial.peer.recv_flight().await.unwrap();
    let mut again = trial.peer.make_retry_request();
    again.extensions().set(ext::KEY_SHARE, body::number(group::P384));
    trial.peer.queue(again);
    trial.expect_refusal(OUT_OF_ORDER).await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_hello_that_departs_from_the_retry() {
    let scene = client(Retried);
    let other_suite = server_hello(|h| h.suite = suite::CHACHA20_POLY1305);
    scene.refuses(HELLO_AFTER_RETRY, other_suite, illegal("other than that of its")).await;
    let first_group = set(ext::KEY_SHARE, body::key_share(group::X25519, &[9; 32]));
    scene.refuses(HELLO_AFTER_RETRY, first_group, illegal("group")).await;
    scene.refuses(HELLO_AFTER_RETRY, remove(ext::SUPPORTED_VERSIONS), illegal("version")).await;
}

#[tokio::test(start_paused = true)]
async fn server_retries_with_what_was_offered_and_keeps_its_suite() {
    let peer = server(Retried).peer(|s| s.groups = vec![group::P384]).connected().await.peer;
    let retry = peer.retry_request().unwrap();
    assert_eq!(retry.extensions.kinds(), [ext::KEY_SHARE, ext::SUPPORTED_VERSIONS]);
    assert_eq!(retry.extensions.number(ext::KEY_SHARE), Some(group::P384));
    assert_eq!(
        (retry.suite, &retry.session_id),
        (peer.server_hello().suite, &peer.client_hello().session_id)
    );
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_second_hello_without_exactly_the_share_asked_for() {
    let share = |group| (group, vec![9; 32]);
    for scene in [server(Retried), with_cookie()] {
        for shares in
            [vec![], vec![share(group::P256)], vec![share(group::X25519), share(group::P256)]]
        {
            let edit = set(ext::KEY_SHARE, body::key_shares(&shares));
            scene.refuses(SECOND_HELLO, edit, illegal("key share that we asked for")).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_second_hello_that_differs() {
    let changes: [fn(&mut ClientHello); 4] = [
        |hello| hello.session_id[0] ^= 1,
        |hello| hello.suites = vec![suite::AES_128_CCM],
        |hello| hello.extensions.set(ext::SERVER_NAME, body::server_name("other.test")),
        |hello| hello.extensions.set(ext::ALPN, body::alpn(&["h2"])),
    ];
    for scene in [server(Retried), with_cookie()] {
        for change in changes {
            scene
                .refuses(SECOND_HELLO, client_hello(change), illegal("differs from the first"))
                .await;
        }
        scene.refuses(SECOND_HELLO, set(ext::EARLY_DATA, []), illegal("early data after")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_missing_or_altered_cookie() {
    let scene = with_cookie();
    scene.refuses(SECOND_HELLO, remove(ext::COOKIE), missing("cookie")).await;
    let altered =
        |m: &mut Message| *m.extensions().get_mut(ext::COOKIE).unwrap().last_mut().unwrap() ^= 1;
    scene.refuses(SECOND_HELLO, altered, illegal("cookie")).await;
    scene.refuses(SECOND_HELLO, set(ext::COOKIE, body::cookie(&[1])), illegal("cookie")).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_the_cookie_of_another_connection() {
    let scene = with_cookie().peer(|s| s.compatibility = false);
    let earlier = scene.connected().await.peer;
    let cookie = earlier.retry_request().unwrap().extensions.get(ext::COOKIE).unwrap().to_vec();
    scene.refuses(SECOND_HELLO, set(ext::COOKIE, cookie), illegal("cookie")).await;
}
