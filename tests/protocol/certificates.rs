//! The Certificate message, and the alert for each way in which a chain fails (section 4.4.2).

use tls13_testkit::ours;
use tls13_testkit::pki::{Ca, ExtendedKeyUsagePurpose, KeyType, KeyUsagePurpose, Spec};
use tokio_tls13::{ClientAuth, Identity, PeerPin, RawPublicKeys, Roots, TlsAcceptor};

use crate::prelude::*;

/// A leaf that serves for either role.
fn leaf() -> Spec {
    Spec::localhost().purposes(&[])
}

fn trusting(roots: Roots) -> [Scene; 2] {
    [server_with(Mutual, |b| b.roots(roots.clone())), client_with(Full, |b| b.roots(roots))]
}

fn rsa_ca() -> Ca {
    Ca::root(Spec::ca("RSA root").key(KeyType::Rsa2048))
}

/// Relabels a certificate's signature from sha256WithRSAEncryption to another arc of PKCS #1.
fn relabelled(certificate: &[u8], arc: u8) -> Vec<u8> {
    const SHA256_WITH_RSA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0b";
    let mut der = certificate.to_vec();
    for (start, _) in certificate.windows(9).enumerate().filter(|(_, oid)| *oid == SHA256_WITH_RSA)
    {
        der[start + 8] = arc;
    }
    assert_ne!(der, certificate);
    der
}

