//! The optional extensions, each seen from an independent peer.

use std::sync::{Arc, Mutex};

use tls13_testkit::ours::{self, Piped, identity};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::Options;
use tls13_testkit::scripted::{Keys, Message, Record, body, content, ext, group, kind};
use tls13_testkit::{assert_pattern, pattern};
use tokio::io::AsyncWriteExt;
use tokio_tls13::{
    BoxError, ClientAuth, Group, Identity, PeerCertificates, RecordPadding, RetryCookie,
    TlsAcceptor, Verifier, VerifyRequest,
};

use crate::support::*;

const OCSP: &[u8] = b"an OCSP response";
const TIMESTAMPS: &[u8] = &[0, 5, 0, 3, 7, 8, 9];

/// Sends `len` bytes to `peer`, and gives every encrypted record that it has had.
async fn records_after(len: usize, stream: &mut Piped, peer: &mut Scripted) -> Vec<Record> {
    stream.write_all(&pattern(len)).await.unwrap();
    assert_pattern(0, &peer.recv_data(len).await.unwrap());
    peer.records.iter().filter(|record| record.keys != Keys::Plain).copied().collect()
}

async fn largest_record(stream: &mut Piped, peer: &mut Scripted) -> usize {
    let records = records_after(20_000, stream, peer).await;
    records.iter().map(|record| record.len + record.padding).max().unwrap()
}

