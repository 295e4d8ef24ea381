//! The scripted client against rustls's server.

use std::io::Read;

use tls13_testkit::pki::{Ca, KeyType, Spec};
use tls13_testkit::rustls_peer::{Options, acceptor, tokio_rustls::TlsAcceptor};
use tls13_testkit::scripted::*;
use tls13_testkit::transport::{choppy, pipe, tap};
use tls13_testkit::{assert_pattern, pattern};
use tokio::io::{AsyncReadExt, DuplexStream};

use crate::{echo, ping};

fn client_of(acceptor: &TlsAcceptor) -> Peer<DuplexStream> {
    let (near, far) = pipe();
    let accept = acceptor.accept(far);
    tokio::spawn(async { echo(accept.await?).await });
    Peer::client(near)
}

fn client() -> Peer<DuplexStream> {
    client_of(&acceptor(&Ca::new().server()))
}

#[tokio::test]
async fn runs_every_suite_and_group_with_and_without_a_retry() {
    for suite in [suite::AES_128_GCM, suite::AES_256_GCM, suite::CHACHA20_POLY1305] {
        for group in [group::X25519, group::P256, group::P384] {
            let server = Options::new().suite(suite).group(group).acceptor(&Ca::new().server());
            let mut peer = client_of(&server).with(|s| s.groups.push(group::P384));
            peer.handshake().await;
            ping(&mut peer).await;
            assert_eq!(peer.server_hello().suite, suite);
            assert_eq!(peer.retry_request().is_some(), group != group::X25519);
        }
    }
}

#[tokio::test]
async fn signs_and_verifies_with_every_classical_key_type() {
    let ca = Ca::new();
    for key in KeyType::CLASSICAL {
        let server = ca.issue(Spec::localhost().key(key));
        let mut peer = client_of(&Options::new().require_client(&ca).acceptor(&server));
        peer.settings.identity = Some(ca.issue(Spec::client("alice").key(key)));
        peer.handshake().await;
        ping(&mut peer).await;
        assert_eq!(peer.their_certificate().unwrap().entries[0].0, server.cert_der().to_vec());
    }
}

#[tokio::test]
async fn fragments_pads_and_updates_keys_over_a_choppy_transport() {
    let (near, far) = pipe();
    let accept = acceptor(&Ca::new().server()).accept(far);
    tokio::spawn(async { echo(accept.await?).await });
    let mut peer = Peer::client(choppy(near, 1)).with(|s| (s.fragment, s.padding) = (1, 3));
    peer.handshake().await;
    peer.settings.padding = 0;
    peer.send(Message::KeyUpdate(1)).await;
    peer.send_data(pattern(50_000)).await;
    assert_pattern(0, &peer.recv_data(50_000).await.unwrap());
    assert!(peer.received.contains(&Message::KeyUpdate(0)));
    peer.send(Message::alert(alert::CLOSE_NOTIFY)).await;
    assert_eq!(peer.expect_alert().await, alert::CLOSE_NOTIFY);
    let last = peer.records.last().unwrap();
    assert_eq!((last.keys, last.len, last.wire_len), (Keys::Application, 2, 19));
}

async fn ticket_from(server: &TlsAcceptor) -> Psk {
    let mut peer = client_of(server);
    peer.handshake().await;
    peer.recv_ticket().await
}

#[tokio::test]
async fn resumes_after_a_retry_and_binds_an_edited_hello() {
    let server = acceptor(&Ca::new().server());
    let psk = ticket_from(&server).await;
    let mut peer = client_of(&server).with(|s| (s.psks, s.shares) = (vec![psk], vec![]));
    let grease = |m: &mut Message| {
        if m.is(kind::CLIENT_HELLO) {
            m.extensions().set(ext::GREASE, [1]);
        }
    };
    peer.handshake_with(grease).await.unwrap();
    ping(&mut peer).await;
    assert!(peer.selected_psk().is_some() && peer.retry_request().is_some());

    let mut psk = peer.recv_ticket().await;
    psk.secret[0] ^= 1;
    let mut peer = client_of(&server).with(|s| s.psks = vec![psk]);
    assert_eq!(peer.alert_for(|_| {}).await, alert::DECRYPT_ERROR);
}

