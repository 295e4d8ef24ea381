//! CertificateRequest, CertificateVerify and Finished (sections 4.3.2, 4.4.3 and 4.4.4).

use tls13_testkit::ours;
use tls13_testkit::pki::{Credential, KeyType, Spec};
use tokio_tls13::{ClientAuth, SignatureScheme, TlsAcceptor};

use crate::prelude::*;

pub const BAD_SIGNATURE: Refusal = Refusal(alert::DECRYPT_ERROR, "wrong signature");
pub const BAD_FINISHED: Refusal = Refusal(alert::DECRYPT_ERROR, "wrong Finished");

/// A certificate that serves for either role.
fn holder_of(key: KeyType) -> Credential {
    CA.issue(Spec::localhost().purposes(&[]).key(key))
}

fn signing_with(key: KeyType, scheme: Option<u16>) -> [Scene; 2] {
    both(Mutual)
        .map(|scene| scene.peer(|s| (s.identity, s.scheme) = (Some(holder_of(key)), scheme)))
}

#[tokio::test(start_paused = true)]
async fn a_wrong_signature_is_refused_for_every_key_type() {
    for key in KeyType::CLASSICAL.into_iter().chain(KeyType::ML_DSA) {
        for scene in signing_with(key, None) {
            scene.connected().await;
            scene.refuses(SIGNATURE, flip_last_bit, BAD_SIGNATURE).await;
            let empty = |m: &mut Message| m.edit_body(|body| *body = vec![body[0], body[1], 0, 0]);
            scene.refuses(SIGNATURE, empty, BAD_SIGNATURE).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_signature_by_another_key_or_from_another_handshake_is_refused() {
    for scene in both(Mutual) {
        let victim = holder_of(KeyType::P256).cert_der().to_vec();
        scene.refuses(CERTIFICATE, certificate(|c| c.entries[0].0 = victim), BAD_SIGNATURE).await;

        let mut recorded = None;
        scene.accepts(SIGNATURE, |m| recorded = Some(m.clone())).await;
        scene.refuses(SIGNATURE, |m| *m = recorded.unwrap(), BAD_SIGNATURE).await;
    }
}

#[tokio::test(start_paused = true)]
async fn optional_client_auth_still_checks_the_signature() {
    let scene = server_from(Mutual, asking(ClientAuth::Optional));
    scene.refuses(SIGNATURE, flip_last_bit, BAD_SIGNATURE).await;
    scene.refuses(SIGNATURE, |m| drop(m.omit()), OUT_OF_ORDER).await;
}

#[tokio::test(start_paused = true)]
async fn pkcs1_sha1_and_unoffered_schemes_are_refused() {
    let refusal = illegal("scheme that we did not offer");
    for (key, scheme) in [
        (KeyType::Rsa2048, scheme::RSA_PKCS1_SHA256),
        (KeyType::Rsa2048, scheme::RSA_PKCS1_SHA1),
        (KeyType::P256, scheme::ECDSA_SHA1),
        (KeyType::P256, ext::GREASE),
    ] {
        for scene in signing_with(key, Some(scheme)) {
            scene.fails(refusal).await;
        }
    }
    let others = SignatureScheme::DEFAULT.iter().copied().filter(|s| s.code() != scheme::ED25519);
    for scene in [
        server_with(Mutual, |b| b.signature_schemes(others.clone())),
        client_with(Full, |b| b.signature_schemes(others)),
    ] {
        scene.peer(|s| s.identity = Some(holder_of(KeyType::Ed25519))).fails(refusal).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_scheme_that_does_not_fit_the_key_is_refused() {
    for (key, scheme) in [
        (KeyType::P256, scheme::ECDSA_P384),
        (KeyType::P256, scheme::ED25519),
        (KeyType::Ed25519, scheme::RSA_PSS_RSAE_SHA256),
        (KeyType::Rsa2048, scheme::RSA_PSS_PSS_SHA256),
    ] {
        for scene in signing_with(key, Some(scheme)) {
            scene.fails(illegal("does not fit its key")).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn our_rsa_key_signs_only_with_an_offered_pss_scheme() {
    let identity = ours::identity(&holder_of(KeyType::Rsa2048));
    let scene = server_with(Full, |_| TlsAcceptor::builder().identity(identity));
    let offer = |schemes: &[u16]| set(ext::SIGNATURE_ALGORITHMS, body::numbers(schemes));
    let trial = scene
        .accepts(CLIENT_HELLO, offer(&[scheme::RSA_PKCS1_SHA256, scheme::RSA_PSS_RSAE_SHA384]))
        .await;
    let is_pss = |m: &Message| matches!(m, Message::CertificateVerify(v) if v.scheme == scheme::RSA_PSS_RSAE_SHA384);
    assert!(trial.peer.received.iter().any(is_pss));
    let refusal = Refusal(alert::HANDSHAKE_FAILURE, "signature schemes");
    scene.refuses(CLIENT_HELLO, offer(&[scheme::RSA_PKCS1_SHA256]), refusal).await;
}

#[tokio::test(start_paused = true)]
async fn a_wrong_finished_is_refused_in_every_handshake() {
    for scene in every_handshake() {
        scene.refuses(FINISHED, flip_last_bit, BAD_FINISHED).await;
        scene.refuses(FINISHED, |m| m.edit_body(|body| body[0] ^= 0x80), BAD_FINISHED).await;
    }
}

#[tokio::test(start_paused = true)]
async fn client_refuses_an_invalid_certificate_request() {
    let scene = client(Mutual);
    scene
        .refuses(REQUEST, remove(ext::SIGNATURE_ALGORITHMS), missing("signature_algorithms"))
        .await;
    let with_context = |m: &mut Message| m.edit_body(|body| drop(body.splice(..1, [1, 7])));
    scene.refuses(REQUEST, with_context, illegal("context")).await;
    let filters = body::vector(2, &[3, 0x55, 0x1d, 0x25, 0, 0].repeat(2));
    scene.refuses(REQUEST, set(ext::OID_FILTERS, filters), illegal("repeated OID")).await;
}

#[tokio::test(start_paused = true)]
async fn client_without_a_fitting_certificate_sends_an_empty_list() {
    let only_ed25519 = set(ext::SIGNATURE_ALGORITHMS, body::numbers(&[scheme::ED25519]));
    let no_identity = client(Full).peer(|s| s.request_certificate = true).connected().await;
    for trial in [no_identity, client(Mutual).accepts(REQUEST, only_ed25519).await] {
        assert!(
            matches!(&trial.peer.received[1..], [Message::Certificate(c), Message::Finished(_)] if c.entries.is_empty())
        );
    }
}

#[tokio::test(start_paused = true)]
async fn server_requests_a_certificate_only_without_a_pre_shared_key() {
    let scene =
        server_with(Resumed, |b| b.roots(ours::roots(&CA)).client_auth(ClientAuth::Required));
    let full = scene.open().completes().await.peer;
    let Message::CertificateRequest(request) = &full.received[2] else { panic!("{full:?}") };
    assert!(request.context.is_empty() && request.extensions.has(ext::SIGNATURE_ALGORITHMS));
    let resumed = scene.connected().await.peer;
    assert!(resumed.selected_psk().is_some());
    assert!(!resumed.received.iter().any(|m| m.is(kind::CERTIFICATE_REQUEST)));
}
