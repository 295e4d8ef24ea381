//! Who may reject ECH, when a client does not usually go by names (RFC 9849 section 6.1.7).

use tls13_testkit::ours::{self, error_of};
use tls13_testkit::pki::rcgen::SanType;
use tls13_testkit::pki::{Ca, Spec};
use tls13_x509::X509Validator;
use tokio_tls13::{Error, PeerPin, Roots, TlsAcceptor, TlsConnector};

use super::{PUBLIC, hiding, new_key, retry_configs};

const BILLING: &str = "spiffe://example.org/billing";

#[tokio::test]
async fn only_the_public_name_counts_under_a_uri_a_skipped_name_or_a_pin() {
    let ca = Ca::new();
    let public = ca.issue(Spec::server(&[PUBLIC]));
    let uri = SanType::URI(BILLING.try_into().unwrap());
    let hidden = ca.issue(Spec::localhost().edit(|params| params.subject_alt_names.push(uri)));
    let pins = [&public, &hidden].map(|leaf| PeerPin::certificate(leaf.cert_der()).unwrap());
    let x509 = ours::roots(&ca).with_validator(X509Validator::new()).unwrap().require_uri(BILLING);
    let [public, hidden] = [&public, &hidden].map(|leaf| {
        let server = TlsAcceptor::builder().identity(ours::identity(leaf));
        server.ech_keys(vec![new_key()]).build().unwrap()
    });
    for client in [
        TlsConnector::builder().roots(ours::roots(&ca).dangerous_skip_name_check()),
        TlsConnector::builder().roots(ours::roots(&ca).require_uri(BILLING)),
        TlsConnector::builder().roots(Roots::pinned(pins)),
        TlsConnector::builder().roots(x509),
    ] {
        let connector = hiding(&client.build().unwrap(), &new_key());
        assert!(retry_configs(ours::try_connect(&connector, &public).await.0).is_some());
        let error = error_of(ours::try_connect(&connector, &hidden).await.0);
        assert!(!matches!(error, Error::EchRejected { .. }), "{error}");
        assert!(error.to_string().contains(PUBLIC), "{error}");
    }
}