#[tokio::test]
async fn sends_early_data_and_exports_the_same_secret() {
    let server = Options::new().early_data(100).acceptor(&Ca::new().server());
    let psk = ticket_from(&server).await;
    let (near, far) = pipe();
    let mut peer =
        Peer::client(near).with(|s| (s.psks, s.early_data) = (vec![psk], Some("early".into())));
    let (tls, ()) = tokio::join!(server.accept(far), peer.handshake());
    let (_, mut connection) = tls.unwrap().into_inner();
    let mut early = [0; 5];
    connection.early_data().unwrap().read_exact(&mut early).unwrap();
    assert_eq!(&early, b"early");
    assert!(peer.early_data_accepted());
    let theirs = connection.export_keying_material(vec![0; 70], b"label", Some(b"context"));
    assert_eq!(peer.export("label", b"context", 70), theirs.unwrap());
}

#[tokio::test]
async fn single_steps_and_a_flood_carry_on_one_connection() {
    let (near, far) = pipe();
    let (far, wire) = tap(far);
    let server = tokio::spawn(acceptor(&Ca::new().server()).accept(far));
    let mut peer = Peer::client(near);
    let hello = peer.make_client_hello();
    peer.send(hello).await;
    assert_eq!(peer.recv_flight().await.unwrap().len(), 5);
    peer.handshake().await;
    let mut tls = server.await.unwrap().unwrap();
    wire.flood(move || peer.seal(Message::data("abc")));
    let mut data = [0; 300];
    tls.read_exact(&mut data).await.unwrap();
    assert_eq!(data[..], b"abc".repeat(100));
}

#[tokio::test]
async fn each_edit_draws_its_alert() {
    type Case = (u8, fn(&mut Message), u8);
    let cases: [Case; 5] = [
        (kind::CLIENT_HELLO, |m| m.edit_body(|b| b.truncate(40)), alert::DECODE_ERROR),
        (kind::FINISHED, |m| m.edit_body(|b| b[0] ^= 1), alert::DECRYPT_ERROR),
        (kind::FINISHED, |m| m.precede_with(Message::data("x")), alert::UNEXPECTED_MESSAGE),
        (
            kind::FINISHED,
            |m| m.share_record_with(Message::Raw(vec![24])),
            alert::UNEXPECTED_MESSAGE,
        ),
        (kind::FINISHED, Message::repeat, alert::UNEXPECTED_MESSAGE),
    ];
    for (index, (kind, edit, expected)) in cases.into_iter().enumerate() {
        let got = client()
            .alert_for(|m| {
                if m.is(kind) {
                    edit(m)
                }
            })
            .await;
        assert_eq!(got, expected, "case {index}");
    }
}

#[tokio::test]
async fn old_keys_draw_bad_record_mac() {
    let mut peer = client();
    peer.handshake().await;
    peer.set_write_keys(Keys::Handshake);
    peer.send_data("late").await;
    assert_eq!(peer.expect_alert().await, alert::BAD_RECORD_MAC);
}

#[tokio::test(start_paused = true)]
#[should_panic = "hung while waiting"]
async fn an_alert_that_never_comes_fails_the_test() {
    client().alert_for(|_| {}).await;
}

#[tokio::test]
async fn notices_a_wrong_signature_or_finished() {
    for (kind, complaint) in
        [(kind::CERTIFICATE_VERIFY, "a wrong signature"), (kind::FINISHED, "a wrong Finished")]
    {
        let (near, far) = pipe();
        let mut server =
            Peer::server(far, &Ca::new().issue(Spec::localhost().key(KeyType::MlDsa44)));
        let corrupt = move |m: &mut Message| {
            if m.is(kind) {
                m.edit_body(|body| body[20] ^= 1);
            }
        };
        tokio::spawn(async move { server.handshake_with(corrupt).await });
        let outcome = Peer::client(near).handshake_with(|_| {}).await;
        assert_eq!(outcome, Err(Stop::Violation(complaint.into())));
    }
}