#[tokio::test(start_paused = true)]
async fn each_fault_in_a_chain_gets_its_alert() {
    let unsupported = |words| Refusal(alert::UNSUPPORTED_CERTIFICATE, words);
    for (identity, refusal) in [
        (Ca::new().issue(leaf()), Refusal(alert::UNKNOWN_CA, "unknown issuer")),
        (CA.issue(leaf().expired()), Refusal(alert::CERTIFICATE_EXPIRED, "expired")),
        (CA.issue(leaf().not_yet_valid()), Refusal(alert::CERTIFICATE_EXPIRED, "not valid until")),
        (
            CA.issue_ca(Spec::ca("Old").expired()).issue(leaf()),
            Refusal(alert::CERTIFICATE_EXPIRED, "Old"),
        ),
        (
            CA.issue(leaf().key_usages(&[KeyUsagePurpose::KeyAgreement])),
            unsupported("digitalSignature"),
        ),
        (
            CA.issue(leaf().purposes(&[ExtendedKeyUsagePurpose::CodeSigning])),
            unsupported("Extended Key Usage"),
        ),
        (
            CA.issue_ca(Spec::server(&["a.test"]).purposes(&[])).issue(leaf()),
            Refusal(alert::BAD_CERTIFICATE, "chain is invalid"),
        ),
    ] {
        let optional = server_from(Mutual, asking(ClientAuth::Optional));
        for scene in [server(Mutual), optional, client(Full)] {
            scene.peer(|s| s.identity = Some(identity.clone())).fails(refusal).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_certificate_for_another_name() {
    let scene = client(Full).peer(|s| s.identity = Some(CA.issue(Spec::server(&["other.test"]))));
    scene.fails(Refusal(alert::BAD_CERTIFICATE, "not valid for the name")).await;
}

#[tokio::test(start_paused = true)]
async fn a_revoked_certificate_is_refused() {
    let crl = CA.crl(&[SERVER.serial(), ALICE.serial()]);
    for scene in trusting(ours::roots(&CA).with_crls(crl.der()).unwrap()) {
        scene.fails(Refusal(alert::CERTIFICATE_REVOKED, "revoked")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_forged_or_unparsable_certificate_is_refused() {
    for scene in both(Mutual) {
        let forge = certificate(|c| *c.entries[0].0.last_mut().unwrap() ^= 1);
        scene.refuses(CERTIFICATE, forge, Refusal(alert::BAD_CERTIFICATE, "signature")).await;
        let cut = certificate(|c| c.entries[0].0.truncate(100));
        scene.refuses(CERTIFICATE, cut, Refusal(alert::BAD_CERTIFICATE, "malformed")).await;
        scene.refuses(CERTIFICATE, certificate(|c| c.entries[0].0.clear()), MALFORMED).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_certificate_signed_with_md5_or_sha1_is_refused() {
    let ca = rsa_ca();
    for (arc, hash) in [(4, "MD5"), (5, "SHA-1")] {
        for scene in trusting(ours::roots(&ca)) {
            let weaken = certificate(|c| c.entries[0].0 = relabelled(&c.entries[0].0, arc));
            let scene = scene.peer(|s| s.identity = Some(ca.issue(leaf())));
            scene.refuses(CERTIFICATE, weaken, Refusal(alert::BAD_CERTIFICATE, hash)).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn server_never_sends_a_sha1_chain() {
    let credential = rsa_ca().server();
    match Identity::from_der(
        vec![relabelled(&credential.cert_der(), 5).into()],
        credential.key_der(),
    ) {
        Err(error) => assert!(error.to_string().contains("SHA-1"), "{error}"),
        Ok(identity) => {
            let mut peer =
                server_with(Full, |_| TlsAcceptor::builder().identity(identity)).open().peer;
            assert_eq!(peer.recv_flight().await.err(), Some(Stop::Alert(alert::HANDSHAKE_FAILURE)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn intermediates_may_be_extra_or_out_of_order_but_the_leaf_comes_first() {
    let identity = CA.intermediate().intermediate().issue(leaf());
    for scene in both(Mutual) {
        let scene = scene.peer(|s| s.identity = Some(identity.clone()));
        let shuffle = certificate(|c| {
            c.entries.swap(1, 2);
            c.entries.insert(1, (Ca::new().cert_der().to_vec(), Extensions::default()));
        });
        scene.accepts(CERTIFICATE, shuffle).await;
        let refusal = Refusal(alert::DECRYPT_ERROR, "wrong signature");
        scene.refuses(CERTIFICATE, certificate(|c| c.entries.reverse()), refusal).await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_an_empty_certificate_list() {
    let refusal = Refusal(alert::DECODE_ERROR, "empty certificate list");
    client(Full).refuses(CERTIFICATE, certificate(|c| c.entries.clear()), refusal).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_an_empty_list_only_if_it_requires_a_certificate() {
    let anonymous = |scene: Scene| scene.peer(|s| s.identity = None);
    anonymous(server(Mutual)).fails(Refusal(alert::CERTIFICATE_REQUIRED, "no certificate")).await;
    let optional = anonymous(server_from(Mutual, asking(ClientAuth::Optional)));
    optional.connected().await;
    optional.refuses(CERTIFICATE, |m| drop(m.omit()), OUT_OF_ORDER).await;
}

#[tokio::test(start_paused = true)]
async fn a_certificate_with_the_wrong_context_is_refused() {
    for scene in both(Mutual) {
        scene.refuses(CERTIFICATE, certificate(|c| c.context = vec![1]), illegal("context")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_an_unoffered_certificate_type_or_a_second_raw_key() {
    let pinned = Roots::pinned([PeerPin::public_key(SERVER.spki_der()).unwrap()]);
    let scene = client_with(Full, |b| b.roots(pinned).raw_public_keys(RawPublicKeys::Accepted));
    scene
        .refuses(EXTENSIONS, set(ext::SERVER_CERTIFICATE_TYPE, [1]), illegal("certificate type"))
        .await;
    let raw_keys = |count| {
        move |m: &mut Message| match m {
            Message::EncryptedExtensions(list) => list.set(ext::SERVER_CERTIFICATE_TYPE, [2]),
            Message::Certificate(c) => {
                c.entries = vec![(SERVER.spki_der(), Extensions::default()); count]
            }
            _ => {}
        }
    };
    let (mut one, mut two) = (scene.open(), scene.open());
    one.peer.handshake_with(raw_keys(1)).await.unwrap();
    one.ping().await;
    two.peer.handshake_with(raw_keys(2)).await.unwrap_err();
    two.expect_refusal(illegal("more than one raw")).await;
}

#[cfg(feature = "all-algorithms")]
#[tokio::test(start_paused = true)]
async fn a_bad_compressed_certificate_is_refused() {
    let zlib = [tokio_tls13::CertificateCompression::Zlib];
    for scene in [
        server_with(Mutual, |b| b.certificate_compression(zlib)),
        client_with(Full, |b| b.certificate_compression(zlib)),
    ] {
        for (message, refusal) in [
            (compressed(2, 100), illegal("compression algorithm")),
            (compressed(1, 128 * 1024), Refusal(alert::BAD_CERTIFICATE, "does not decompress")),
            (compressed(1, 128 * 1024 + 1), Refusal(alert::BAD_CERTIFICATE, "size limit")),
        ] {
            scene.refuses(CERTIFICATE, |m| *m = message, refusal).await;
        }
    }
}
