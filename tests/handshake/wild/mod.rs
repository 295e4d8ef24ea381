//! Certificates from company PKIs and devices. README.md describes each case.

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tls13_testkit::logs::Warnings;
use tls13_testkit::pki::{Ca, Spec, TempDir};
use tls13_testkit::process::run;
use tls13_testkit::transport::pipe;
use tls13_testkit::{bounded, ours};
use tokio_tls13::pki_types::pem::PemObject;
use tokio_tls13::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_tls13::{
    Alert, BoxError, Certificate, CertificateError, ClientAuth, ConnectorBuilder, Error, Identity,
    Info, LoadErrorKind, PeerPin, Roots, TlsAcceptor, TlsConnector, Verifier, VerifyRequest,
};

use crate::support::{refusal, visit};

/// The start of 2030.
const NOW: u64 = 1_893_456_000;

/// The cases that OpenSSL accepts and webpki cannot judge, with what the refusal must say.
const UNJUDGED: [(&str, &str); 7] = [
    ("critical-policies", "CN=localhost\" has the critical extension certificatePolicies"),
    ("policy-constraints", "Example Issuing\" has the critical extension policyConstraints"),
    ("directory-constraint", "Example Issuing\" has name constraints on directory names"),
    ("uri-constraint", "Example Issuing\" has name constraints on URIs"),
    ("email-constraint", "Example Issuing\" has name constraints on e-mail addresses"),
    ("unique-id", "CN=localhost\" has an issuer or subject unique ID"),
    ("version-1-client", "CN=device-17\" is X.509 version 1"),
];

fn now() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(NOW)
}

fn path(case: &str, file: &str) -> String {
    format!("{}/handshake/wild/{case}/{file}.pem", env!("CARGO_MANIFEST_DIR"))
}

fn roots(case: &str) -> Roots {
    Roots::from_file(path(case, "ca")).unwrap()
}

fn pinned(case: &str) -> Roots {
    Roots::pinned([PeerPin::certificate(std::fs::read(path(case, "cert")).unwrap()).unwrap()])
}

fn client() -> ConnectorBuilder {
    TlsConnector::builder().dangerous_clock(now)
}

/// Connects to a rustls server that presents the chain of `case`, and signs with the key of `signer`.
async fn connect_signed_by(
    client: ConnectorBuilder,
    name: &str,
    case: &str,
    signer: &str,
) -> io::Result<Info> {
    let chain = CertificateDer::pem_file_iter(path(case, "cert")).unwrap().map(Result::unwrap);
    let key = PrivateKeyDer::from_pem_file(path(signer, "key")).unwrap();
    let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&key).unwrap();
    let resolver = SingleCertAndKey::from(CertifiedKey::new(chain.collect(), key));
    let config = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_no_client_auth();
    let config = Arc::new(config.with_cert_resolver(Arc::new(resolver)));
    let (near, far) = pipe();
    let (connect, accept) =
        (client.build()?.connect(name, near), tokio_rustls::TlsAcceptor::from(config).accept(far));
    Ok(bounded(async { tokio::join!(connect, accept) }).await.0?.info().clone())
}

async fn connect(client: ConnectorBuilder, name: &str, case: &str) -> io::Result<Info> {
    connect_signed_by(client, name, case, case).await
}

#[track_caller]
fn assert_says(error: impl ToString, phrases: &[&str]) {
    let message = error.to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "{phrase:?} is not in {message:?}");
    }
}

struct Anyone;

impl Verifier for Anyone {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Ok(())
    }
}

#[tokio::test]
async fn what_cannot_be_judged_is_named_with_its_certificate_and_a_way_out() {
    for (case, cause) in UNJUDGED {
        let error = ours::error_of(connect(client().roots(roots(case)), "localhost", case).await);
        assert_eq!(error.alert(), Some(Alert::UNSUPPORTED_CERTIFICATE), "{error}");
        assert_says(error, &[cause, "tls13-x509", "Roots::pinned"]);
    }
}

#[tokio::test]
async fn a_pin_or_a_lone_verifier_takes_what_webpki_cannot_parse() {
    for (case, _) in UNJUDGED {
        connect(client().roots(pinned(case)), "localhost", case).await.expect(case);
        connect(client().dangerous_verifier_only(Anyone), "localhost", case).await.expect(case);
    }
    let case = "critical-policies";
    let error = connect(client().roots(pinned(case)), "other.test", case).await.unwrap_err();
    assert_says(error, &["not valid for the name \"other.test\""]);
}

#[tokio::test]
async fn a_pinned_peer_must_still_hold_the_key() {
    for trusting in [client().roots(pinned("unique-id")), client().dangerous_verifier_only(Anyone)]
    {
        let outcome = connect_signed_by(trusting, "localhost", "unique-id", "uri-constraint").await;
        assert_eq!(ours::error_of(outcome).alert(), Some(Alert::DECRYPT_ERROR));
    }
}

