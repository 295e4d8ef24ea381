//! What company PKIs and devices issue, and the same with a rule broken.

use std::sync::Arc;

use tls13_testkit::bounded;
use tls13_testkit::process::run;
use tls13_testkit::transport::pipe;
use tls13_x509::X509ErrorKind::{InvalidChain, Unsupported, WeakSignature, WrongName};
use tls13_x509::X509Verifier;
use tokio_tls13::pki_types::pem::PemObject;
use tokio_tls13::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_tls13::{Alert, TlsConnector};

use super::{
    BOTH_ROLES, FIXTURE_TIME, Peer, Refusal, assert_refused, fixture, fixture_verdict,
    fixture_verifier, refusal_of,
};

const VALID: [&str; 9] = [
    "critical-policies",
    "explicit-policy",
    "directory-constraint",
    "uri-constraint",
    "email-constraint",
    "unique-id",
    "self-signed-authority",
    "issuer-string-type",
    "pss",
];

const BAD: Alert = Alert::BAD_CERTIFICATE;
const UNSUPPORTED: Alert = Alert::UNSUPPORTED_CERTIFICATE;
const OUTSIDE: Refusal = (
    InvalidChain,
    BAD,
    "outside the name constraints of the certificate \"O=Example, CN=Example Issuing\"",
);

const INVALID: [(&str, Refusal); 8] = [
    ("directory-outside", OUTSIDE),
    ("uri-outside", OUTSIDE),
    ("email-outside", OUTSIDE),
    ("dns-excluded", (InvalidChain, BAD, "exclude")),
    ("other-policy", (InvalidChain, BAD, "no acceptable certificate policy")),
    ("unknown-critical", (Unsupported, UNSUPPORTED, "critical extension 1.3.6.1.4.1.32473.9")),
    ("rsa-2047-intermediate", (Unsupported, UNSUPPORTED, "Issuing\" has an RSA key of 2047 bits")),
    ("p224-intermediate", (Unsupported, UNSUPPORTED, "curve")),
];

async fn case(name: &str, peer: Peer) -> Result<(), tls13_x509::X509Error> {
    fixture_verdict(&fixture_verifier(name), name, peer).await
}

#[tokio::test]
async fn what_private_pkis_issue_is_accepted_in_both_roles() {
    for peer in BOTH_ROLES {
        for name in VALID {
            assert_eq!(case(name, peer).await, Ok(()), "{name}, {peer:?}");
        }
    }
    assert_eq!(case("version-1-client", Peer::Client).await, Ok(()));
}

#[tokio::test]
async fn a_broken_constraint_policy_or_floor_is_refused_in_both_roles() {
    for peer in BOTH_ROLES {
        for (name, refusal) in INVALID {
            assert_refused(case(name, peer).await, refusal);
        }
    }
}

/// Our own server would not load these, so rustls presents them.
#[tokio::test]
async fn a_signature_with_sha_1_is_refused() {
    for name in ["sha1", "pss-sha1"] {
        let file = fixture(&format!("{name}.pem"));
        let (leaf, key) =
            (CertificateDer::from_pem_file(&file), PrivateKeyDer::from_pem_file(&file));
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let server = rustls::ServerConfig::builder_with_provider(provider);
        let server = server.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let server = server.with_single_cert(vec![leaf.unwrap()], key.unwrap()).unwrap();
        let server = tokio_rustls::TlsAcceptor::from(Arc::new(server));
        let client = TlsConnector::builder().dangerous_verifier_only(fixture_verifier(name));
        let (client, (near, far)) = (client.build().unwrap(), pipe());
        let (client, server) =
            bounded(async { tokio::join!(client.connect("localhost", near), server.accept(far)) })
                .await;
        assert_refused(Err(refusal_of(client)), (WeakSignature, BAD, "SHA-1"));
        assert!(server.unwrap_err().to_string().contains("BadCertificate"));
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn openssl_judges_these_chains_alike() {
    let valid = VALID.into_iter().chain(["version-1-client"]).map(|name| (name, true));
    // The floors on keys are ours, not RFC 5280's.
    let invalid = INVALID.into_iter().filter(|(name, _)| !name.ends_with("-intermediate"));
    for (name, is_valid) in valid.chain(invalid.map(|(name, _)| (name, false))) {
        let (root, chain) = (fixture(&format!("{name}.ca.pem")), fixture(&format!("{name}.pem")));
        let time = FIXTURE_TIME.to_string();
        let options = ["verify", "-auth_level", "2", "-policy", "2.5.29.32.0", "-attime", &time];
        let files = ["-trusted", &root, "-untrusted", &chain, &chain];
        let output = run("openssl", options.into_iter().chain(files)).await;
        assert_eq!(output.status.success(), is_valid, "{name}: {}", output.text());
    }
}

#[tokio::test]
async fn a_name_that_does_not_count_is_explained() {
    for (name, host, cause) in [
        ("address-as-dns-name", "127.0.0.1", "IP address as a DNS name"),
        ("wildcard-over-one-label", "db.internal", "at least two labels"),
        ("version-1-client", "device-17", "the common name does not count"),
        ("self-signed-authority", "other.test", "only for \"localhost\""),
    ] {
        assert_refused(case(name, Peer::Server(host)).await, (WrongName, BAD, cause));
    }
}

#[tokio::test]
async fn a_required_policy_must_hold_along_the_path() {
    let requiring = |case, oid| fixture_verifier(case).require_policies([oid]).unwrap();
    let (ours, other) = ("1.3.6.1.4.1.32473.1", "1.3.6.1.4.1.32473.2");
    let accepted = "explicit-policy";
    assert_eq!(fixture_verdict(&requiring(accepted, ours), accepted, Peer::Client).await, Ok(()));
    for (case, oid) in [(accepted, other), ("unique-id", ours)] {
        let outcome = fixture_verdict(&requiring(case, oid), case, Peer::Client).await;
        assert_refused(outcome, (InvalidChain, BAD, "policy"));
    }
    for oids in [&["serverAuth"][..], &["1.3\0"], &[""], &[]] {
        assert!(fixture_verifier(accepted).require_policies(oids).is_err(), "{oids:?}");
    }
}

#[tokio::test]
async fn a_required_uri_takes_the_place_of_the_name() {
    let case = "uri-constraint";
    for peer in [Peer::Server("other.test"), Peer::Client] {
        let verifier = fixture_verifier(case).require_uri("spiffe://example.org/billing");
        assert_eq!(fixture_verdict(&verifier, case, peer).await, Ok(()));
        let verifier = verifier.require_uri("spiffe://example.org/bill");
        assert_refused(fixture_verdict(&verifier, case, peer).await, (WrongName, BAD, "/billing"));
    }
}

#[tokio::test]
async fn a_weak_root_is_skipped_and_a_bundle_with_no_other_is_an_error() {
    let read = |name| std::fs::read(fixture(name)).unwrap();
    let error = X509Verifier::from_file(fixture("rsa-1024-root.ca.pem")).unwrap_err().to_string();
    assert!(error.contains("rsa-1024-root.ca.pem") && error.contains("1024 bits"), "{error}");
    assert!(X509Verifier::from_der([]).is_err());

    let verifier =
        X509Verifier::from_pem([read("rsa-1024-root.ca.pem"), read("unique-id.ca.pem")].concat())
            .unwrap();
    assert_eq!(fixture_verdict(&verifier, "unique-id", Peer::Client).await, Ok(()));
    assert!(fixture_verdict(&verifier, "rsa-1024-root", Peer::Client).await.is_err());
}
