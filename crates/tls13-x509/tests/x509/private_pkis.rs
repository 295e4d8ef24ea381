//! What company PKIs and devices issue, and the same with a rule broken.

use std::sync::Arc;

use tls13_testkit::pki::rcgen::{CustomExtension, SanType};
use tls13_testkit::pki::{Ca, Credential};
use tls13_testkit::process::run;
use tls13_testkit::transport::pipe;
use tls13_testkit::{bounded, ours};
use tls13_x509::X509Validator;
use tokio_tls13::pki_types::pem::PemObject;
use tokio_tls13::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_tls13::{Alert, CertificateError, ClientAuth, PeerPin, Roots, TlsConnector};

use super::{
    BOTH_ROLES, FIXTURE_TIME, Peer, Refusal, assert_refused, fixture, fixture_roots, fixture_trust,
    fixture_verdict, full, leaf, refusal_of, trusting, verdict,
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
const OUTSIDE: Refusal =
    ("InvalidChain", BAD, "outside the name constraints of \"O=Example, CN=Example Issuing\"");

const INVALID: [(&str, Refusal); 8] = [
    ("directory-outside", OUTSIDE),
    ("uri-outside", OUTSIDE),
    ("email-outside", OUTSIDE),
    ("dns-excluded", ("InvalidChain", BAD, "exclude")),
    ("other-policy", ("InvalidChain", BAD, "no acceptable certificate policy")),
    ("unknown-critical", ("Unsupported", UNSUPPORTED, "critical extension 1.3.6.1.4.1.32473.9")),
    ("rsa-2047-intermediate", ("Unsupported", UNSUPPORTED, "2047")),
    ("p224-intermediate", ("Unsupported", UNSUPPORTED, "curve")),
];

async fn case(name: &str, peer: Peer) -> Result<(), CertificateError> {
    fixture_verdict(&fixture_trust(name), name, peer).await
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
        let client = TlsConnector::builder().roots(fixture_trust(name));
        let (client, (near, far)) = (client.build().unwrap(), pipe());
        let (client, server) =
            bounded(async { tokio::join!(client.connect("localhost", near), server.accept(far)) })
                .await;
        assert_refused(Err(refusal_of(client)), ("WeakSignature", BAD, "SHA-1"));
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
        ("address-as-dns-name", "127.0.0.1", "is written as a DNS name"),
        ("wildcard-over-one-label", "db.internal", "wildcard over a single label"),
        ("version-1-client", "device-17", "common name does not count"),
        ("self-signed-authority", "other.test", "only for \"localhost\""),
    ] {
        assert_refused(case(name, Peer::Server(host)).await, ("WrongName", BAD, cause));
    }
}

#[tokio::test]
async fn a_required_policy_must_hold_along_the_path() {
    let requiring = |case, oid| {
        fixture_roots(case)
            .with_validator(X509Validator::requiring_policies([oid]).unwrap())
            .unwrap()
    };
    let (ours, other) = ("1.3.6.1.4.1.32473.1", "1.3.6.1.4.1.32473.2");
    let accepted = "explicit-policy";
    assert_eq!(fixture_verdict(&requiring(accepted, ours), accepted, Peer::Client).await, Ok(()));
    for (case, oid) in [(accepted, other), ("unique-id", ours)] {
        let outcome = fixture_verdict(&requiring(case, oid), case, Peer::Client).await;
        assert_refused(outcome, ("InvalidChain", BAD, "policy"));
    }
    for oids in [&["serverAuth"][..], &["1.3\0"], &[""], &[]] {
        assert!(X509Validator::requiring_policies(oids).is_err(), "{oids:?}");
    }
}

#[tokio::test]
async fn a_required_uri_takes_the_place_of_the_name() {
    let case = "uri-constraint";
    for peer in [Peer::Server("other.test"), Peer::Client] {
        let roots = fixture_trust(case).require_uri("spiffe://example.org/billing");
        assert_eq!(fixture_verdict(&roots, case, peer).await, Ok(()));
        let roots = roots.require_uri("spiffe://example.org/bill");
        assert_refused(fixture_verdict(&roots, case, peer).await, ("WrongUri", BAD, "/billing"));
    }
}

#[tokio::test]
async fn a_weak_root_is_skipped_and_a_bundle_with_no_other_is_an_error() {
    let read = |name| std::fs::read(fixture(name)).unwrap();
    let error = fixture_roots("rsa-1024-root").with_validator(X509Validator::new()).unwrap_err();
    assert!(error.to_string().contains("1024"), "{error}");

    let bundle = [read("rsa-1024-root.ca.pem"), read("unique-id.ca.pem")].concat();
    let roots = full(Roots::from_pem(bundle).unwrap());
    assert_eq!(fixture_verdict(&roots, "unique-id", Peer::Client).await, Ok(()));
    assert!(fixture_verdict(&roots, "rsa-1024-root", Peer::Client).await.is_err());
}

#[tokio::test]
async fn pins_and_the_list_of_authorities_work_under_this_validator() {
    let (ca, other) = (Ca::new(), Ca::new());
    let pinned = Credential::self_signed(leaf());
    let roots = trusting(&ca).with_pins([PeerPin::certificate(pinned.cert_der()).unwrap()]);
    assert_eq!(verdict(&roots, &pinned, Peer::Client).await, Ok(()));

    // The client can choose its second identity only if the server names its authority.
    let [first, second] = [&other, &ca].map(|issuer| ours::identity(&issuer.client("alice")));
    let client = ours::client(&ca).identity(first).identity(second).build().unwrap();
    let server = ours::server(&ca).roots(roots).client_auth(ClientAuth::Required);
    ours::connect(&client, &server.build().unwrap()).await;
}

#[tokio::test]
async fn combined_roots_each_keep_their_validator() {
    let roots = fixture_trust("unique-id").with_roots(fixture_roots("critical-policies"));
    assert_eq!(fixture_verdict(&roots, "unique-id", Peer::Client).await, Ok(()));
    assert!(fixture_verdict(&roots, "critical-policies", Peer::Client).await.is_err());
    let error = roots.with_validator(X509Validator::new()).unwrap_err();
    assert!(error.to_string().contains("a validator already"), "{error}");
}

/// webpki refuses each leaf for its critical policies, so only the shared code reads its names.
#[tokio::test]
async fn a_name_counts_only_in_the_form_that_constraints_judge() {
    let ca = Ca::new();
    let any_policy = vec![0x30, 8, 0x30, 6, 6, 4, 0x55, 0x1d, 0x20, 0];
    let mut policies = CustomExtension::from_oid_content(&[2, 5, 29, 32], any_policy);
    policies.set_criticality(true);
    for (entry, host, is_valid) in [
        ("a.test", "a.test", true),
        ("a.test.", "a.test", false),
        ("10.0.0.1", "10.0.0.1", false),
        ("*.test", "a.test", false),
    ] {
        let server = ca.issue(leaf().edit(|params| {
            params.subject_alt_names = vec![SanType::DnsName(entry.try_into().unwrap())];
            params.custom_extensions.push(policies.clone());
        }));
        let outcome = verdict(&trusting(&ca), &server, Peer::Server(host)).await;
        assert_eq!(outcome.is_ok(), is_valid, "{entry}: {outcome:?}");
    }
}