#[tokio::test]
async fn a_server_names_the_same_causes_and_takes_the_same_pins() {
    let ca = Ca::new();
    for (case, cause) in UNJUDGED {
        let identity = Identity::from_files(path(case, "cert"), path(case, "key")).unwrap();
        let connector = ours::client(&ca).identity(identity).build().unwrap();
        let server = || ours::server(&ca).client_auth(ClientAuth::Required).dangerous_clock(now);
        let (error, alert) =
            refusal(&connector, &server().roots(roots(case)).build().unwrap()).await;
        assert_eq!(alert, Alert::UNSUPPORTED_CERTIFICATE);
        assert_says(error, &[cause]);
        let [_, info] = visit(&connector, &server().roots(pinned(case)).build().unwrap()).await;
        assert!(info.peer_certificates().is_some());
    }
}

#[tokio::test]
async fn only_a_pin_lifts_key_usage() {
    let case = "key-encipherment-only";
    connect(client().roots(pinned(case)), "localhost", case).await.unwrap();
    for trusting in [client().roots(roots(case)), client().dangerous_verifier_only(Anyone)] {
        let log = Warnings::down_to(tracing::Level::DEBUG);
        let error = ours::error_of(connect(trusting, "localhost", case).await);
        assert_says(log.take(), &["CN=localhost\" lacks digitalSignature"]);
        assert!(matches!(error, Error::Certificate(CertificateError::KeyUsage { .. })), "{error}");
        assert_says(error, &["Roots::pinned"]);
    }
}

#[tokio::test]
async fn a_wrong_signature_is_refused_with_its_escaped_subject() {
    let [ca, twin] = ["Root", "Root"].map(|name| Ca::root(Spec::ca(name)));
    let connector = ours::client(&ca).identity(ours::identity(&twin.client("a\nb")));
    let acceptor = ours::server(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::Required);
    let (error, _) = refusal(&connector.build().unwrap(), &acceptor.build().unwrap()).await;
    assert_says(error, &["the signature on the certificate \"CN=a\\nb\" does not match"]);
}

#[tokio::test]
async fn a_name_that_only_seems_to_match_is_explained_and_a_pin_serves() {
    for (case, name, other, cause) in [
        ("address-as-dns-name", "127.0.0.1", "127.0.0.2", "is written as a DNS name"),
        ("wildcard-over-one-label", "db.internal", "a.db.internal", "wildcard over a single label"),
    ] {
        let error = connect(client().roots(roots(case)), name, case).await.unwrap_err();
        assert!(!error.to_string().contains("only for"), "{error}");
        assert_says(error, &["CN=localhost", cause, "Roots::pinned"]);
        connect(client().roots(pinned(case)), name, case).await.expect(case);
        let error = connect(client().roots(pinned(case)), other, case).await.unwrap_err();
        assert_says(error, &["only for"]);
    }
}

#[tokio::test]
async fn a_self_signed_authority_is_its_own_leaf_within_its_name_and_dates() {
    let case = "self-signed-authority";
    connect(client().roots(roots(case)), "localhost", case).await.unwrap();
    let error = connect(client().roots(roots(case)), "other.test", case).await.unwrap_err();
    assert_says(error, &["not valid for the name"]);
    let later = client().dangerous_clock(|| now() + Duration::from_secs(400_000_000));
    let error = connect(later.roots(roots(case)), "localhost", case).await.unwrap_err();
    assert_says(error, &["expired on 2036"]);
    let error = connect(client().roots(roots("unique-id")), "localhost", case).await.unwrap_err();
    assert_says(error, &["self-signed by the unknown issuer"]);
}

#[tokio::test]
async fn a_leaf_given_as_the_only_root_is_told_so() {
    let case = "bmp-common-name";
    let only_leaf = Roots::from_file(path(case, "cert")).unwrap();
    let error = ours::error_of(connect(client().roots(only_leaf), "localhost", case).await);
    assert!(matches!(error, Error::Certificate(CertificateError::RootAsLeaf { .. })), "{error}");
    assert_says(error, &["\"CN=Zählwerk 7\" is itself among the roots", "add its issuer"]);
}

#[tokio::test]
async fn a_root_with_a_unique_id_vouches() {
    let case = "unique-id-root";
    connect(client().roots(roots(case)), "localhost", case).await.unwrap();
}

#[tokio::test]
async fn a_common_name_in_a_bmp_string_is_read() {
    let case = "bmp-common-name";
    let info = connect(client().roots(roots(case)), "localhost", case).await.unwrap();
    assert_eq!(crate::support::peer_name(&info).unwrap(), "Zählwerk 7");
}