fn answering(extension: u16, body: Vec<u8>) -> impl FnMut(&mut Message) {
    move |message| {
        if message.is(kind::ENCRYPTED_EXTENSIONS) {
            message.extensions().set(extension, body.clone());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_carries_a_cookie_only_by_opt_in_and_our_client_echoes_one() {
    let ca = Ca::new();
    for stateless in [false, true] {
        let acceptor = ours::server(&ca)
            .retry_cookie(if stateless { RetryCookie::Always } else { RetryCookie::Never })
            .build()
            .unwrap();
        let (mut peer, mut server) = from_scripted(&acceptor, |s| s.shares.clear()).await;
        catch_up(&mut server, &mut peer).await;
        assert_eq!(peer.retry_request().unwrap().extensions.has(ext::COOKIE), stateless);
    }
    let connector = ours::client(&ca).build().unwrap();
    let (client, peer) =
        to_scripted(&connector, &ca.server(), |s| s.cookie = Some(vec![7; 900])).await;
    assert_eq!(peer.client_hello().extensions.get(ext::COOKIE).unwrap(), body::cookie(&[7; 900]));
    assert!(client.info().retried());
}

#[tokio::test(start_paused = true)]
async fn the_groups_beyond_the_defaults_work_with_an_independent_peer() {
    let ca = Ca::new();
    for group in [Group::Secp256r1MlKem768, Group::Secp384r1MlKem1024] {
        let theirs = Options::new().group(group.code());
        let connector = ours::client(&ca).groups([group]).build().unwrap();
        let acceptor = ours::server(&ca).groups([group]).build().unwrap();
        let (client, _) = to_rustls(&connector, &theirs.acceptor(&ca.server())).await;
        let (_, server) = from_rustls(&theirs.connector(&ca), &acceptor).await;
        assert_eq!([client.info().group(), server.info().group()], [Some(group); 2]);
    }
    let connector = ours::client(&ca).groups([Group::Secp521r1]).build().unwrap();
    let acceptor = ours::server(&ca).groups([Group::Secp521r1]).build().unwrap();
    let (client, _) = to_scripted(&connector, &ca.server(), |s| s.groups = vec![group::P521]).await;
    let (_, server) =
        from_scripted(&acceptor, |s| (s.groups, s.shares) = (vec![group::P521], vec![])).await;
    assert_eq!([client.info().group(), server.info().group()], [Some(Group::Secp521r1); 2]);
}

#[tokio::test(start_paused = true)]
async fn a_padded_hello_has_the_stated_length_with_or_without_a_ticket() {
    let ca = Ca::new();
    let connector = ours::client(&ca).pad_client_hello(3000).build().unwrap();
    let mut psks = Vec::new();
    for resumed in [false, true] {
        let (mut client, mut peer) = to_scripted(&connector, &ca.server(), |s| s.psks = psks).await;
        let hello = peer.client_hello().clone();
        assert!(hello.extensions.get(ext::PADDING).unwrap().iter().all(|&byte| byte == 0));
        assert_eq!(Message::ClientHello(hello).encode().len(), 3000);
        assert_eq!(client.info().resumed(), resumed);
        psks = vec![peer.send_ticket().await];
        catch_up(&mut client, &mut peer).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_ignores_padding_and_never_negotiates_heartbeat_or_srtp() {
    let acceptor = ours::server(&Ca::new()).build().unwrap();
    let (peer, _) = from_edited(
        &acceptor,
        |_| {},
        |offer| {
            offer.set(ext::PADDING, [0; 500]);
            offer.set(ext::HEARTBEAT, [1]);
            offer.set(ext::USE_SRTP, [0, 2, 0, 1, 0]);
        },
    )
    .await;
    assert_eq!(peer.their_extensions(kind::ENCRYPTED_EXTENSIONS).kinds(), [ext::SERVER_NAME]);
}

#[tokio::test(start_paused = true)]
async fn middlebox_compatibility_can_be_turned_off() {
    let ca = Ca::new();
    for on in [true, false] {
        let connector = ours::client(&ca).middlebox_compatibility(on).build().unwrap();
        let (_, peer) = to_scripted(&connector, &ca.server(), |_| {}).await;
        assert_eq!(peer.client_hello().session_id.is_empty(), !on);
        assert_eq!(peer.records.iter().any(|r| r.content_type == content::CHANGE_CIPHER_SPEC), on);
    }
}

#[tokio::test(start_paused = true)]
async fn max_fragment_length_bounds_records_in_both_roles() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).build().unwrap();
    for (code, len) in [(1, 512), (2, 1024), (3, 2048), (4, 4096)] {
        let ask = |offer: &mut tls13_testkit::scripted::Extensions| {
            offer.set(ext::MAX_FRAGMENT_LENGTH, [code])
        };
        let (mut peer, mut server) = from_edited(&acceptor, |_| {}, ask).await;
        let answers = peer.their_extensions(kind::ENCRYPTED_EXTENSIONS);
        assert_eq!(answers.get(ext::MAX_FRAGMENT_LENGTH).unwrap(), [code]);
        assert_eq!(largest_record(&mut server, &mut peer).await, usize::from(len));

        let connector = ours::client(&ca).max_fragment_length(len).build().unwrap();
        let agree = answering(ext::MAX_FRAGMENT_LENGTH, vec![code]);
        let (mut client, mut peer) =
            to_edited(&connector, &ca.server(), |s| s.fragment = 512, agree).await;
        assert_eq!(peer.client_hello().extensions.get(ext::MAX_FRAGMENT_LENGTH).unwrap(), [code]);
        assert_eq!(largest_record(&mut client, &mut peer).await, usize::from(len));
    }
}

#[tokio::test(start_paused = true)]
async fn record_size_limit_is_stated_and_kept_in_both_roles_padding_included() {
    let ca = Ca::new();
    for (limit, padding) in [(64, RecordPadding::None), (1000, RecordPadding::Full)] {
        let server = ours::server(&ca).record_size_limit(2000).record_padding(padding);
        let (mut peer, mut server) = from_edited(
            &server.build().unwrap(),
            |_| {},
            |offer| {
                offer.set(ext::RECORD_SIZE_LIMIT, body::number(limit));
                offer.set(ext::MAX_FRAGMENT_LENGTH, [1]);
            },
        )
        .await;
        let answers = peer.their_extensions(kind::ENCRYPTED_EXTENSIONS);
        assert_eq!(answers.number(ext::RECORD_SIZE_LIMIT), Some(2000));
        assert!(!answers.has(ext::MAX_FRAGMENT_LENGTH));
        assert_eq!(largest_record(&mut server, &mut peer).await, usize::from(limit - 1));

        let client = ours::client(&ca).record_size_limit(2000).record_padding(padding);
        let state = answering(ext::RECORD_SIZE_LIMIT, body::number(limit));
        let (mut client, mut peer) =
            to_edited(&client.build().unwrap(), &ca.server(), |_| {}, state).await;
        assert_eq!(peer.client_hello().extensions.number(ext::RECORD_SIZE_LIMIT), Some(2000));
        assert_eq!(largest_record(&mut client, &mut peer).await, usize::from(limit - 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_limit_that_rustls_does_not_answer_is_not_enforced() {
    let ca = Ca::new();
    for builder in
        [ours::client(&ca).record_size_limit(64), ours::client(&ca).max_fragment_length(512)]
    {
        let (mut client, mut server) =
            to_rustls(&builder.build().unwrap(), &Options::new().acceptor(&ca.server())).await;
        ours::round_trip(&mut client, &mut server, 20_000).await;
    }
}

#[tokio::test(start_paused = true)]
async fn every_encrypted_record_is_padded_by_the_policy_and_rustls_reads_it() {
    let ca = Ca::new();
    for (padding, block) in [(RecordPadding::Multiple(256), 256), (RecordPadding::Full, 1 << 14)] {
        let acceptor = ours::server(&ca).record_padding(padding).build().unwrap();
        let connector = ours::client(&ca).record_padding(padding).build().unwrap();
        let (peer, server) = from_scripted(&acceptor, |_| {}).await;
        let (client, other_peer) = to_scripted(&connector, &ca.server(), |_| {}).await;
        for (mut stream, mut peer) in [(server, peer), (client, other_peer)] {
            for record in records_after(300, &mut stream, &mut peer).await {
                assert_eq!(record.len + record.padding, record.len.next_multiple_of(block));
            }
        }
        to_rustls(&connector, &Options::new().acceptor(&ca.server())).await;
        from_rustls(&Options::new().connector(&ca), &acceptor).await;
    }
}

fn stapled(identity: Identity) -> Identity {
    identity
        .with_ocsp_response(OCSP)
        .unwrap()
        .with_signed_certificate_timestamps(TIMESTAMPS)
        .unwrap()
}

#[tokio::test(start_paused = true)]
async fn staples_are_sent_in_both_roles_only_when_asked_for() {
    let ca = Ca::new();
    let acceptor =
        TlsAcceptor::builder().identity(stapled(identity(&ca.server()))).build().unwrap();
    let connector = ours::client(&ca).identity(stapled(identity(&ca.client("a")))).build().unwrap();
    for (extension, hello_body, staple) in [
        (ext::STATUS_REQUEST, body::status_request(), Some(body::ocsp_response(OCSP))),
        (ext::SIGNED_CERTIFICATE_TIMESTAMP, vec![], Some(TIMESTAMPS.to_vec())),
        (ext::GREASE, vec![], None),
    ] {
        let (as_client, _) =
            from_edited(&acceptor, |_| {}, |offer| offer.set(extension, hello_body.clone())).await;
        let ask = |message: &mut Message| {
            if message.is(kind::CERTIFICATE_REQUEST) {
                message.extensions().set(extension, []);
            }
        };
        let (_, as_server) =
            to_edited(&connector, &ca.server(), |s| s.request_certificate = true, ask).await;
        let expected = Vec::from_iter(staple.map(|staple| (extension, staple)));
        for peer in [as_client, as_server] {
            assert_eq!(peer.their_extensions(kind::CERTIFICATE).0, expected);
        }
    }
}

#[derive(Clone, Default)]
struct Witness(Arc<Mutex<Vec<PeerCertificates>>>);

impl Verifier for Witness {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        self.0.lock().unwrap().push(request.certificates().clone());
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn staples_reach_the_verifier_and_info_in_both_roles() {
    let (ca, witness) = (Ca::new(), Witness::default());
    let staple = |message: &mut Message| {
        if message.is(kind::CERTIFICATE) {
            message.extensions().set(ext::STATUS_REQUEST, body::ocsp_response(OCSP));
            message.extensions().set(ext::SIGNED_CERTIFICATE_TIMESTAMP, TIMESTAMPS);
        }
    };
    let client = ours::client(&ca).request_ocsp(true).request_signed_certificate_timestamps(true);
    let connector = client.verifier(witness.clone()).build().unwrap();
    let (client, _) = to_edited(&connector, &ca.server(), |_| {}, staple).await;

    let server = authenticating(&ca, ClientAuth::Required).verifier(witness.clone());
    let acceptor =
        server.request_ocsp(true).request_signed_certificate_timestamps(true).build().unwrap();
    let (near, far) = tls13_testkit::transport::pipe();
    let mut peer = Scripted::client(near).with(|s| s.identity = Some(ca.client("alice")));
    let (_, server) = tokio::join!(peer.handshake_with(staple), acceptor.accept(far));

    let seen = witness.0.lock().unwrap().clone();
    assert_eq!(seen.len(), 2);
    for (stream, seen) in [client, server.unwrap()].iter().zip(&seen) {
        assert_eq!(stream.info().peer_certificates(), Some(seen));
        assert_eq!(seen.ocsp_response(), Some(OCSP));
        assert_eq!(seen.signed_certificate_timestamps(), Some(TIMESTAMPS));
    }
}
