//! The alert that follows a verifier's refusal (`ClientOCSPCallback-Fail-*`).

use tls13_testkit::ours::{self, error_of};
use tls13_testkit::pki::Ca;
use tls13_testkit::scripted::*;
use tls13_testkit::transport::pipe;
use tokio_tls13::{Alert, BoxError, ClientAuth, Error, Verifier, VerifyRequest};

struct RefuseWith(Alert);

impl Verifier for RefuseWith {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Err(self.0.into())
    }
}

/// The alert that a server gets from a client whose verifier fails with `chosen`.
async fn alert_from_client(chosen: Alert) -> u8 {
    let (ca, (near, far)) = (Ca::new(), pipe());
    let connector = ours::client(&ca).verifier(RefuseWith(chosen)).build().unwrap();
    let mut server = Peer::server(far, &ca.server());
    let (outcome, alert) =
        tokio::join!(connector.connect("localhost", near), server.alert_for(|_| {}));
    let Error::Hook(error) = error_of(outcome) else { panic!("not the verifier's error") };
    assert_eq!(error.downcast_ref(), Some(&chosen));
    alert
}

#[tokio::test(start_paused = true)]
async fn a_verifier_can_refuse_an_ocsp_response_with_its_own_alert() {
    let sent = alert_from_client(Alert::BAD_CERTIFICATE_STATUS_RESPONSE).await;
    assert_eq!(sent, alert::BAD_CERTIFICATE_STATUS_RESPONSE);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_never_looks_like_a_close() {
    for chosen in [Alert::CLOSE_NOTIFY, Alert::USER_CANCELED] {
        assert_eq!(alert_from_client(chosen).await, alert::CERTIFICATE_UNKNOWN);
    }
}

#[tokio::test(start_paused = true)]
async fn a_servers_verifier_chooses_its_alert_too() {
    let (ca, (near, far)) = (Ca::new(), pipe());
    let builder = ours::server(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::Required);
    let acceptor = builder.verifier(RefuseWith(Alert::ACCESS_DENIED)).build().unwrap();
    let mut client = Peer::client(near).with(|s| s.identity = Some(ca.client("device")));
    let (outcome, sent) = tokio::join!(acceptor.accept(far), client.alert_for(|_| {}));
    assert!(matches!(error_of(outcome), Error::Hook(_)));
    assert_eq!(sent, alert::ACCESS_DENIED);
}