#[tokio::test]
async fn unusual_rsa_keys_are_named() {
    for (case, cause) in [("large-exponent", "exponent of 41 bits"), ("three-primes", "two primes")]
    {
        let error = Identity::from_files(path(case, "cert"), path(case, "key")).unwrap_err();
        assert_eq!(error.kind(), LoadErrorKind::Unsupported);
        assert_says(error, &[cause]);
    }
    for (case, signer, owner) in [
        ("large-exponent", "key-encipherment-only", "CN=localhost"),
        ("large-exponent-root", "large-exponent-root", "CN=Example Root"),
    ] {
        let outcome = connect_signed_by(client().roots(roots(case)), "localhost", case, signer);
        assert_says(outcome.await.unwrap_err(), &[owner, "exponent of 41 bits"]);
    }
}

#[tokio::test]
async fn a_version_1_crl_refuses_its_issuers_certificates_with_the_cause() {
    let case = "version-1-crl";
    let roots = roots(case).with_crl_file(path(case, "crl")).unwrap();
    let outcome = connect(client().roots(roots.allow_missing_crls()), "localhost", case).await;
    assert_says(outcome.unwrap_err(), &["is version 1", "crlnumber", "tls13-x509"]);
}

#[tokio::test]
async fn an_unusable_certificate_is_logged_and_does_not_spoil_its_bundle() {
    let case = "bmp-common-name";
    let good = std::fs::read_to_string(path(case, "ca")).unwrap();
    let block = |body| format!("-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----\n");
    // These are not base64, not DER, not a certificate, and a certificate with empty fields.
    for bad in ["!!!!", "anVuaw==", "MAMCAQE=", "MBgwDwIBATAAMAAwADAAMAAwADAAAwMAAAA="].map(block) {
        let warnings = Warnings::collect();
        let bundle = Roots::from_pem(format!("{bad}{good}{bad}")).unwrap();
        assert_eq!(warnings.take().matches("skipped").count(), 2, "{bad}");
        connect(client().roots(bundle), "localhost", case).await.unwrap();
        assert_eq!(Roots::from_pem(&bad).unwrap_err().kind(), LoadErrorKind::Malformed);
    }
    // A file that is cut short may be half written, and a lost CRL would widen trust.
    assert_says(Roots::from_pem(format!("{good}{}", &good[..100])).unwrap_err(), &["cut short"]);
    let ca = Ca::new();
    let crls = ca.crl(&[]).pem() + &block("anVuaw==").replace("CERTIFICATE", "X509 CRL");
    assert_eq!(ours::roots(&ca).with_crls(crls).unwrap_err().kind(), LoadErrorKind::Malformed);
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn openssl_accepts_these_chains_and_reads_the_same_serial_numbers() {
    let others = ["self-signed-authority", "unique-id-root", "large-exponent-root"];
    for case in UNJUDGED.map(|(case, _)| case).into_iter().chain(others) {
        let (ca, chain, time) = (path(case, "ca"), path(case, "cert"), NOW.to_string());
        let args = ["verify", "-attime", &time, "-CAfile", &ca, "-untrusted", &chain, &chain];
        run("openssl", args).await.success();

        let printed = run("openssl", ["x509", "-noout", "-serial", "-in", &chain]).await.text();
        let leaf = Certificate::all_from_file(&chain).unwrap().remove(0);
        let digits = leaf.serial_number().unwrap().iter().map(|byte| format!("{byte:02X}"));
        assert_eq!(printed.trim(), format!("serial={}", digits.collect::<String>()));
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn the_manuals_recipe_makes_certificates_that_work() {
    let manual = include_str!("../../../docs/certificates.md");
    let recipe = manual.split("```sh\n").nth(1).unwrap().split("```").next().unwrap();
    let dir = TempDir::new();
    let recipe = dir.write("recipe.sh", recipe);
    run("sh", ["-ec", r#"cd "$(dirname "$0")"; . "$0""#, &recipe]).await.success();

    let file = |name| std::path::Path::new(&recipe).with_file_name(name);
    let roots = Roots::from_file(file("ca.pem")).unwrap();
    let identity = |cert, key| Identity::from_files(file(cert), file(key)).unwrap();
    let client = TlsConnector::builder().identity(identity("client.pem", "client.key"));
    let server = TlsAcceptor::builder().identity(identity("cert.pem", "key.pem"));
    let server = server.roots(roots.clone()).client_auth(ClientAuth::Required);
    let connector = client.roots(roots.clone()).build().unwrap();
    let [_, seen] = visit(&connector, &server.build().unwrap()).await;
    assert_eq!(crate::support::peer_name(&seen).unwrap(), "alice");

    let server = TlsAcceptor::builder().identity(identity("cert.pem", "key.pem"));
    let server = server.roots(roots.with_crl_file(file("ca.crl")).unwrap());
    let acceptor = server.client_auth(ClientAuth::Required).build().unwrap();
    let (_, alert) = crate::support::refusal(&connector, &acceptor).await;
    assert_eq!(alert, tokio_tls13::Alert::CERTIFICATE_REVOKED);
}
