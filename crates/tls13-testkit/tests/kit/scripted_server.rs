//! The scripted server against rustls's client.

use tls13_testkit::pki::{Ca, KeyType, Spec};
use tls13_testkit::rustls_peer::{Options, name, tokio_rustls::TlsConnector};
use tls13_testkit::scripted::*;
use tls13_testkit::transport::pipe;
use tokio::io::{AsyncWriteExt, DuplexStream};

use crate::{echo, ping};

/// Its share is for X25519, so the scripted server retries only when told to.
fn connector(ca: &Ca) -> TlsConnector {
    Options::new().groups([group::X25519, group::P256, group::P384]).connector(ca)
}

fn server_for(connector: &TlsConnector, ca: &Ca) -> Peer<DuplexStream> {
    let (near, far) = pipe();
    let connect = connector.connect(name("localhost"), far);
    tokio::spawn(async { echo(connect.await?).await });
    Peer::server(near, &ca.server())
}

#[tokio::test]
async fn negotiates_and_takes_a_client_certificate_in_coalesced_records() {
    let ca = Ca::new();
    let alice = ca.client("alice");
    let client = Options::new().alpn(&["a", "b"]).identity(&alice).connector(&ca);
    let mut peer = server_for(&client, &ca).with(|s| {
        (s.alpn, s.suites) = (vec!["b"], vec![suite::AES_256_GCM]);
        (s.request_certificate, s.coalesce) = (true, true);
    });
    peer.handshake().await;
    ping(&mut peer).await;
    let offer = &peer.client_hello().extensions;
    assert_eq!(offer.server_name().unwrap(), "localhost");
    assert_eq!(offer.alpn(), ["a", "b"]);
    assert_eq!(offer.numbers(ext::SUPPORTED_VERSIONS), [version::TLS13]);
    assert_eq!(peer.their_certificate().unwrap().entries[0].0, alice.cert_der().to_vec());
}

#[tokio::test]
async fn retries_for_a_group_a_cookie_or_both_and_then_resumes() {
    let ca = Ca::new();
    for (group, cookie) in [(group::P256, false), (group::X25519, true), (group::P384, true)] {
        let client = connector(&ca);
        let mut psks = Vec::new();
        for resumed in [false, true] {
            let mut peer = server_for(&client, &ca).with(|s| {
                (s.groups, s.psks) = (vec![group], psks);
                s.cookie = cookie.then(|| b"crumb".to_vec());
            });
            peer.handshake().await;
            psks = vec![peer.send_ticket().await];
            ping(&mut peer).await;
            assert!(resumed || peer.retry_request().is_some());
            assert_eq!(peer.client_hello().extensions.has(ext::COOKIE), cookie);
            assert_eq!(peer.selected_psk().is_some(), resumed);
        }
    }
}

#[tokio::test]
async fn accepts_or_skips_early_data() {
    let ca = Ca::new();
    for (known, retry) in [(true, false), (false, false), (true, true)] {
        let client = Options::new().early_data(1).connector(&ca);
        let mut first = server_for(&client, &ca).with(|s| s.max_early_data = 100);
        first.handshake().await;
        let psk = first.send_ticket().await;
        ping(&mut first).await;

        let (near, far) = pipe();
        tokio::spawn(async move {
            let mut tls = client.connect(name("localhost"), far).await?;
            tls.write_all(b"early").await?;
            tls.flush().await?;
            echo(tls).await
        });
        let mut peer = Peer::server(near, &ca.server()).with(|s| {
            s.max_early_data = 100;
            s.psks.extend(known.then_some(psk));
            s.cookie = retry.then(|| vec![1]);
        });
        peer.handshake().await;
        assert_eq!(peer.early_data_accepted(), known && !retry);
        assert_eq!(peer.early_data == b"early", known);
        if !peer.early_data_accepted() {
            assert_eq!(peer.recv_data(5).await.unwrap(), b"early");
        }
        ping(&mut peer).await;
    }
}

#[tokio::test]
async fn each_edit_draws_its_alert() {
    type Case = (u8, fn(&mut Message), u8);
    let cases: [Case; 5] = [
        (
            kind::SERVER_HELLO,
            |m| drop(m.extensions().remove(ext::KEY_SHARE)),
            alert::MISSING_EXTENSION,
        ),
        (
            kind::ENCRYPTED_EXTENSIONS,
            |m| m.extensions().set(ext::ALPN, body::alpn(&["h2"])),
            alert::UNSUPPORTED_EXTENSION,
        ),
        (kind::CERTIFICATE_VERIFY, |m| drop(m.omit()), alert::UNEXPECTED_MESSAGE),
        (kind::CERTIFICATE_VERIFY, |m| m.edit_body(|b| b[20] ^= 1), alert::DECRYPT_ERROR),
        (kind::FINISHED, |m| m.edit_body(|b| b[0] ^= 1), alert::DECRYPT_ERROR),
    ];
    let ca = Ca::new();
    for (index, (kind, edit, expected)) in cases.into_iter().enumerate() {
        let got = server_for(&connector(&ca), &ca)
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
async fn a_pkcs1_signature_is_refused() {
    let ca = Ca::new();
    let mut peer = server_for(&connector(&ca), &ca).with(|s| {
        s.identity = Some(ca.issue(Spec::localhost().key(KeyType::Rsa2048)));
        s.scheme = Some(scheme::RSA_PKCS1_SHA256);
    });
    assert_eq!(peer.alert_for(|_| {}).await, alert::ILLEGAL_PARAMETER);
}
