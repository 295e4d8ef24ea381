//! What our server makes of a ClientHello (sections 4.1.1, 4.1.2, 4.2.1 and 9.2).

use tls13_testkit::ours::error_of;
use tls13_testkit::rustls_peer::{Options, name, rustls};
use tls13_testkit::{ours, transport::pipe};
use tokio_tls13::{BoxError, Error, Identity, IdentityResolver, Negotiable, TlsAcceptor};

use crate::prelude::*;

const GREASE: u16 = 0x2a2a;

async fn refused(edit: impl FnOnce(&mut Message), refusal: Refusal) {
    server(Full).refuses(CLIENT_HELLO, edit, refusal).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_client_without_tls13() {
    let refusal = Refusal(alert::PROTOCOL_VERSION, "only TLS 1.3");
    for versions in [&[version::TLS12, version::TLS10][..], &[0x0305, 0x7f1c, GREASE]] {
        refused(set(ext::SUPPORTED_VERSIONS, body::versions(versions)), refusal).await;
    }
    for legacy in [0x0300, version::TLS10, version::TLS12, version::TLS13] {
        let old = |hello: &mut ClientHello| {
            (hello.version, hello.extensions) = (legacy, Extensions::default())
        };
        refused(client_hello(old), refusal).await;
    }
    let without_extension_block = |m: &mut Message| {
        m.extensions().0.clear();
        m.edit_body(|body| body.truncate(body.len() - 2));
    };
    refused(without_extension_block, refusal).await;
}

#[tokio::test(start_paused = true)]
async fn server_tells_a_tls12_rustls_client_apart_in_plain_words() {
    let connector = Options::new().versions(&[&rustls::version::TLS12]).connector(&CA);
    let ((near, far), acceptor) = (pipe(), ours::server(&CA).build().unwrap());
    let (theirs, ours) =
        tokio::join!(connector.connect(name("localhost"), near), acceptor.accept(far));
    let alert = rustls::Error::AlertReceived(rustls::AlertDescription::ProtocolVersion);
    assert_eq!(theirs.unwrap_err().get_ref().unwrap().downcast_ref(), Some(&alert));
    let Error::Negotiation(error) = error_of(ours) else { panic!("not a negotiation error") };
    assert_eq!(error.subject(), Negotiable::Version);
    assert!(error.to_string().contains("offers only [TLS 1.2]"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_legacy_version_other_than_tls12() {
    for legacy in [0x0300, version::TLS10, version::TLS13] {
        refused(
            client_hello(|h| h.version = legacy),
            Refusal(alert::PROTOCOL_VERSION, "legacy_version"),
        )
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn server_refuses_compression() {
    for methods in [vec![1], vec![0, 1], vec![0, 0]] {
        refused(client_hello(|h| h.compression = methods), illegal("compression")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn server_refuses_vectors_of_a_forbidden_length() {
    refused(client_hello(|h| h.session_id = vec![1; 33]), MALFORMED).await;
    refused(client_hello(|h| h.suites.clear()), MALFORMED).await;
    refused(client_hello(|h| h.compression.clear()), MALFORMED).await;
    for (kind, body) in [
        (ext::SUPPORTED_VERSIONS, vec![0]),
        (ext::SUPPORTED_VERSIONS, vec![3, 3, 4, 0]),
        (ext::SUPPORTED_GROUPS, vec![0, 0]),
        (ext::SIGNATURE_ALGORITHMS, vec![0, 0]),
        (ext::SIGNATURE_ALGORITHMS_CERT, vec![0, 1, 4]),
        (ext::KEY_SHARE, body::key_shares(&[(group::X25519, vec![])])),
        (ext::SERVER_NAME, body::server_name("")),
        (ext::ALPN, body::alpn(&["h2", ""])),
        (ext::COOKIE, body::cookie(&[])),
        (ext::PSK_KEY_EXCHANGE_MODES, vec![0]),
        (ext::CERTIFICATE_AUTHORITIES, body::authorities(&[vec![]])),
        (ext::EARLY_DATA, vec![0]),
        (ext::POST_HANDSHAKE_AUTH, vec![0]),
    ] {
        refused(set(kind, body), MALFORMED).await;
    }
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_hello_without_a_mandatory_extension() {
    refused(remove(ext::SIGNATURE_ALGORITHMS), missing("signature_algorithms")).await;
    refused(remove(ext::SUPPORTED_GROUPS), missing("supported_groups")).await;
    refused(remove(ext::KEY_SHARE), missing("key_share")).await;
    server(Resumed)
        .refuses(CLIENT_HELLO, remove(ext::SUPPORTED_GROUPS), missing("supported_groups"))
        .await;
    let unknown_key = server(Full).peer(|s| s.psks = vec![external_key("unknown").1]);
    unknown_key
        .refuses(CLIENT_HELLO, remove(ext::SIGNATURE_ALGORITHMS), missing("signature_algorithms"))
        .await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_when_no_suite_group_or_scheme_is_shared() {
    let failure = |words| Refusal(alert::HANDSHAKE_FAILURE, words);
    // RC4, an export cipher, and a suite of TLS 1.2.
    refused(client_hello(|h| h.suites = vec![0x0005, 0x0003, 0xc02b]), failure("cipher suites"))
        .await;
    server(Retried).peer(|s| s.groups = vec![0x0013, GREASE]).fails(failure("groups")).await;
    // The last two are ECDSA with MD5 and with SHA-224.
    let schemes = [scheme::ED25519, scheme::ECDSA_P384, scheme::ECDSA_SHA1, 0x0103, 0x0303];
    refused(set(ext::SIGNATURE_ALGORITHMS, body::numbers(&schemes)), failure("signature schemes"))
        .await;
}

#[tokio::test(start_paused = true)]
async fn server_ignores_unknown_values_everywhere() {
    let grease = client_hello(|hello| {
        hello.suites.splice(..0, [GREASE, 0x00ff, 0x5600, 0xc02b]);
        let list = &mut hello.extensions;
        for kind in [ext::SUPPORTED_GROUPS, ext::SIGNATURE_ALGORITHMS] {
            list.set(kind, body::numbers(&[vec![GREASE], list.numbers(kind)].concat()));
        }
        list.set(
            ext::SUPPORTED_VERSIONS,
            body::versions(&[GREASE, 0x0305, version::TLS12, version::TLS13]),
        );
        list.set(
            ext::KEY_SHARE,
            body::key_shares(&[vec![(GREASE, vec![0])], list.key_shares()].concat()),
        );
        list.set(ext::SIGNATURE_ALGORITHMS_CERT, body::numbers(&[GREASE, scheme::ECDSA_P256]));
        list.set(ext::PSK_KEY_EXCHANGE_MODES, [2, 0x0b, psk_mode::DHE_KE]);
        list.set(ext::ALPN, body::alpn(&["**", "h2"]));
        list.set(ext::COMPRESS_CERTIFICATE, body::versions(&[GREASE]));
        list.set(ext::SERVER_CERTIFICATE_TYPE, [2, 0x2a, 0]);
        list.set(ext::STATUS_REQUEST, [0x2a, 1, 2, 3]);
        list.0.insert(0, (GREASE, vec![]));
        list.push(ext::GREASE, [1, 2, 3]);
    });
    let peer = server_with(Full, |b| b.alpn(["h2"])).accepts(CLIENT_HELLO, grease).await.peer;
    assert_eq!(
        peer.server_hello().extensions.number(ext::SUPPORTED_VERSIONS),
        Some(version::TLS13)
    );
    let answers = peer.their_extensions(kind::ENCRYPTED_EXTENSIONS);
    assert_eq!(answers.alpn(), ["h2"]);
    assert!(!answers.has(GREASE) && !answers.has(ext::GREASE));
}

#[tokio::test(start_paused = true)]
async fn server_refuses_two_names() {
    let two_names = body::vector(2, &body::server_name("localhost")[2..].repeat(2));
    refused(set(ext::SERVER_NAME, two_names), illegal("server name")).await;
}

#[tokio::test(start_paused = true)]
async fn server_can_require_a_name() {
    let strict = server_with(Full, |b| b.require_server_name(true));
    strict.connected().await;
    strict.refuses(CLIENT_HELLO, remove(ext::SERVER_NAME), missing("no DNS name")).await;
    server(Full).accepts(CLIENT_HELLO, remove(ext::SERVER_NAME)).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_name_that_it_has_no_identity_for() {
    struct Nobody;
    impl IdentityResolver for Nobody {
        async fn resolve(&self, _: &tokio_tls13::ClientHello) -> Result<Vec<Identity>, BoxError> {
            Ok(Vec::new())
        }
    }
    let scene = server_with(Full, |_| TlsAcceptor::builder().identity_resolver(Nobody));
    scene.fails(Refusal(alert::UNRECOGNIZED_NAME, "localhost")).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_when_no_application_protocol_is_shared() {
    let scene = server_with(Full, |b| b.alpn(["h2"])).peer(|s| s.alpn = vec!["h3"]);
    scene.fails(Refusal(alert::NO_APPLICATION_PROTOCOL, "h3")).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_when_no_certificate_type_is_shared() {
    let refusal = Refusal(alert::UNSUPPORTED_CERTIFICATE, "we refused the handshake");
    // OpenPGP, and raw public keys.
    for kind in [1, 2] {
        refused(set(ext::SERVER_CERTIFICATE_TYPE, [1, kind]), refusal).await;
        server(Mutual)
            .refuses(CLIENT_HELLO, set(ext::CLIENT_CERTIFICATE_TYPE, [1, kind]), refusal)
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn our_client_hello_offers_only_what_tls13_allows() {
    let peer = client(Full).connected().await.peer;
    let (hello, list) = (peer.client_hello(), &peer.client_hello().extensions);
    assert_eq!((hello.version, &hello.compression[..]), (version::TLS12, &[0][..]));
    assert!(
        hello.suites.contains(&suite::AES_128_GCM)
            && hello.suites.iter().all(|suite| suite >> 8 == 0x13)
    );
    assert_eq!(list.numbers(ext::SUPPORTED_VERSIONS), [version::TLS13]);
    assert_eq!(list.server_name().unwrap(), "localhost");
    let schemes = list.numbers(ext::SIGNATURE_ALGORITHMS);
    assert!(
        schemes.contains(&scheme::ECDSA_P256) && schemes.contains(&scheme::RSA_PSS_RSAE_SHA256)
    );
    let is_obsolete = |scheme: &u16| matches!(scheme.to_be_bytes(), [1..=3, _] | [4..=6, 2]);
    assert!(!schemes.iter().any(is_obsolete), "MD5, SHA-1, SHA-224 or DSA in {schemes:x?}");
    let mut groups = list.numbers(ext::SUPPORTED_GROUPS).into_iter();
    assert_eq!(list.key_shares().len(), 2);
    assert!(list.key_shares().iter().all(|(share, _)| groups.any(|group| group == *share)));
    for absent in
        [ext::COOKIE, ext::EARLY_DATA, ext::POST_HANDSHAKE_AUTH, ext::HEARTBEAT, ext::USE_SRTP]
    {
        assert!(!list.has(absent), "{absent}");
    }
}
