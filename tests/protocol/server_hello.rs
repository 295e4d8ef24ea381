//! What our client makes of ServerHello and EncryptedExtensions (sections 4.1.3, 4.2.1 and 4.3.1).

use tls13_testkit::ours::{self, error_of};
use tls13_testkit::rustls_peer::{Options, rustls};
use tls13_testkit::transport::pipe;
use tokio_tls13::{Alert, Error};

use crate::prelude::*;

/// The fields that the two messages share are checked in both.
async fn refused_in_hello_and_retry(edit: impl Fn(&mut ServerHello), refusal: Refusal) {
    client(Full).refuses(SERVER_HELLO, server_hello(&edit), refusal).await;
    client(Retried).refuses(RETRY, server_hello(&edit), refusal).await;
    client(Retried).refuses(HELLO_AFTER_RETRY, server_hello(&edit), refusal).await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_server_that_picks_an_older_version() {
    for shape in [Full, Early] {
        for (version, words) in [(version::TLS12, "chose TLS 1.2"), (0x0300, "chose SSL 3.0")] {
            let old =
                server_hello(|h| (h.version, h.extensions) = (version, Extensions::default()));
            client(shape).refuses(SERVER_HELLO, old, Refusal(alert::PROTOCOL_VERSION, words)).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn client_explains_a_tls12_rustls_server_in_plain_words() {
    let acceptor = Options::new().versions(&[&rustls::version::TLS12]).acceptor(&SERVER);
    let ((near, far), connector) = (pipe(), ours::client(&CA).build().unwrap());
    let (ours, theirs) = tokio::join!(connector.connect("localhost", near), acceptor.accept(far));
    assert!(theirs.is_err());
    let error = error_of(ours);
    assert!(
        matches!(error, Error::AlertReceived { alert: Alert::PROTOCOL_VERSION, .. }),
        "{error}"
    );
    assert!(error.to_string().contains("does not speak TLS 1.3"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_downgrade_marker() {
    for (version, marker) in [(version::TLS12, b"DOWNGRD\x01"), (version::TLS10, b"DOWNGRD\x00")] {
        let downgraded = server_hello(|hello| {
            (hello.version, hello.extensions) = (version, Extensions::default());
            hello.random[24..].copy_from_slice(marker);
        });
        client(Full).refuses(SERVER_HELLO, downgraded, illegal("downgrade")).await;
        // The marker means nothing once TLS 1.3 is chosen.
        client(Full)
            .accepts(SERVER_HELLO, server_hello(|h| h.random[24..].copy_from_slice(marker)))
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_selected_version_that_it_did_not_offer() {
    for version in [version::TLS12, 0x0305, 0x7f1c, ext::GREASE] {
        let select =
            |h: &mut ServerHello| h.extensions.set(ext::SUPPORTED_VERSIONS, body::number(version));
        refused_in_hello_and_retry(select, illegal("version that we did not offer")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_legacy_version_other_than_tls12() {
    for legacy in [0x0300, version::TLS13] {
        refused_in_hello_and_retry(
            |h| h.version = legacy,
            Refusal(alert::PROTOCOL_VERSION, "legacy_version"),
        )
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_changed_session_id() {
    refused_in_hello_and_retry(|h| h.session_id[31] ^= 1, illegal("session ID")).await;
    refused_in_hello_and_retry(|h| h.session_id.clear(), illegal("session ID")).await;
    let sends_none = client_with(Full, |b| b.middlebox_compatibility(false));
    sends_none
        .refuses(SERVER_HELLO, server_hello(|h| h.session_id = vec![1]), illegal("session ID"))
        .await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_suite_that_it_did_not_offer() {
    for suite in [suite::AES_128_CCM, 0xc02b, ext::GREASE] {
        refused_in_hello_and_retry(|h| h.suite = suite, illegal("suite that we did not offer"))
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_compression() {
    refused_in_hello_and_retry(|h| h.compression = 1, illegal("compression")).await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_hello_with_neither_a_share_nor_a_key() {
    client(Full).refuses(SERVER_HELLO, remove(ext::KEY_SHARE), missing("key_share")).await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_an_application_protocol_that_it_did_not_offer() {
    let scene = client_with(Full, |b| b.alpn(["h2", "http/1.1"]));
    scene.refuses(EXTENSIONS, set(ext::ALPN, body::alpn(&["h3"])), illegal("ALPN")).await;
    for protocols in [&["h2", "http/1.1"][..], &[""], &[]] {
        scene.refuses(EXTENSIONS, set(ext::ALPN, body::alpn(protocols)), MALFORMED).await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_does_not_act_on_the_servers_groups() {
    let hint = body::numbers(&[ext::GREASE, group::P384]);
    client(Full).accepts(EXTENSIONS, set(ext::SUPPORTED_GROUPS, hint)).await;
}

#[tokio::test(start_paused = true)]
async fn randoms_and_key_shares_are_never_reused() {
    for scene in both(Full) {
        let mut seen = std::collections::HashSet::new();
        for _ in 0..4 {
            let peer = scene.connected().await.peer;
            let (client, server) = (peer.client_hello(), peer.server_hello());
            // A hybrid share ends with its X25519 part, which must be fresh too. Only the shares of
            // one hello may have that in common.
            let end = |(_, share): (u16, Vec<u8>)| *share.last_chunk().unwrap();
            let offered: std::collections::HashSet<_> =
                client.extensions.key_shares().into_iter().map(end).collect();
            let values = offered.into_iter().chain(server.extensions.key_share().map(end));
            assert!(values.chain([client.random, server.random]).all(|value| seen.insert(value)));
        }
    }
}
